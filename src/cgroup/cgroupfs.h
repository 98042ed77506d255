/* The files of one cgroup v2 group, `name` below the folder `root`. No state, so any
 * thread may call these. */
#pragma once

#include "base/error.h"
#include "config/sandbox.h"

typedef struct CgroupUsage {
    uint64_t cpu_usec;
    uint64_t memory_peak; /* 0 without the memory controller or memory.peak */
    bool oom_killed;
} CgroupUsage;

/* Enables for the group's children each of the controllers that limits need, and returns those that it could
 * enable, as a set for the functions below. */
unsigned cgroupfs_enable_controllers(int root, const char *name);

bool cgroupfs_has_controller(unsigned controllers, const char *file);

/* A CPU quota is in microseconds per second. */
int cgroupfs_write_limit(int root, const char *name, const char *file, uint64_t value);
bool cgroupfs_enforces_any(unsigned controllers, const CgroupLimits *limits);
int cgroupfs_check_limits(unsigned controllers, const CgroupLimits *limits, Error *error);
/* Passes over limits without a controller. With `reset`, those that are not set go back to their default. */
int cgroupfs_write_limits(int root, const char *name, unsigned controllers, const CgroupLimits *limits,
                          bool reset, Error *error);
CgroupUsage cgroupfs_usage(int root, const char *name, unsigned controllers);

/* Makes the group, with GUARD_UID as the owner of its files if this thread has the privilege. */
int cgroupfs_make(int root, const char *name);
/* Removes the group and those below it. -EBUSY if a process is left in one. */
int cgroupfs_remove(int root, const char *name);
/* Removes a group and those below it, after killing their processes and waiting for them. Blocks. */
int cgroup_remove_tree(int parent_fd, const char *name);
/* Lists the groups directly below, each as NAME/CHILD. */
int cgroupfs_list(int root, const char *name, char ***ret);

int cgroupfs_write(int root, const char *name, const char *file, const char *text);

/* The descriptor signals POLLPRI when the file has changed since cgroupfs_is_populated() last read it. */
int cgroupfs_open_events(int root, const char *name);
/* 1, 0, or a negative errno. A group that has been removed is empty. */
int cgroupfs_is_populated(int events);
