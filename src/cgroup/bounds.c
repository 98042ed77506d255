#include "cgroup/bounds.h"

#include <inttypes.h>
#include <limits.h>
#include <stdio.h>

#include "base/clock.h"
#include "base/fd.h"
#include "base/file.h"
#include "base/proc.h"
#include "cgroup/cgroupfs.h"

static const struct {
    const char *file, *key;
} limits[CGROUP_BOUNDS_COUNT] = {
    { "memory.max", "MemoryMax" }, { "memory.high", "MemoryHigh" }, { "memory.swap.max", "MemorySwapMax" },
    { "pids.max", "TasksMax" },    { "cpu.max", "CPUQuota" },
};

#define BOUNDS_FOREACH(i, bounds)                                                                            \
    for (size_t i = 0; (i) < CGROUP_BOUNDS_COUNT; (i)++)                                                     \
        if ((bounds)->set & 1U << (i))

/* Returns 0 if there is no limit. A quota becomes microseconds per second. */
static int read_limit(int root, const char *name, size_t index, uint64_t *ret) {
    _cleanup_free_ char *text = NULL;
    char path[PATH_MAX], *rest;

    if (snprintf(path, sizeof(path), "%s/%s", name, limits[index].file) >= (int)sizeof(path))
        return -ENAMETOOLONG;
    int r = file_read(root, path, 4096, &text, NULL);
    if (r < 0 || startswith(text, "max"))
        return r == -ENOENT ? 0 : MIN(r, 0);

    uint64_t value = strtoull(text, &rest, 10), period = strtoull(rest, NULL, 10);
    *ret = period > 0 ? (uint64_t)((double)value * USEC_PER_SEC / (double)period) : value;
    return 1;
}

/* From the group of the first `length` bytes of `path` upwards, as long as they are more than `stop`. */
static int read_upwards(const char *path, size_t length, size_t stop, CgroupBounds *bounds) {
    const char *mount = cgroup_mount_point();
    char name[PATH_MAX];

    for (; mount && length > stop; length = (size_t)((const char *)memrchr(path, '/', length) - path)) {
        if (snprintf(name, sizeof(name), "%s%.*s", mount, (int)length, path) >= (int)sizeof(name))
            return -ENAMETOOLONG;
        for (size_t i = 0; i < CGROUP_BOUNDS_COUNT; i++) {
            uint64_t value = 0;
            int r = read_limit(AT_FDCWD, name, i, &value);
            if (r < 0)
                return r;
            if (r > 0 && (!(bounds->set & 1U << i) || value < bounds->values[i])) {
                bounds->set |= 1U << i;
                bounds->values[i] = value;
            }
        }
    }
    return 0;
}

static size_t common_length(const char *a, const char *b) {
    size_t common = 0;
    for (size_t i = 0;; i++) {
        if (strchr("/", a[i]) && strchr("/", b[i]))
            common = i;
        if (a[i] != b[i] || !a[i])
            return common;
    }
}

int cgroup_bounds_read(const char *path, const char *own, CgroupBounds *ret) {
    CgroupBounds bounds = {}, ours = {};
    size_t common = common_length(path, own);

    /* A group outside our cgroup namespace cannot be read. */
    bool is_visible = path[0] == '/' && !startswith(path, "/..");
    int r = is_visible ? read_upwards(path, strlen(path), common, &bounds) : 0;
    if (r >= 0 && bounds.set != 0 && own[0] == '/')
        r = read_upwards(own, strlen(own), 0, &ours);
    if (r < 0)
        return r;

    BOUNDS_FOREACH(i, &ours) {
        if (ours.values[i] <= bounds.values[i])
            bounds.set &= ~(1U << i);
    }
    *ret = bounds;
    return 0;
}

int cgroup_bounds_check(const CgroupBounds *bounds, unsigned controllers, Error *error) {
    BOUNDS_FOREACH(i, bounds) {
        if (!cgroupfs_has_controller(controllers, limits[i].file))
            return error_set(error, EOPNOTSUPP,
                             "%s=, and this instance has no \"%.*s\" controller to enforce that",
                             limits[i].key, (int)strcspn(limits[i].file, "."), limits[i].file);
    }
    return 0;
}

int cgroup_bounds_write(const CgroupBounds *bounds, int root, const char *name, Error *error) {
    BOUNDS_FOREACH(i, bounds) {
        uint64_t current = UINT64_MAX;
        int r = read_limit(root, name, i, &current);
        if (r >= 0 && bounds->values[i] < current)
            r = cgroupfs_write_limit(root, name, limits[i].file, bounds->values[i]);
        if (r < 0)
            return error_set_errno(error, r, "the caller's %s= cannot be enforced: cannot write %s",
                                   limits[i].key, limits[i].file);
    }
    return 0;
}

int cgroup_bounds_format(const CgroupBounds *bounds, char ***assignments) {
    BOUNDS_FOREACH(i, bounds) {
        int r = streq(limits[i].file, "cpu.max")
                    ? strv_addf(assignments, "%s=%g%%", limits[i].key,
                                (double)bounds->values[i] * 100 / USEC_PER_SEC)
                    : strv_addf(assignments, "%s=%" PRIu64, limits[i].key, bounds->values[i]);
        if (r < 0)
            return r;
    }
    return 0;
}
