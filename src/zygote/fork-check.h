/* Looks at what a preload has left in the process that a fork would lose or share: threads, descriptors,
 * shared memory, timers. The observer judges calls; only the state afterwards shows what was put back. */
#pragma once

#include "protocol/target.h"
#include "zygote/hooks.h"

typedef struct ForkCheck {
    FileId cwd, streams[3]; /* as they were at the first run */
    mode_t umask;
    KeptFile *kept_files;
    size_t n_kept_files;
} ForkCheck;

/* Looks at output, children, descriptors, shared memory, timers and threads. `culprit` is what has just been
 * loaded, for the error. With `thorough` it makes a trial fork even if there is no thread, to see that the
 * sandbox allows one. */
int fork_check_run(ForkCheck *state, const char *culprit, bool thorough, Error *error);
