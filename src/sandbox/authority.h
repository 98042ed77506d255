/* A shared zygote holds its capabilities without having them in effect, so that its load has no more access
 * than any user. */
#pragma once

#include "base/capability.h"

/* Makes the effective set those of `wanted` that are permitted. */
static inline int capabilities_use(uint64_t wanted) {
    Capabilities sets;
    int r = capabilities_get(&sets);
    if (r < 0 || sets.effective == (sets.permitted & wanted))
        return r;
    sets.effective = sets.permitted & wanted;
    return capabilities_set(&sets);
}
