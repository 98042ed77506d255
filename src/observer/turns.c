#include "observer/turns.h"

#include <signal.h>
#include <sys/wait.h>

#include "base/clock.h"
#include "base/proc.h"
#include "observer/tracee.h"

/* The kernel does not tell when a thread falls asleep, so we look after this long. */
#define LOOK_NSEC 500000
/* A thread may wait for another without ever sleeping. It loses the turn after this many system calls, or
 * after this long without one. */
#define TURN_CALLS_MAX 4000
#define TURN_USEC_MAX (USEC_PER_SEC / 2)
/* One that is spinning has to wait this many times as long. */
#define YIELD_FACTOR 8

static bool is_waiting(const Runner *runner) {
    return runner->state >= RUNNER_HELD;
}

static void run(Runner *runner, RunnerState state) {
    runner->state = state;
    (void)tracee_control(PTRACE_SYSCALL, runner->tid, (uintptr_t)runner->signal);
}

void turns_add(Turns *turns, Runner *runner) {
    list_append(&turns->runners, &runner->link);
}

void turns_remove(Turns *turns, Runner *runner) {
    list_remove(&runner->link);
    if (turns->owner == runner)
        turns->owner = NULL;
}

void turns_give(Turns *turns, Runner *runner) {
    turns->owner = runner;
    turns->n_calls = 0;
    if (runner && is_waiting(runner))
        run(runner, RUNNER_RUNNING);
}

/* The first in this state after the owner, round the list. */
static Runner *find_next(const Turns *turns, RunnerState state) {
    Runner *first = NULL;
    bool is_past = false;

    LIST_FOREACH(Runner, runner, &turns->runners, link) {
        if (runner->state == state && is_past)
            return runner;
        first = first ?: runner->state == state ? runner : NULL;
        is_past |= runner == turns->owner;
    }
    return first;
}

void turns_resume(Turns *turns, Runner *runner, RunnerState state, int signal) {
    runner->signal = signal;
    if (state == RUNNER_IN_CALL || state == RUNNER_IN_VFORK) {
        run(runner, state);
        return;
    }

    /* It may be polling for a thread that has yielded. */
    if (runner == turns->owner && ++turns->n_all_calls % (YIELD_FACTOR * TURN_CALLS_MAX) == 0)
        state = RUNNER_YIELDING;
    bool may_keep = state == RUNNER_RUNNING && ++turns->n_calls % TURN_CALLS_MAX != 0;
    if ((runner == turns->owner && may_keep) || turns->runners.next == turns->runners.previous) {
        turns->owner = runner;
        run(runner, RUNNER_RUNNING);
    } else
        runner->state = state == RUNNER_YIELDING ? state : RUNNER_HELD;
}

static bool is_asleep(const Runner *runner) {
    _cleanup_free_ char *text = NULL;

    if (runner->state != RUNNER_IN_CALL || proc_read_file(runner->tid, "stat", &text) < 0)
        return runner->state == RUNNER_IN_VFORK;
    /* The first thread of a process stays as a zombie while others run. */
    const char *name_end = strrchr(text, ')');
    return name_end && (startswith(name_end, ") S") || startswith(name_end, ") Z"));
}

/* A thread that was woken is not asleep, even before it has stopped. So the outcome is not one of timing. */
static bool all_rest(const Turns *turns) {
    LIST_FOREACH(Runner, runner, &turns->runners, link)
        if (!is_waiting(runner) && !is_asleep(runner))
            return false;
    return true;
}

pid_t turns_wait(Turns *turns, int *ret_status) {
    uint64_t since = 0;
    sigset_t stops;

    sigemptyset(&stops);
    sigaddset(&stops, SIGCHLD);
    for (bool looks = !turns->owner || turns->owner->state >= RUNNER_IN_VFORK;;) {
        Runner *next = find_next(turns, RUNNER_HELD) ?: find_next(turns, RUNNER_YIELDING);
        uint64_t patience =
            next && next->state == RUNNER_YIELDING ? TURN_USEC_MAX * YIELD_FACTOR : TURN_USEC_MAX;
        bool passes = next && looks && (all_rest(turns) || (since > 0 && clock_now() > since + patience));

        pid_t tid = waitpid(-1, ret_status, __WALL | (next ? WNOHANG : 0));
        if (tid != 0)
            return tid;
        if (passes) {
            turns_give(turns, next);
            since = 0;
        }

        bool computes = turns->owner && turns->owner->state == RUNNER_RUNNING;
        looks = !passes && sigtimedwait(&stops, NULL,
                                        &(struct timespec){ 0, computes ? 100 * LOOK_NSEC : LOOK_NSEC }) < 0;
        since = since ?: looks ? clock_now() : 0;
    }
}
