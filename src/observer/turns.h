/* Lets the threads and processes of a load run one at a time, in an order that is the same in each twin.
 * Otherwise their races would leave the twins with different memory, though the load kept nothing.
 *
 * A thread keeps its turn until it sleeps or yields. A new one takes the turn at once. A thread that has
 * yielded or has slept for a set time is only polling, so it runs again when nothing else can.
 *
 * How busy the machine is must make no difference. So a wait for another thread does not time out while any
 * thread can run: Python's wait for the GIL, for one, would after 5 ms. */
#pragma once

#include <stdint.h>
#include <sys/types.h>

#include "base/list.h"

typedef enum RunnerState {
    RUNNER_RUNNING,
    RUNNER_IN_CALL,
    RUNNER_IN_VFORK,
    RUNNER_HELD,     /* it is stopped, and waits for its turn */
    RUNNER_YIELDING, /* the same, after sched_yield() or a sleep */
} RunnerState;

typedef struct Runner {
    pid_t tid;
    RunnerState state;
    int signal;           /* to deliver when it goes on */
    uint64_t expiry_usec; /* of the wait that it is in, or 0 */
    bool has_expired;     /* so we have interrupted that wait */
    bool has_spun;        /* it has had a turn after a yield, and has not slept since */
    List link;
} Runner;

/* Starts zeroed. The caller owns the runners, and keeps SIGCHLD blocked. */
typedef struct Turns {
    List runners; /* in the order of their birth */
    Runner *owner;
    unsigned n_calls, n_all_calls; /* of this turn, and of the load */
    uint64_t spin_end_usec;        /* until then, a yield does not end this turn */
} Turns;

void turns_add(Turns *turns, Runner *runner);
void turns_remove(Turns *turns, Runner *runner);
void turns_give(Turns *turns, Runner *runner);

/* Lets a stopped thread go on, now or in its turn. `state` is what it is about to do. */
void turns_resume(Turns *turns, Runner *runner, RunnerState state, int signal);
/* As waitpid() for any tracee. It passes the turn on meanwhile. */
pid_t turns_wait(Turns *turns, int *ret_status);
