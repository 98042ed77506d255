/* The service's part of the cgroup v2 tree:
 *
 *     ROOT/keeper              the keeper
 *     ROOT/user-UID            the ceiling on all that runs as one user
 *     ROOT/user-UID/p-SERIAL   one program, zygote or spare
 *
 * Making, moving, killing and removing take a kernel lock that a move can hold for 24 ms, so those run on a
 * thread of the tree's own, in the order asked. Files belong to GUARD_UID where zygoted has the privilege. */
#pragma once

#include <sys/types.h>
#include <systemd/sd-event.h>

#include "cgroup/bounds.h"
#include "cgroup/cgroupfs.h"

typedef struct CgroupTree CgroupTree;
typedef struct Cgroup Cgroup;

/* Never called from within the call that it answers. `result` is 0 or a negative errno. */
typedef void (*CgroupCallback)(void *userdata, int result);

/* `fd` is the folder ROOT, which the tree takes; `path` is its name in /proc/PID/cgroup. No process may sit
 * in ROOT itself. Enables the controllers that exist. Groups that an earlier zygoted left are removed if they
 * are empty, and their serials are not used again. */
int cgroup_tree_new(sd_event *event, int fd, const char *path, CgroupTree **ret, Error *error);
/* Every Cgroup must have been freed. Waits until their processes are dead and the groups are removed. */
CgroupTree *cgroup_tree_free(CgroupTree *tree);
/* The paths of the groups that cgroup_tree_new() could not remove. */
char *const *cgroup_tree_inherited(const CgroupTree *tree);

/* The limits on each user-UID group but root's, now and later. Those without a controller are logged once. */
void cgroup_tree_set_ceiling(CgroupTree *tree, const CgroupLimits *ceiling);
/* Whether any part of that is enforced. */
bool cgroup_tree_has_ceiling(const CgroupTree *tree);
/* -EOPNOTSUPP, naming the key and the controller, if a limit could not be enforced. A NULL tree has none. */
int cgroup_tree_check(const CgroupTree *tree, const CgroupLimits *limits, Error *error);
int cgroup_tree_check_bounds(const CgroupTree *tree, const CgroupBounds *bounds, Error *error);
/* Whether a path from /proc/PID/cgroup lies in the tree. */
bool cgroup_tree_contains(const CgroupTree *tree, const char *path);

/* As cgroup_thaw_now(). A freeze of ROOT, as by `systemctl freeze`, stays. */
void cgroup_tree_thaw_keeper(CgroupTree *tree);

/* Makes a group below user-OWNER, and moves the process there. `pidfd` stays the caller's;
 * the move fails with -ESRCH if the process has ended. The user's group lives as long as it holds one. */
int cgroup_new(CgroupTree *tree, uid_t owner, pid_t pid, int pidfd, CgroupCallback joined, void *userdata,
               Cgroup **ret);
/* Takes over a group that an earlier zygoted made. */
int cgroup_adopt(CgroupTree *tree, const char *path, Cgroup **ret);
/* Kills what is left in the group, and removes it once that is gone. No callback follows. Accepts NULL. */
Cgroup *cgroup_free(Cgroup *cgroup);
/* Frees the object, and leaves the group and its processes as they are. */
Cgroup *cgroup_abandon(Cgroup *cgroup);

const char *cgroup_path(const Cgroup *cgroup);

/* The rest is for use after `joined`. With a memory limit, an OOM kill takes the whole group. */
int cgroup_apply(Cgroup *cgroup, const CgroupLimits *limits, Error *error);
/* After that. It only lowers limits. */
int cgroup_apply_bounds(Cgroup *cgroup, const CgroupBounds *bounds, Error *error);
/* Appends them as pid_t. */
int cgroup_list_pids(const Cgroup *cgroup, Buffer *pids);
CgroupUsage cgroup_usage(const Cgroup *cgroup);
bool cgroup_is_populated(const Cgroup *cgroup);
void cgroup_kill(Cgroup *cgroup);
/* Calls back once no process is left in the group. One wait at a time. */
int cgroup_await_empty(Cgroup *cgroup, CgroupCallback emptied, void *userdata);
void cgroup_cancel_wait(Cgroup *cgroup);
void cgroup_set_frozen(Cgroup *cgroup, bool frozen);
/* Undoes a freeze by someone else. Unlike the above, it acts at once, and takes no lock if there is none. */
void cgroup_thaw_now(Cgroup *cgroup);
