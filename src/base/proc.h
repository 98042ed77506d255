/* Questions about processes that /proc answers. */
#pragma once

#include <sys/types.h>

#include "base/buffer.h"

/* Reads the cgroup v2 path from a file like /proc/PID/cgroup. */
int cgroup_of_process(int folder, const char *file, char **ret);
int cgroup_of_pid(pid_t pid, char **ret);
/* Where the cgroup v2 tree is mounted, or NULL. */
const char *cgroup_mount_point(void);
/* Where this process's cgroup v2 group is in the file system. */
int cgroup_own_folder(char **ret);

/* Reads /proc/PID/NAME. It is the intended process's only if a pidfd shows that alive afterwards. */
int proc_read_file(pid_t pid, const char *name, char **ret);

/* Whether /proc is mounted with hidepid=. */
bool proc_hides_processes(void);

/* The audit login uid plus 1, or 0 if it has none. */
uint32_t process_login_uid(pid_t pid);

int parent_of_pid(pid_t pid, pid_t *ret);
/* Whether it has begun to end. That shows before its descriptors are closed. */
bool process_is_exiting(pid_t pid);
/* The same for the text of /proc/PID/status. */
bool status_is_exiting(const char *status);

/* A number from /proc/PID/stat; see file_stat_column(). This waits while the process is in execve(), which
 * its user can draw out for ever. So zygoted's event loop must leave it to an errand. */
int process_stat_column(pid_t pid, unsigned column, uint64_t *ret);
#define STAT_PARENT 4
#define STAT_FLAGS 9
#define STAT_USER_TIME 14
#define STAT_SYSTEM_TIME 15
#define STAT_THREADS 20
#define STAT_START_TIME 22
#define PF_EXITING 0x4U /* in STAT_FLAGS */

/* Calls `visit` for each thread of `pid` and of its descendants, parents first. `folder` is the thread's in
 * /proc. A result other than 0 ends the walk, and is returned. */
typedef int (*ThreadVisitor)(pid_t pid, int folder, void *userdata);
int process_tree_walk(pid_t pid, ThreadVisitor visit, void *userdata);
/* Appends the pid_t of each of those processes that has not ended. */
void process_tree_list(pid_t pid, Buffer *pids);

/* Appends each number in a file like cgroup.procs, as a pid_t. */
int pids_read(int folder, const char *file, Buffer *pids);
#define PIDS_FOREACH(pid, buffer)                                                                            \
    for (const pid_t *pid = (const pid_t *)(buffer).data;                                                    \
         pid && (const char *)pid < (buffer).data + (buffer).size; pid++)

/* Returns 1 if `pid` is `ancestor` or descends from it, 0 if not, and a negative errno if that cannot be
 * told.
 */
int process_descends_from(pid_t pid, pid_t ancestor);
