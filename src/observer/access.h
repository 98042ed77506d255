/* A shared zygote loads as a uid that has no more access than any user. But some users have more than it, and
 * a mode can give a group less. A load whose result depends on that is not shared. */
#pragma once

#include <limits.h>
#include <sys/stat.h>

#include "base/macro.h"

/* Whether the kernel treats all users but root alike when they follow the path and ask for `needed`, which is
 * of S_IRWXO. To write to a missing file is to write to its folder. With `is_capable` the caller gets past
 * any mode, so all must be allowed to read and search. `known` keeps the last folder that all reach alike,
 * and starts empty. */
bool access_is_same_for_all(const char *path, mode_t needed, bool is_capable, char known[static PATH_MAX]);
