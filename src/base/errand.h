/* A call that a user can make wait for ever, such as a read of that user's /proc/PID/stat. It runs on one of
 * that user's threads (see lanes.h), and has a copy of its data, so it can be given up at any time. */
#pragma once

#include <systemd/sd-event.h>

#include "base/macro.h"

typedef struct Errand Errand;

typedef struct ErrandKind {
    size_t size;             /* of the data, which owns nothing */
    void (*run)(void *data); /* on another thread; touches nothing of ours but the data */
} ErrandKind;

/* Comes from the event loop, once. It may free the errand, which ends the life of `data`. */
typedef void (*ErrandCallback)(void *userdata, const void *data);

/* Fails with -EDQUOT if too many errands of the user are waiting. */
int errand_new(sd_event *event, uid_t uid, const ErrandKind *kind, const void *data, ErrandCallback done,
               void *userdata, Errand **ret);
Errand *errand_free(Errand *errand);

/* For start-up, when there is no loop to go back to: waits for the errand, and copies the data back. Fails
 * with -ETIMEDOUT after a second, and at once from then on for the same user. */
int errand_run(uid_t uid, const ErrandKind *kind, void *data);
