/* The keeper's part in the cgroup tree. zygoted manages the groups; the keeper only steps in while there is
 * no zygoted. */
#pragma once

#include "protocol/control.h"

/* Starts with `fd` at -1, and the rest zeroed. */
typedef struct KeeperCgroup {
    int fd;     /* the delegated group, or -1 */
    char *path; /* as in /proc/PID/cgroup */
    KeeperDeadlines deadlines;
} KeeperCgroup;

/* Takes the folder `given`, or else the group that this process was started in. `was_entered` tells that this
 * process has done that before it re-executed itself. */
int keeper_cgroup_enter(KeeperCgroup *cgroup, const char *given, bool was_entered, Error *error);

/* Replaces the deadlines with those of a KEEPER_DEADLINES message, or with none. */
int keeper_cgroup_set_deadlines(KeeperCgroup *cgroup, const Message *message);
/* Kills the groups that are overdue. Returns the milliseconds until the next one is, or -1. */
int keeper_cgroup_enforce_deadlines(KeeperCgroup *cgroup);

/* A frozen process could not act on the SIGTERM with which systemd stops it. */
void keeper_cgroup_thaw_all(const KeeperCgroup *cgroup);
