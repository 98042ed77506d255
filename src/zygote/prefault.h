/* Page faults, not the fork, are what a forked launch spends its time on. So now and then a child notes, as
 * it exits, which of the zygote's pages it has touched, and later spares touch those while they wait. A child
 * that still runs after a second may well end by a signal, so the zygote reads its page map instead.
 *
 * Such a learner shares one buffer with the zygote, and with nobody else. The buffer has a byte for each page
 * in the zygote's own table, so the most that a hostile program can do is choose among those pages, up to a
 * bound. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

typedef struct Prefault Prefault;

/* In a zygote whose memory is as it will stay. NULL, which every function here accepts, if that fails. */
Prefault *prefault_new(void);

void prefault_before_fork(Prefault *prefault);
/* With what fork() gave, in both processes. */
void prefault_after_fork(Prefault *prefault, pid_t pid);
/* Returns whether this child was the first to report its pages. */
bool prefault_on_reap(Prefault *prefault, pid_t pid);
/* The same, for the children that have run long enough. Lowers *timeout_msec, which is as for poll(), if
 * another call is due. */
bool prefault_sample(Prefault *prefault, int *timeout_msec);

/* In a spare. Stops early when there is something to read on `channel`. */
void prefault_touch(const Prefault *prefault, int channel);

/* In a child that is specialized: it is, or is not, going to run a program. */
void prefault_arm(Prefault *prefault, bool is_program);
bool prefault_is_learner(const Prefault *prefault);
/* As late as possible in a program's exit. */
void prefault_learn(Prefault *prefault);
/* The same, before a system call filter could forbid that. No later call makes a system call. */
void prefault_learn_early(Prefault *prefault);
