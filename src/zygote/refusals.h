/* The warden's side of a confined zygote's filter. It makes each refused call fail, and tells the
 * `zygote-run --explain` that the caller belongs to, if there is one. */
#pragma once

#include <sys/types.h>

#include "base/buffer.h"

/* It lasts as long as the process. */
typedef struct Refusals {
    int listener; /* or -1 */
    Buffer clients;
} Refusals;

/* Takes ownership of `fd`, a PLAN_FD_REFUSALS. */
void refusals_add_client(Refusals *refusals, pid_t program, int fd);
/* For when the listener is readable. */
void refusals_answer(Refusals *refusals);
