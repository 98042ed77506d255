#include "base/watch.h"

#include <dirent.h>
#include <limits.h>
#include <linux/magic.h>
#include <stdio.h>
#include <sys/inotify.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/hashmap.h"
#include "base/list.h"
#include "base/strv.h"
#include "base/text.h"
#include "base/walk.h"

#define GONE (IN_DELETE_SELF | IN_MOVE_SELF)
#define NEW_NAME (IN_CREATE | IN_MOVED_TO)
#define OLD_NAME (IN_DELETE | IN_MOVED_FROM)
/* Replacing a file by rename shows as a change of the old one's link count. */
#define CONTENT (IN_MODIFY | IN_ATTRIB)

typedef struct Watched {
    List link;
    int number;
    char *path;
    WatchKind kind;
    char **awaited; /* names in this folder that have no watch of their own */
} Watched;

struct Watch {
    int fd;
    Hashmap by_number;
    List all;
    dev_t local_device; /* the last that was found to be local */
    char changed[PATH_MAX];
};

typedef struct Addition {
    Watch *watch;
    WatchKind kind;
    bool is_unreliable;
} Addition;

int watch_new(Watch **ret, Error *error) {
    _cleanup_free_ Watch *watch = calloc(1, sizeof(*watch));
    if (!watch)
        return error_set_oom(error);
    watch->fd = inotify_init1(IN_CLOEXEC | IN_NONBLOCK);
    if (watch->fd < 0)
        return error_set_errno(error, errno,
                               "cannot watch files for changes (see fs.inotify.max_user_instances)");
    *ret = TAKE_PTR(watch);
    return 0;
}

void watch_clear(Watch *watch) {
    LIST_FOREACH(Watched, watched, &watch->all, link) {
        (void)inotify_rm_watch(watch->fd, watched->number);
        free(watched->path);
        strv_free(watched->awaited);
        free(watched);
    }
    watch->all = (List){};
    hashmap_done(&watch->by_number);
    watch->changed[0] = '\0';
    watch->local_device = 0;
}

Watch *watch_free(Watch *watch) {
    if (!watch)
        return NULL;
    watch_clear(watch);
    fd_close(watch->fd);
    free(watch);
    return NULL;
}

void watch_close(Watch *watch) {
    fd_close(watch->fd);
}

int watch_fd(const Watch *watch) {
    return watch->fd;
}

static void note_change(Watch *watch, const char *path, const char *name) {
    if (!watch->changed[0])
        (void)snprintf(watch->changed, sizeof(watch->changed), "%s%s%s", path, *name ? "/" : "", name);
}

static int add_one(Watch *watch, const char *path, uint32_t mask, Watched **ret) {
    int number = inotify_add_watch(watch->fd, path, mask | IN_MASK_ADD | IN_DONT_FOLLOW);
    if (number < 0)
        return negative_errno();

    Watched *watched = hashmap_get(&watch->by_number, (uint64_t)number);
    if (!watched) {
        watched = calloc(1, sizeof(*watched));
        if (!watched || !(watched->path = strdup(path)) ||
            hashmap_put(&watch->by_number, (uint64_t)number, watched) < 0) {
            free(watched ? watched->path : NULL);
            free(watched);
            return -ENOMEM;
        }
        watched->number = number;
        list_append(&watch->all, &watched->link);
    }
    *ret = watched;
    return 0;
}

static int await_name(Watch *watch, const char *path, uint32_t mask) {
    const char *name = path_name(path);
    _cleanup_free_ char *folder = strndup(path, MAX((size_t)(name - path) - 1, 1U));
    Watched *watched;
    int r = folder ? add_one(watch, folder, mask, &watched) : -ENOMEM;
    return r < 0 ? r : strv_add_unique(&watched->awaited, name);
}

/* Whether only this kernel changes the file system, and so can tell of each change. Any other type may be a
 * network's, or a container's window on its host. */
static bool is_local(Watch *watch, const char *path, const struct stat *status) {
    static const uint32_t types[] = {
        EXT4_SUPER_MAGIC,      XFS_SUPER_MAGIC,   BTRFS_SUPER_MAGIC,    F2FS_SUPER_MAGIC,
        TMPFS_MAGIC,           RAMFS_MAGIC,       SQUASHFS_MAGIC,       EROFS_SUPER_MAGIC_V1,
        OVERLAYFS_SUPER_MAGIC, MSDOS_SUPER_MAGIC, 0x2fc12fc1 /* ZFS */, 0xca451a4e /* bcachefs */,
    };
    struct statfs system;

    /* A symlink is on its folder's. */
    if (S_ISLNK(status->st_mode) || status->st_dev == watch->local_device)
        return true;
    for (size_t i = statfs(path, &system) < 0 ? SIZE_MAX : 0; i < ELEMENTSOF(types); i++)
        if ((uint32_t)system.f_type == types[i]) {
            watch->local_device = status->st_dev;
            return true;
        }
    return false;
}

/* NOLINTBEGIN(misc-no-recursion): PATH_MAX bounds the depth. */

static int visit(const char *path, const struct stat *status, bool last, void *userdata);

static int add_folders_below(Addition *addition, const char *path) {
    DIR *folder = opendir(path);
    if (!folder)
        return negative_errno();

    int r = 0;
    for (const struct dirent *entry; r >= 0 && (entry = readdir(folder));) {
        if (entry->d_type != DT_DIR || streq(entry->d_name, ".") || streq(entry->d_name, "..") ||
            streq(entry->d_name, "__pycache__") ||
            (addition->kind == WATCH_CONFIG && !endswith(entry->d_name, ".d")))
            continue;
        _cleanup_free_ char *below = text_format("%s/%s", path, entry->d_name);
        r = below ? path_walk(below, visit, addition) : -ENOMEM;
    }
    closedir(folder);
    return r;
}

static int visit(const char *path, const struct stat *status, bool last, void *userdata) {
    Addition *addition = userdata;
    Watched *watched;
    int r;

    if (startswith(path, "/proc/") || startswith(path, "/sys/"))
        return -ECANCELED;
    addition->is_unreliable |= status && !addition->is_unreliable && !is_local(addition->watch, path, status);

    if (!status)
        r = await_name(addition->watch, path, NEW_NAME);
    else if (S_ISDIR(status->st_mode)) {
        WatchKind kind = last ? addition->kind : WATCH_FILE;
        uint32_t mask = GONE | IN_ATTRIB | (kind >= WATCH_SEARCH ? NEW_NAME : 0) |
                        (kind >= WATCH_NAMES ? OLD_NAME : 0) | (kind >= WATCH_CONFIG ? CONTENT : 0);
        r = add_one(addition->watch, path, mask, &watched);
        if (r >= 0)
            watched->kind = MAX(watched->kind, kind);
        if (r >= 0 && kind >= WATCH_CONFIG)
            r = add_folders_below(addition, path);
    } else if (S_ISREG(status->st_mode) || S_ISLNK(status->st_mode))
        r = add_one(addition->watch, path, GONE | CONTENT, &watched);
    else if (S_ISSOCK(status->st_mode) || S_ISFIFO(status->st_mode))
        r = add_one(addition->watch, path, GONE | IN_ATTRIB, &watched);
    else
        return 0;

    if (r == -ENOENT)
        note_change(addition->watch, path, "");
    /* A watch takes read access. A folder that may only be crossed is watched as a name in its parent. */
    if (r == -EACCES && status && !last)
        r = await_name(addition->watch, path, NEW_NAME | OLD_NAME | IN_ATTRIB);
    addition->is_unreliable |= r == -EACCES;
    return r == -EACCES || r == -ENOENT ? 0 : r;
}

/* NOLINTEND(misc-no-recursion) */

int watch_add(Watch *watch, const char *path, WatchKind kind, Error *error) {
    Addition addition = { watch, kind };

    int r = path_walk(path, visit, &addition);
    if (r == -ENOSPC)
        return error_set(error, r, "cannot watch %s for changes: raise fs.inotify.max_user_watches", path);
    if (error_is_shortage(r))
        return error_set_errno(error, r, "cannot watch %s for changes", path);
    /* The preload could not follow such a path either. */
    return addition.is_unreliable ? WATCH_UNRELIABLE : 0;
}

static bool has_ending(const char *name, char *const *endings) {
    STRV_FOREACH(ending, endings)
        if (endswith(name, *ending))
            return true;
    return false;
}

bool watch_name_may_be_code(const char *name, bool is_folder) {
    return has_ending(name, STRV(".py", ".pyc", ".pth", ".so", ".egg-link", ".egg-info", ".dist-info")) ||
           strstr(name, ".so.") || (is_folder && !strpbrk(name, ".-"));
}

static bool name_matters(const Watched *watched, const struct inotify_event *event) {
    const char *name = event->name;
    if (streq(name, "__pycache__"))
        return false;
    if (watched->kind == WATCH_TREE || strv_contains(watched->awaited, name))
        return true;
    if (watched->kind == WATCH_NAMES)
        return event->mask & (NEW_NAME | OLD_NAME);
    if (watched->kind == WATCH_CONFIG)
        return has_ending(name, STRV(".zygote", ".app", ".seccomp", ".conf", ".map", ".d")) ||
               strstr(name, ".app.") || strstr(name, ".app;"); /* the marks of an update */
    return watched->kind == WATCH_SEARCH && (event->mask & NEW_NAME) &&
           watch_name_may_be_code(name, event->mask & IN_ISDIR);
}

static void judge(Watch *watch, const struct inotify_event *event) {
    const Watched *watched = event->wd >= 0 ? hashmap_get(&watch->by_number, (uint64_t)event->wd) : NULL;

    if (event->mask & IN_Q_OVERFLOW)
        note_change(watch, "more files than inotify can queue", "");
    else if (watched && (event->len == 0 || name_matters(watched, event)))
        note_change(watch, watched->path, event->len > 0 ? event->name : "");
}

const char *watch_read(Watch *watch) {
    _Alignas(struct inotify_event) char events[8192];
    ssize_t size;

    while (!watch->changed[0] && (size = read(watch->fd, events, sizeof(events))) > 0)
        for (ssize_t at = 0; at < size;) {
            const struct inotify_event *event = (const struct inotify_event *)(events + at);
            at += (ssize_t)(sizeof(*event) + event->len);
            judge(watch, event);
        }
    return watch->changed[0] ? watch->changed : NULL;
}
