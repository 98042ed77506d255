/* zygoted's side of a spare, from asking for the fork until the program has started, or has not.
 *
 * A Spare has one owner at a time: first a pool, then whoever it was granted to. It is gone when `entered` or
 * `failed` is called. After `entered`, its Process lives on. */
#pragma once

#include "launch/processes/process-steps.h"
#include "protocol/channel.h"
#include "protocol/plan.h"

typedef struct Spare Spare;

/* All are called from the event loop. */
typedef struct SpareHandler {
    /* It can take a plan. For the handler that spare_new() or spare_place() was given. */
    void (*ready)(void *userdata);
    /* For the handler that spare_send_plan() was given. */
    void (*entered)(void *userdata);
    /* None of the program has run, and the process is discarded. A spare that just died has no `step`. */
    void (*failed)(void *userdata, const SpareFailure *failure);
} SpareHandler;

/* Asks `parent`, on its control socket, for a fork. */
int spare_new(ProcessTable *table, ProcessParent *parent, Channel *control, uid_t owner,
              const SpareHandler *handler, void *userdata, Spare **ret, Error *error);
/* Kills the process. No callback follows. Accepts NULL and returns NULL. */
Spare *spare_discard(Spare *spare);

Process *spare_process(const Spare *spare);
/* Returns true if none of a program has run or ever will, and the spare is then to be discarded. If not, it
 * is too late, and `entered` or `failed` follows. */
bool spare_recall(Spare *spare);
/* For one that is too late to recall: calls `entered` or `failed` now, without waiting for execve(). */
void spare_conclude(Spare *spare);

/* Puts it under the ceiling of the user that it is to run as. `ready` follows, perhaps from within this call.
 * On failure it is to be discarded. */
int spare_place(Spare *spare, uid_t uid, const SpareHandler *handler, void *userdata);
/* For Plan.cgroup. */
char *spare_first_cgroup(const Spare *spare);
/* Sends the plan. On success the spare reports to `handler`; on failure it is to be discarded. */
int spare_send_plan(Spare *spare, const Plan *plan, const int *fds, const SpareHandler *handler,
                    void *userdata);

int spare_failure_explain(const SpareFailure *failure, Error *error);
