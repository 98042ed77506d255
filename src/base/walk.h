/* Resolves a path as the kernel would, one name at a time, showing each folder and symlink that it depends
 * on. */
#pragma once

#include <sys/stat.h>

#include "base/error.h"

/* `path` is absolute and has no symlink before its last name. `status` is NULL if that name does not exist,
 * which ends the walk. `last` marks the file that the whole path names. A negative errno ends the walk with
 * it. */
typedef int (*WalkVisitor)(const char *path, const struct stat *status, bool last, void *userdata);

int path_walk(const char *path, WalkVisitor visit, void *userdata);

enum {
    PATH_MAY_BE_MISSING = 1 << 0,  /* if only root could create it */
    PATH_MAY_BE_SHARED = 1 << 1,   /* it may itself be a sticky folder in which others add names */
    PATH_GROUP_MAY_WRITE = 1 << 2, /* to the folders on the way, and to itself */
};

/* Fails with -EPERM unless root alone can change what the path leads to. */
int path_check_roots_alone(const char *path, unsigned flags, Error *error);
