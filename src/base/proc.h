/* Questions about processes that /proc answers. */
#pragma once

#include <sys/types.h>

#include "base/macro.h"

/* Reads the cgroup v2 path from a file like /proc/PID/cgroup. */
int cgroup_of_process(int folder, const char *file, char **ret);
/* Where this process's cgroup v2 group is in the file system. */
int cgroup_own_folder(char **ret);

/* Reads /proc/PID/NAME. It is the intended process's only if a pidfd shows that alive afterwards. */
int proc_read_file(pid_t pid, const char *name, char **ret);

/* A number from /proc/PID/stat; see file_stat_column(). */
int process_stat_column(pid_t pid, unsigned column, uint64_t *ret);
#define STAT_PARENT 4
#define STAT_FLAGS 9
#define STAT_START_TIME 22

/* Gives 1 if `pid` is `ancestor` or descends from it, 0 if not, and a negative errno if that cannot be told.
 */
int process_descends_from(pid_t pid, pid_t ancestor);
