/* What a load on root's behalf may touch: only what no other user can change.
 *
 * A path is checked before the call, name by name. If only root can change each of them, nobody can swap the
 * file between the check and the call. A path that leads nowhere may be tried even where others could create
 * it, since loaders search such places all the time. Then the call must fail.
 *
 * Each function fails, with the reason, if the load must end. */
#pragma once

#include <sys/stat.h>

#include "base/error.h"

typedef enum GuardVerdict {
    GUARD_TRUSTED,
    GUARD_MUST_FAIL,
} GuardVerdict;

/* For a file that is to be read, run or written. Returns a GuardVerdict. */
int guard_check_file(const char *path, Error *error);
/* For the file that was then opened. */
int guard_check_object(const struct stat *status);

/* For a folder that is to be entered, or a symlink that is to be read. Whoever could change the path
 * would choose where later calls act. Returns a GuardVerdict. */
int guard_check_way(const char *path, Error *error);
/* For a folder that is to be listed. That runs nothing, so one of root's may be writable by its group. */
int guard_check_folder(const char *path, Error *error);
/* For a folder that is opened, perhaps to be listed. */
int guard_check_passage(const char *path, Error *error);
/* For a folder in which others may add names, as in /tmp, but cannot replace ours. */
int guard_check_shared_folder(const char *path, Error *error);

/* For a call that creates a name, and fails if that exists. */
int guard_check_new_name(const char *path, Error *error);
/* For a call whose effect depends on whether a name exists: nobody else may be able to add or remove it. */
int guard_check_name(const char *path, Error *error);
