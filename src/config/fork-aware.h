/* fork-aware.map: the modules and libraries whose looks at the process are harmless in a zygote. See
 * zygote.zygote(5). */
#pragma once

#include "base/error.h"

/* Reads the file and its drop-ins. Returns "WHAT NAME" for each permission; see ZygoteSetup.fork_aware. */
int fork_aware_load(char *const *folders, char ***ret, Error *error);
