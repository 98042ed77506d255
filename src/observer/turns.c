#include "observer/turns.h"

#include <signal.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/file.h"
#include "base/proc.h"
#include "observer/tracee.h"

/* The kernel does not tell when a thread falls asleep, so we look after this long. */
#define LOOK_NSEC 500000
/* A thread may wait for another without ever sleeping. It loses the turn after this many system calls, or
 * after this much CPU time without one. */
#define TURN_CALLS_MAX 4000
#define TURN_USEC_MAX (USEC_PER_SEC / 2)
/* One that is spinning has to wait this many times as long. */
#define YIELD_FACTOR 8
/* The threads of a pool spin for a while by the CPU's counter, and then sleep. When one gets the turn back,
 * it is given this long to do so. Otherwise OpenBLAS's would be asleep in only one twin, now and then. */
#define SPIN_USEC (USEC_PER_SEC / 10)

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
    turns->spin_end_usec =
        runner->state == RUNNER_YIELDING && !runner->has_spun ? clock_now() + SPIN_USEC : 0;
    runner->has_spun = runner->state == RUNNER_YIELDING;
    if (is_waiting(runner))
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

/* Returns the runner whose wait is the first to expire, or NULL. */
static Runner *find_first_expiry(const Turns *turns) {
    Runner *first = NULL;

    LIST_FOREACH(Runner, runner, &turns->runners, link)
        if (runner->expiry_usec != 0 && !runner->has_expired &&
            (!first || runner->expiry_usec < first->expiry_usec))
            first = runner;
    return first;
}

static bool is_due(const Runner *runner) {
    return runner && clock_now() >= runner->expiry_usec;
}

static void expire(Runner *runner) {
    runner->has_expired = true;
    (void)tracee_control(PTRACE_INTERRUPT, runner->tid, 0);
}

void turns_resume(Turns *turns, Runner *runner, RunnerState state, int signal) {
    runner->signal = signal;
    if (state == RUNNER_IN_CALL || state == RUNNER_IN_VFORK) {
        run(runner, state);
        return;
    }
    if (state == RUNNER_YIELDING && runner == turns->owner && clock_now() < turns->spin_end_usec) {
        run(runner, RUNNER_RUNNING);
        return;
    }

    /* It may be polling for a thread that has yielded, or whose wait has a timeout. */
    if (runner == turns->owner && ++turns->n_all_calls % (YIELD_FACTOR * TURN_CALLS_MAX) == 0) {
        state = RUNNER_YIELDING;
        for (Runner *waiter; is_due(waiter = find_first_expiry(turns));)
            expire(waiter);
    }
    bool may_keep = state == RUNNER_RUNNING && ++turns->n_calls % TURN_CALLS_MAX != 0;
    if ((runner == turns->owner && may_keep) || turns->runners.next == turns->runners.previous) {
        turns->owner = runner;
        run(runner, RUNNER_RUNNING);
    } else
        runner->state = state == RUNNER_YIELDING ? state : RUNNER_HELD;
}

/* Returns whether no runner is at work, and the CPU time of those that are. A thread that was woken is not
 * asleep, even before it has stopped. So the outcome is not one of timing. */
static bool all_rest(const Turns *turns, uint64_t *ret_usec) {
    bool rest = true;

    *ret_usec = 0;
    LIST_FOREACH(Runner, runner, &turns->runners, link) {
        _cleanup_free_ char *text = NULL;
        uint64_t user = 0, system = 0;
        char name[32];

        if (is_waiting(runner) || runner->state == RUNNER_IN_VFORK)
            continue;
        (void)snprintf(name, sizeof(name), "task/%d/stat", (int)runner->tid);
        const char *name_end = proc_read_file(runner->tid, name, &text) < 0 ? NULL : strrchr(text, ')');
        /* The first thread of a process stays as a zombie while others run. */
        if (name_end && runner->state == RUNNER_IN_CALL &&
            (startswith(name_end, ") S") || startswith(name_end, ") Z")))
            continue;
        rest = false;
        if (name_end && file_stat_column(text, STAT_USER_TIME, &user) >= 0 &&
            file_stat_column(text, STAT_SYSTEM_TIME, &system) >= 0)
            *ret_usec += (user + system) * USEC_PER_SEC / (uint64_t)sysconf(_SC_CLK_TCK);
    }
    return rest;
}

/* `since_usec` is the CPU time at the first look, and starts as USEC_INFINITY. */
static bool is_turn_over(const Turns *turns, const Runner *next, uint64_t *since_usec) {
    const uint64_t patience = TURN_USEC_MAX * (next && next->state == RUNNER_YIELDING ? YIELD_FACTOR : 1);
    uint64_t usec;

    if (all_rest(turns, &usec))
        return true;
    *since_usec = MIN(*since_usec, usec);
    return usec > *since_usec + patience;
}

pid_t turns_wait(Turns *turns, int *ret_status) {
    uint64_t since_usec = USEC_INFINITY;
    sigset_t stops;

    sigemptyset(&stops);
    sigaddset(&stops, SIGCHLD);
    for (bool looks = !turns->owner || turns->owner->state >= RUNNER_IN_VFORK;;) {
        Runner *next = find_next(turns, RUNNER_HELD) ?: find_next(turns, RUNNER_YIELDING);
        Runner *waiter = find_first_expiry(turns);
        const bool passes = looks && (next || is_due(waiter)) && is_turn_over(turns, next, &since_usec);

        pid_t tid = waitpid(-1, ret_status, __WALL | (next || waiter ? WNOHANG : 0));
        if (tid != 0)
            return tid;
        if (passes && next)
            turns_give(turns, next);
        else if (passes)
            expire(waiter);
        since_usec = passes ? USEC_INFINITY : since_usec;

        const bool computes = turns->owner && turns->owner->state == RUNNER_RUNNING;
        looks = !passes && sigtimedwait(&stops, NULL,
                                        &(struct timespec){ 0, computes ? 100 * LOOK_NSEC : LOOK_NSEC }) < 0;
    }
}
