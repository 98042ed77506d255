/* Questions about the keys that give a program namespaces of its own. */
#pragma once

#include "protocol/plan.h"

bool isolation_needs_mounts(const Isolation *isolation);

static inline bool isolation_needs_namespaces(const Isolation *isolation) {
    return isolation->private_network || isolation_needs_mounts(isolation);
}

/* Whether launches cannot share their namespaces, since each gets an empty tmpfs or a network of its own. */
bool isolation_is_per_launch(const Isolation *isolation);
