/* The calling thread's capability sets, without libcap, which must not be loaded into a zygote. */
#pragma once

#include <linux/capability.h>

#include "base/macro.h"

#define CAPABILITY(number) (UINT64_C(1) << (number))

typedef struct Capabilities {
    uint64_t effective, permitted, inheritable;
} Capabilities;

int capabilities_get(Capabilities *ret);
int capabilities_set(const Capabilities *sets);

static inline bool capabilities_allow(const Capabilities *sets, uint64_t needed) {
    return (sets->effective & needed) == needed;
}
