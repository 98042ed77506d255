/* The limits that a caller's own cgroup puts on it. A launch lives in another part of the tree, so it gets a
 * copy of them. No state. */
#pragma once

#include <sys/types.h>

#include "base/error.h"

#define CGROUP_BOUNDS_COUNT 5

/* A zeroed one binds nothing. */
typedef struct CgroupBounds {
    uint32_t set; /* bit N for values[N] */
    uint64_t values[CGROUP_BOUNDS_COUNT];
} CgroupBounds;

/* Reads the limits of the group `path` and of those above it, but for those that the group `own` is under
 * too, or is under tighter ones. Both are as in /proc/PID/cgroup. */
int cgroup_bounds_read(const char *path, const char *own, CgroupBounds *ret);

/* Fails with -EOPNOTSUPP if one of them needs a controller that is not in the set. */
int cgroup_bounds_check(const CgroupBounds *bounds, unsigned controllers, Error *error);
/* Lowers the limits of the group `name` below the folder `root` to these. */
int cgroup_bounds_write(const CgroupBounds *bounds, int root, const char *name, Error *error);

/* Appends KEY=VALUE for each, in systemd's words. */
int cgroup_bounds_format(const CgroupBounds *bounds, char ***assignments);
