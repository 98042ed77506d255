/* Looks up a module or library in the entries of fork-aware.map, as ZygoteSetup has them. No state. */
#pragma once

#include "base/strv.h"

/* `what` is a line's first word. A listed name stands for its submodules, and for a library's versions and
 * bundled copies. */
static inline bool fork_aware_lists(char *const *entries, const char *what, const char *name) {
    STRV_FOREACH(entry, entries) {
        const char *listed = startswith(*entry, what);
        const char *rest = listed && *listed == ' ' ? startswith(name, listed + 1) : NULL;
        if (rest && (*rest == '\0' || *rest == '.' || *rest == '-'))
            return true;
    }
    return false;
}
