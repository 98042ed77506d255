#include "base/walk.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <sys/xattr.h>
#include <unistd.h>

#define SYMLINKS_MAX 40

/* Zygotes interpose lstat() and getcwd() to see what a preload does, so this file goes round both. */
static int status_of(const char *path, struct stat *ret) {
    return check(fstatat(AT_FDCWD, path, ret, AT_SYMLINK_NOFOLLOW));
}

/* Puts the symlink's text in front of what is left to walk. */
static int expand(const char *link, const char *left, char rest[static PATH_MAX]) {
    char expanded[PATH_MAX];
    ssize_t length = readlink(link, expanded, sizeof(expanded));
    if (length < 0)
        return negative_errno();
    if ((size_t)length + strlen(left) >= sizeof(expanded))
        return -ENAMETOOLONG;
    memcpy(expanded + length, left, strlen(left) + 1);
    memcpy(rest, expanded, strlen(expanded) + 1);
    return 0;
}

int path_walk(const char *path, WalkVisitor visit, void *userdata) {
    char done[PATH_MAX] = "", rest[PATH_MAX];
    struct stat status;

    if (path[0] != '/' && syscall(SYS_getcwd, done, sizeof(done)) < 0)
        return negative_errno();
    if (snprintf(rest, sizeof(rest), "%s/%s", done, path) >= PATH_MAX)
        return -ENAMETOOLONG;
    done[0] = '\0';

    unsigned n_symlinks = 0;
    for (const char *name = rest; *(name += strspn(name, "/"));) {
        size_t length = strcspn(name, "/"), parent = strlen(done);
        const char *left = name + length;

        if (length <= 2 && strncmp(name, "..", length) == 0) {
            if (length == 2 && parent > 0)
                *strrchr(done, '/') = '\0';
            name = left;
            continue;
        }
        if (snprintf(done + parent, sizeof(done) - parent, "/%.*s", (int)length, name) >=
            (int)(sizeof(done) - parent))
            return -ENAMETOOLONG;

        int r = status_of(done, &status);
        if (r < 0)
            return r == -ENOENT || r == -ENOTDIR ? visit(done, NULL, false, userdata) : r;
        r = visit(done, &status, false, userdata);
        if (r < 0)
            return r;

        name = left;
        if (S_ISLNK(status.st_mode)) {
            r = ++n_symlinks > SYMLINKS_MAX ? -ELOOP : expand(done, left, rest);
            if (r < 0)
                return r;
            done[rest[0] == '/' ? 0 : parent] = '\0';
            name = rest;
        }
    }

    const char *whole = done[0] ? done : "/";
    int r = status_of(whole, &status);
    return r < 0 ? r : visit(whole, &status, true, userdata);
}

typedef struct Trust {
    unsigned flags;
    Error error;
} Trust;

static bool others_can_write(const char *path, const struct stat *status, unsigned flags) {
    if (S_ISLNK(status->st_mode))
        return false;
    if (status->st_mode & S_IWOTH)
        return true;
    if ((flags & PATH_GROUP_MAY_WRITE) && S_ISDIR(status->st_mode))
        return false;
    /* With an access list, the group's bits are the mask for everyone that it names. */
    return (status->st_mode & S_IWGRP) &&
           (status->st_gid != 0 || lgetxattr(path, "system.posix_acl_access", NULL, 0) > 0);
}

/* The walk may have come to the folder by way of ".." or a symlink, so it need not be the last that was
 * visited. */
static bool others_can_create(const char *path, unsigned flags) {
    char folder[PATH_MAX];
    struct stat status;

    (void)snprintf(folder, sizeof(folder), "%.*s", (int)MAX(strrchr(path, '/') - path, 1), path);
    return status_of(folder, &status) < 0 || others_can_write(folder, &status, flags);
}

static int visit_for_trust(const char *path, const struct stat *status, bool last, void *userdata) {
    Trust *trust = userdata;

    if (!status) {
        if ((trust->flags & PATH_MAY_BE_MISSING) && !others_can_create(path, trust->flags))
            return 0;
        return error_set(&trust->error, EPERM, "another user could create %s", path);
    }
    if (status->st_uid != 0)
        return error_set(&trust->error, EPERM, "%s belongs to uid %u", path, (unsigned)status->st_uid);

    /* In a sticky folder others can add names, but cannot replace root's. */
    if (others_can_write(path, status, trust->flags) &&
        ((last && !(trust->flags & PATH_MAY_BE_SHARED)) || !S_ISDIR(status->st_mode) ||
         !(status->st_mode & S_ISVTX)))
        return error_set(&trust->error, EPERM, "other users can write to %s", path);
    return 0;
}

int path_check_roots_alone(const char *path, unsigned flags, Error *error) {
    Trust trust = { .flags = flags };

    int r = path_walk(path, visit_for_trust, &trust);
    /* What lies in a folder of root's that is closed to us is as good as missing. */
    if (r >= 0 || (r == -EACCES && (flags & PATH_MAY_BE_MISSING)))
        return 0;
    if (!trust.error.message[0])
        return error_set_errno(error, r, "cannot check who can write to %s", path);
    return error_set(error, EPERM, "%s", trust.error.message);
}
