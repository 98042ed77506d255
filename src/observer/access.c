#include "observer/access.h"

#include <stdio.h>
#include <sys/xattr.h>

#include "base/text.h"
#include "base/walk.h"

static bool grants_alike(const char *path, const struct stat *status, mode_t needed, bool is_capable) {
    mode_t owner = status->st_mode >> 6 & needed, group = status->st_mode >> 3 & needed,
           others = status->st_mode & needed;

    return needed == 0 || (group == others && (status->st_uid == 0 || owner == others) &&
                           !(is_capable && (needed & ~others & ~(mode_t)S_IWOTH)) &&
                           getxattr(path, "system.posix_acl_access", NULL, 0) <= 0);
}

static int visit(const char *path, const struct stat *status, bool last, void *userdata) {
    const bool *is_capable = userdata;
    return status && !last && S_ISDIR(status->st_mode) && !grants_alike(path, status, S_IXOTH, *is_capable)
               ? -EPERM
               : 0;
}

/* Where we are refused ourselves, so is the zygote, unless it is capable. */
static bool all_reach_alike(const char *path, bool is_capable) {
    int r = path_walk(path, visit, &is_capable);
    return r != -EPERM && (r != -EACCES || !is_capable);
}

bool access_is_same_for_all(const char *path, mode_t needed, bool is_capable, char known[static PATH_MAX]) {
    char folder[PATH_MAX];
    struct stat status;

    (void)snprintf(folder, sizeof(folder), "%.*s", (int)(path_name(path) - path), path);
    if (!streq(folder, known) && !all_reach_alike(folder, is_capable))
        return false;
    memcpy(known, folder, strlen(folder) + 1);

    if (lstat(path, &status) == 0 && S_ISLNK(status.st_mode) && !all_reach_alike(path, is_capable))
        return false;
    if (stat(path, &status) == 0)
        return grants_alike(path, &status, needed, is_capable);
    return stat(folder, &status) < 0 || grants_alike(folder, &status, needed & S_IWOTH, is_capable);
}
