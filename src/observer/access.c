#include "observer/access.h"

#include <stdio.h>
#include <sys/xattr.h>

#include "base/text.h"
#include "base/walk.h"
#include "protocol/control.h"

typedef struct Way {
    bool is_capable;
    uint32_t found;
} Way;

static uint32_t compare(const char *path, const struct stat *status, mode_t needed, bool is_capable) {
    mode_t owner = status->st_mode >> 6 & needed, group = status->st_mode >> 3 & needed,
           others = status->st_mode & needed;

    if (needed == 0)
        return 0;
    if (group != others || (status->st_uid != 0 && owner != others) ||
        (is_capable && (needed & ~others & ~(mode_t)S_IWOTH)) ||
        getxattr(path, "system.posix_acl_access", NULL, 0) > 0)
        return ATTRIBUTE_ACCESS;
    /* Root may have been granted capabilities. */
    return others != needed || owner != needed ? ATTRIBUTE_ROOTS_ACCESS : 0;
}

static int visit(const char *path, const struct stat *status, bool last, void *userdata) {
    Way *way = userdata;
    if (status && S_ISDIR(status->st_mode) && !last)
        way->found |= compare(path, status, S_IXOTH, way->is_capable);
    return 0;
}

static uint32_t compare_way(const char *path, bool is_capable) {
    Way way = { is_capable };
    (void)path_walk(path, visit, &way);
    return way.found;
}

uint32_t access_compare(const char *path, mode_t needed, bool is_capable, char known[static PATH_MAX]) {
    char folder[PATH_MAX];
    struct stat status;

    (void)snprintf(folder, sizeof(folder), "%.*s", (int)(path_name(path) - path), path);
    uint32_t found = streq(folder, known) ? 0 : compare_way(folder, is_capable);
    if (found == 0)
        memcpy(known, folder, strlen(folder) + 1);

    if (lstat(path, &status) == 0 && S_ISLNK(status.st_mode))
        found |= compare_way(path, is_capable);
    if (stat(path, &status) == 0)
        return found | compare(path, &status, needed, is_capable);
    return found | (stat(folder, &status) < 0 ? 0 : compare(folder, &status, needed & S_IWOTH, is_capable));
}
