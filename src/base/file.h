/* Whole small files, and the text files of /proc and the cgroup tree. Paths are relative to `folder`, which
 * may be AT_FDCWD. */
#pragma once

#include <fcntl.h>

#include "base/macro.h"

/* Reads up to `limit` bytes, else fails with -EFBIG. The data ends in a NUL that ret_size, which may be NULL,
 * does not count. Never waits on a FIFO. */
int file_read(int folder, const char *path, size_t limit, char **ret, size_t *ret_size);

/* Writes to a file that exists, in one call, as the kernel's control files demand. */
int file_write(int folder, const char *path, const char *text);

/* Removes a folder with all that is in it. It follows no symlink, and stays on one file system. */
int folder_remove(const char *path);

/* In lines of "KEY VALUE" or "KEY:\tVALUE", finds the value; it ends at the newline. `key` includes any
 * colon. */
const char *file_field(const char *text, const char *key);

/* In the text of /proc/PID/stat, reads the number in a column from 4 on, as proc(5) counts them. */
int file_stat_column(const char *text, unsigned column, uint64_t *ret);

/* The folder of the keeper and the runtimes, and that of the shipped definitions and policies. In a build
 * tree both are beside the running program. */
int libexec_folder(char **ret);
int vendor_folder(char **ret);

/* Our folder in the XDG base folder that `variable` names, else in `below_home` if that is not NULL; or NULL.
 */
char *user_folder(const char *variable, const char *below_home);
