/* Finds what restrains a caller, and would not restrain a child of the keeper. A process in execve() can make
 * this wait, so it is for an errand. No state. */
#pragma once

#include <sys/types.h>

#include "protocol/view.h"

/* Sets *ret to static words that can follow "the caller", or to NULL if there is nothing. Each thread counts,
 * since the kernel does not tell which one is calling. */
int restraint_find(pid_t caller, pid_t keeper, const View *keeper_view, const char **ret);
