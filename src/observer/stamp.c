#include "observer/stamp.h"

#include <dirent.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <linux/magic.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/vfs.h>

#include "base/clock.h"
#include "base/fd.h"
#include "base/text.h"
#include "observer/plain-path.h"

/* The largest step of a file system's clock, FAT's. */
#define COARSE_SECONDS 2

static uint64_t mix(uint64_t hash, uint64_t value) {
    hash = (hash ^ value) * UINT64_C(0x9e3779b97f4a7c15);
    return hash ^ hash >> 32;
}

static int status_of(int folder, const char *name, struct statx *ret) {
    return check(statx(folder, name, AT_EMPTY_PATH | AT_SYMLINK_NOFOLLOW | AT_STATX_FORCE_SYNC,
                       STATX_BASIC_STATS | STATX_MNT_ID, ret));
}

static uint64_t hash_identity(const struct statx *status) {
    uint64_t hash = mix(mix(status->stx_ino, status->stx_dev_major), status->stx_dev_minor);
    return mix(mix(mix(hash, status->stx_mode), status->stx_uid), status->stx_gid);
}

/* Another write within the same step of the file system's clock would leave no trace, so the stamp of such a
 * file must equal no other. */
static bool may_change_unseen(const struct statx *status) {
    const struct timespec changed = { status->stx_ctime.tv_sec, (long)status->stx_ctime.tv_nsec };
    struct timespec tick;

    (void)clock_gettime(CLOCK_REALTIME_COARSE, &tick);
    if (status->stx_size == 0)
        return false;
    if (changed.tv_nsec == 0)
        return llabs(tick.tv_sec - status->stx_mtime.tv_sec) <= COARSE_SECONDS;
    return timespec_nsec(changed) >= timespec_nsec(tick) && changed.tv_sec <= tick.tv_sec + 1;
}

static uint64_t hash_file(const struct statx *status) {
    uint64_t hash = hash_identity(status);
    if (!S_ISREG(status->stx_mode) && !S_ISLNK(status->stx_mode))
        return hash;

    if (may_change_unseen(status))
        hash = mix(hash, clock_now());
    hash =
        mix(mix(mix(hash, status->stx_size), (uint64_t)status->stx_mtime.tv_sec), status->stx_mtime.tv_nsec);
    return mix(mix(hash, (uint64_t)status->stx_ctime.tv_sec), status->stx_ctime.tv_nsec);
}

/* NOLINTNEXTLINE(misc-no-recursion): each level holds a descriptor, which bounds the depth. */
static uint64_t hash_names(int above, const char *own_name, WatchKind kind) {
    int fd = openat(above, own_name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    DIR *folder = fd < 0 ? NULL : fdopendir(fd);
    uint64_t sum = 0;

    if (!folder) {
        fd_close(fd);
        return 0;
    }
    for (const struct dirent *entry; (entry = readdir(folder));) {
        const char *name = entry->d_name;
        if (streq(name, ".") || streq(name, "..") || streq(name, "__pycache__") ||
            (kind == WATCH_SEARCH && !watch_name_may_be_code(name, entry->d_type != DT_REG)))
            continue;

        struct statx status;
        uint64_t inner = kind != WATCH_TREE || status_of(fd, name, &status) < 0 ? 0
                         : S_ISDIR(status.stx_mode)                             ? hash_names(fd, name, kind)
                                                                                : hash_file(&status);
        sum += mix(text_hash(0, name), inner);
    }
    closedir(folder);
    return sum;
}

static uint64_t find_place_above(const char *path) {
    char folder[PATH_MAX];
    struct statx status;

    (void)snprintf(folder, sizeof(folder), "%s", path);
    for (char *slash; (slash = strrchr(folder, '/')) && slash > folder;) {
        *slash = '\0';
        _cleanup_close_ int fd = plain_path_open(AT_FDCWD, folder, O_PATH);
        if (fd >= 0 && status_of(fd, "", &status) >= 0)
            return mix(mix(status.stx_mnt_id, status.stx_ino), (uint64_t)(slash - folder));
    }
    return 0;
}

/* A link such as /etc/mtab leads each process to a file of its own. */
static bool is_in_proc(int fd, const struct statx *status) {
    struct statfs system;
    return status->stx_size == 0 && status->stx_dev_major == 0 && fstatfs(fd, &system) == 0 &&
           system.f_type == PROC_SUPER_MAGIC;
}

Stamp stamp_take(const char *path, WatchKind kind) {
    _cleanup_close_ int fd = plain_path_open(AT_FDCWD, path, O_PATH);
    struct statx status;

    if (fd < 0 || status_of(fd, "", &status) < 0)
        return (Stamp){ 0, find_place_above(path) };
    if (is_in_proc(fd, &status))
        return (Stamp){ 1, 0 };
    if (!S_ISDIR(status.stx_mode))
        return (Stamp){ hash_file(&status), status.stx_mnt_id };
    return (Stamp){ mix(S_IFDIR, kind == WATCH_FILE ? 0 : hash_names(fd, ".", kind)),
                    mix(hash_identity(&status), status.stx_mnt_id) };
}

void stamp_format(Stamp stamp, char text[static STAMP_TEXT_SIZE]) {
    (void)snprintf(text, STAMP_TEXT_SIZE, "%" PRIx64 " %" PRIx64, stamp.content, stamp.place);
}

bool stamp_parse(const char *text, Stamp *ret) {
    char *rest;
    ret->content = strtoull(text, &rest, 16);
    ret->place = strtoull(rest, NULL, 16);
    return *rest == ' ';
}
