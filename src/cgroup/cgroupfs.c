#include "cgroup/cgroupfs.h"

#include <dirent.h>
#include <inttypes.h>
#include <limits.h>
#include <poll.h>
#include <stdio.h>
#include <sys/fsuid.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/capability.h"
#include "base/clock.h"
#include "base/fd.h"
#include "base/file.h"
#include "base/strv.h"
#include "config/sandbox-keys.h"

#define LOST_EVENT_MSEC 100

typedef enum Controller {
    CONTROLLER_MEMORY,
    CONTROLLER_PIDS,
    CONTROLLER_CPU,
    CONTROLLER_IO,
} Controller;

static const char *const controller_names[] = { "memory", "pids", "cpu", "io" };

static int join(char path[static PATH_MAX], const char *name, const char *file) {
    return snprintf(path, PATH_MAX, "%s/%s", name, file) < PATH_MAX ? 0 : -ENAMETOOLONG;
}

int cgroupfs_write(int root, const char *name, const char *file, const char *text) {
    char path[PATH_MAX];
    int r = join(path, name, file);
    return r < 0 ? r : file_write(root, path, text);
}

/* The number after `key`, or at the start of the file; 0 if there is none. */
static uint64_t read_number(int root, const char *name, const char *file, const char *key) {
    char path[PATH_MAX];
    _cleanup_free_ char *text = NULL;
    if (join(path, name, file) < 0 || file_read(root, path, 1 << 16, &text, NULL) < 0)
        return 0;
    const char *value = key ? file_field(text, key) : text;
    return value ? strtoull(value, NULL, 10) : 0;
}

unsigned cgroupfs_enable_controllers(int root, const char *name) {
    unsigned enabled = 0;
    for (size_t i = 0; i < ELEMENTSOF(controller_names); i++) {
        char text[16];
        (void)snprintf(text, sizeof(text), "+%s", controller_names[i]);
        if (cgroupfs_write(root, name, "cgroup.subtree_control", text) >= 0)
            enabled |= 1U << i;
    }
    return enabled;
}

/* Zero for a limit that holds nothing back. */
static uint64_t limit_value(const SandboxKey *key, const CgroupLimits *limits) {
    uint64_t value = *(const uint64_t *)((const char *)limits + key->ini.offset - offsetof(Sandbox, cgroup));
    return value == CGROUP_LIMIT_MAX ? 0 : value;
}

/* The name of a file starts with that of its controller. */
bool cgroupfs_has_controller(unsigned controllers, const char *file) {
    for (size_t i = 0; i < ELEMENTSOF(controller_names); i++)
        if (*(startswith(file, controller_names[i]) ?: "") == '.')
            return controllers & 1U << i;
    return false;
}

bool cgroupfs_enforces_any(unsigned controllers, const CgroupLimits *limits) {
    SANDBOX_KEY_FOREACH(key)
        if (key->cgroup_file && limit_value(key, limits) != 0 &&
            cgroupfs_has_controller(controllers, key->cgroup_file))
            return true;
    return false;
}

int cgroupfs_check_limits(unsigned controllers, const CgroupLimits *limits, Error *error) {
    SANDBOX_KEY_FOREACH(key) {
        const char *file = key->cgroup_file;
        if (file && limit_value(key, limits) != 0 && !cgroupfs_has_controller(controllers, file))
            return error_set(
                error, EOPNOTSUPP,
                "%s= cannot be enforced: the cgroup v2 controller \"%.*s\" is not delegated to the service",
                key->ini.name, (int)strcspn(file, "."), file);
    }
    return 0;
}

int cgroupfs_write_limit(int root, const char *name, const char *file, uint64_t value) {
    /* The kernel takes no quota under 1 ms, so a small share needs a longer period than the usual 100 ms. */
    uint64_t periods = value >= 10 * USEC_PER_MSEC ? 10 : 1;
    char text[48];

    if (streq(file, "cpu.max"))
        (void)snprintf(text, sizeof(text), "%" PRIu64 " %" PRIu64, value / periods, USEC_PER_SEC / periods);
    else
        (void)snprintf(text, sizeof(text), "%" PRIu64, value);
    return cgroupfs_write(root, name, file, text);
}

int cgroupfs_write_limits(int root, const char *name, unsigned controllers, const CgroupLimits *limits,
                          bool reset, Error *error) {
    SANDBOX_KEY_FOREACH(key) {
        const char *file = key->cgroup_file;
        if (!file || !cgroupfs_has_controller(controllers, file))
            continue;
        uint64_t value = limit_value(key, limits);
        if (value == 0 && !reset)
            continue;

        int r = value == 0 ? cgroupfs_write(root, name, file, key->cgroup_default)
                           : cgroupfs_write_limit(root, name, file, value);
        if (r < 0 && !(r == -ENOENT && value == 0))
            return error_set_errno(error, r, "%s= cannot be enforced: cannot write %s", key->ini.name, file);
    }
    return 0;
}

CgroupUsage cgroupfs_usage(int root, const char *name, unsigned controllers) {
    CgroupUsage usage = { .cpu_usec = read_number(root, name, "cpu.stat", "usage_usec") };
    if (controllers & 1U << CONTROLLER_MEMORY) {
        usage.memory_peak = read_number(root, name, "memory.peak", NULL);
        usage.oom_killed = read_number(root, name, "memory.events", "oom_kill") > 0;
    }
    return usage;
}

int cgroupfs_make(int root, const char *name) {
    Capabilities held;
    int r = capabilities_get(&held);
    if (r < 0)
        return r;
    if (!capabilities_allow(&held, CAPABILITY(CAP_SETUID) | CAPABILITY(CAP_DAC_OVERRIDE)))
        return check(mkdirat(root, name, 0755));

    /* The kernel gives a new group's files to the maker's file system uid, which is the thread's own. The
     * change does nothing if the uid is unmapped; else it clears CAP_DAC_OVERRIDE and the dumpable flag. */
    int dumpable = prctl(PR_GET_DUMPABLE, 0, 0, 0, 0);
    uid_t previous = (uid_t)setfsuid(GUARD_UID);
    r = capabilities_set(&held);
    if (r >= 0)
        r = check(mkdirat(root, name, 0755));
    (void)setfsuid(previous);
    if (dumpable == 1)
        (void)prctl(PR_SET_DUMPABLE, 1, 0, 0, 0);
    return r;
}

DEFINE_CLEANUP(DIR *, closedir)

int cgroupfs_list(int root, const char *name, char ***ret) {
    _cleanup_close_ int fd = openat(root, name, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    _cleanup_(closedirp) DIR *folder = fd < 0 ? NULL : fdopendir(fd);
    if (!folder)
        return negative_errno();
    fd = -1;

    _cleanup_strv_ char **names = NULL;
    for (const struct dirent *entry; (entry = readdir(folder));)
        if (entry->d_type == DT_DIR && !streq(entry->d_name, ".") && !streq(entry->d_name, "..") &&
            strv_addf(&names, "%s/%s", name, entry->d_name) < 0)
            return -ENOMEM;
    *ret = TAKE_PTR(names);
    return 0;
}

/* NOLINTNEXTLINE(misc-no-recursion): PATH_MAX bounds the depth. */
int cgroupfs_remove(int root, const char *name) {
    int r = check(unlinkat(root, name, AT_REMOVEDIR));
    if (r == -EBUSY) {
        _cleanup_strv_ char **below = NULL;
        r = cgroupfs_list(root, name, &below);
        STRV_FOREACH(child, below)
            r = r < 0 ? r : cgroupfs_remove(root, *child);
        if (r >= 0)
            r = check(unlinkat(root, name, AT_REMOVEDIR));
    }
    return r == -ENOENT ? 0 : r;
}

int cgroupfs_open_events(int root, const char *name) {
    char path[PATH_MAX];
    int r = join(path, name, "cgroup.events");
    return r < 0 ? r : check(openat(root, path, O_RDONLY | O_CLOEXEC));
}

int cgroupfs_is_populated(int events) {
    char text[256] = "";
    if (pread(events, text, sizeof(text) - 1, 0) < 0)
        return errno == ENODEV ? 0 : negative_errno();
    const char *value = file_field(text, "populated");
    return value ? *value == '1' : -EBADMSG;
}

int cgroup_remove_tree(int parent_fd, const char *name) {
    _cleanup_close_ int events = cgroupfs_open_events(parent_fd, name);
    if (events < 0)
        return events == -ENOENT ? 0 : events;

    int r;
    while ((r = cgroupfs_is_populated(events)) > 0) {
        r = cgroupfs_write(parent_fd, name, "cgroup.kill", "1");
        if (r < 0)
            return r == -ENOENT || r == -ENODEV ? 0 : r;
        /* The kernel delays an event that closely follows another, and drops it if the group is removed by
         * then. systemd does that when the keeper has died. */
        if (poll(&(struct pollfd){ .fd = events, .events = POLLPRI }, 1, LOST_EVENT_MSEC) < 0 &&
            errno != EINTR)
            return negative_errno();
    }
    return r < 0 ? r : cgroupfs_remove(parent_fd, name);
}
