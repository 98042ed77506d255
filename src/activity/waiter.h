/* A caller who waits for the model's answer. The model knows it only as a Call row, which the state owns. The
 * waiter belongs to the caller, and the two point to each other until the answer or a cancellation. */
#pragma once

#include "activity/model/model.h"

/* Embed it, zeroed except for the callback. */
typedef struct Waiter {
    /* Called once, unless the waiter is cancelled. It must not call into the manager. */
    void (*answered)(struct Waiter *waiter, const Call *call);
    Call *call;
} Waiter;

/* Creates the waiter's call. If that fails, the waiter has been answered. */
Call *waiter_open_call(Waiter *waiter, Model *model);
/* What was asked for goes on. */
void waiter_cancel(Waiter *waiter);

/* Passes on the calls that the model has answered, and removes them. */
void waiters_deliver(State *state);
