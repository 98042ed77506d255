/* A shared zygote loads as a uid that has no more access than any user. But some users have more than it, and
 * a mode can give a group less. A load whose result depends on that is not shared with them. */
#pragma once

#include <limits.h>
#include <sys/stat.h>

#include "base/macro.h"

/* Tells whom the kernel treats otherwise than the zygote when they follow the path and ask for `needed`,
 * which is of S_IRWXO. To write to a missing file is to write to its folder. Returns ATTRIBUTE_ACCESS,
 * ATTRIBUTE_ROOTS_ACCESS or 0.
 *
 * With `is_capable` the zygote gets past any mode. `known` keeps the last folder that all reach alike, and
 * starts empty. */
uint32_t access_compare(const char *path, mode_t needed, bool is_capable, char known[static PATH_MAX]);
