/* Decides whether a process that has run someone's preload can be forked safely, and whether its forks would
 * differ from a direct run. */
#pragma once

#include "protocol/target.h"
#include "zygote/hooks.h"

typedef struct Audit {
    const RuntimeHooks *runtime;
    FileId cwd; /* as they were at the first run */
    mode_t umask;
    KeptFile *kept_files;
    size_t n_kept_files;
} Audit;

/* Looks at output, children, descriptors, shared memory, timers and threads. `culprit` is what has just been
 * loaded, for the error. With `thorough` it makes a trial fork even if there is no thread, to see what fork
 * handlers do. */
int audit_run(Audit *audit, const char *culprit, bool thorough, Error *error);
