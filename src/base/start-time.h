/* Tells a process from a later one with the same pid, where no pidfd can be kept. */
#pragma once

#include <sys/types.h>

#include "base/macro.h"

/* The clock by which /proc/PID/stat gives a process's start. */
uint64_t start_time_now(void);

/* Whether `pid` is still the process that had it at `ticks`. It waits as errand_run() does. If the process's
 * user keeps us from finding out, it is taken to be the same. */
bool start_time_is_before(pid_t pid, uid_t user, uint64_t ticks);
