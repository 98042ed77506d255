#include "cgroup/programs.h"

#include <fcntl.h>
#include <linux/bpf.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <systemd/sd-bus.h>
#include <unistd.h>

#include "base/capability.h"
#include "base/clock.h"
#include "base/error.h"
#include "base/fd.h"
#include "base/proc.h"
#include "base/strv.h"
#include "base/text.h"

/* Above the kernel's highest attach type. Those that are not for cgroups fail, so no list is needed. */
#define HOOKS_MAX 80
#define PROGRAMS_MAX 256
#define SYSTEMD "org.freedesktop.systemd1"

typedef struct Programs {
    uint32_t ids[PROGRAMS_MAX];
    uint32_t n_ids;
} Programs;

/* Those of the groups above count too. */
static int query(int folder, uint32_t hook, Programs *programs) {
    union bpf_attr attributes;

    memset(&attributes, 0, sizeof(attributes));
    attributes.query.target_fd = (uint32_t)folder;
    attributes.query.attach_type = hook;
    attributes.query.query_flags = BPF_F_QUERY_EFFECTIVE;
    attributes.query.prog_ids = (uintptr_t)programs->ids;
    attributes.query.prog_cnt = PROGRAMS_MAX;

    int r = check(syscall(SYS_bpf, BPF_PROG_QUERY, &attributes, sizeof(attributes)));
    programs->n_ids = r < 0 ? 0 : attributes.query.prog_cnt;
    return r == -ENOSPC || r == -EPERM || r == -ENOSYS || error_is_shortage(r) ? r : 0;
}

static bool contains(const Programs *programs, uint32_t id) {
    for (uint32_t i = 0; i < programs->n_ids; i++)
        if (programs->ids[i] == id)
            return true;
    return false;
}

static int open_group(const char *mount, const char *path) {
    _cleanup_free_ char *name = text_format("%s%s", mount, path);
    return name ? check(open(name, O_RDONLY | O_DIRECTORY | O_CLOEXEC)) : -ENOMEM;
}

static int stat_group(const char *mount, const char *path, struct stat *ret) {
    _cleanup_free_ char *name = text_format("%s%s", mount, path);
    return name ? check(stat(name, ret)) : -ENOMEM;
}

static bool has_other(const Programs *programs, const Programs *known) {
    for (uint32_t i = 0; i < programs->n_ids; i++)
        if (!contains(known, programs->ids[i]))
            return true;
    return false;
}

/* With DefaultIPAccounting=, each unit has programs of its own for its traffic, the other one too. Those look
 * like filters, so then this only sets *ret_is_unsure. */
static int ask_kernel(const char *mount, const char *path, const char *other_path, bool *ret_is_unsure) {
    Programs first = {}, second = {};

    _cleanup_close_ int folder = open_group(mount, path), other = open_group(mount, other_path);
    if (folder < 0 || other < 0)
        return MIN(folder, other);
    for (uint32_t hook = 0; hook < HOOKS_MAX; hook++) {
        int r = query(folder, hook, &first);
        if (r >= 0 && first.n_ids > 0)
            r = query(other, hook, &second);
        if (r < 0)
            return r;
        if (!has_other(&first, &second))
            continue;
        if (hook > BPF_CGROUP_INET_EGRESS || !has_other(&second, &first))
            return 1;
        *ret_is_unsure = true;
    }
    return 0;
}

static int unit_has_programs(sd_bus *bus, const char *unit) {
    const char *interface =
        endswith(unit, ".slice") ? "org.freedesktop.systemd1.Slice" : "org.freedesktop.systemd1.Service";
    _cleanup_free_ char *object = NULL, *policy = NULL;

    int r = sd_bus_path_encode("/org/freedesktop/systemd1/unit", unit, &object);
    if (r >= 0)
        r = sd_bus_get_property_string(bus, SYSTEMD, object, interface, "DevicePolicy", NULL, &policy);
    if (r < 0 || !streq_null(policy, "auto"))
        return r < 0 ? r : 1;

    STRV_FOREACH(list, STRV("IPAddressDeny", "DeviceAllow")) {
        _cleanup_(sd_bus_message_unrefp) sd_bus_message *reply = NULL;
        if ((r = sd_bus_call_method(bus, SYSTEMD, object, "org.freedesktop.DBus.Properties", "Get", NULL,
                                    &reply, "ss", interface, *list)) < 0 ||
            (r = sd_bus_message_enter_container(reply, 'v', NULL)) < 0 ||
            (r = sd_bus_message_enter_container(reply, 'a', NULL)) < 0 ||
            (r = sd_bus_message_at_end(reply, false)) <= 0)
            return r < 0 ? r : 1;
    }
    return 0;
}

/* Only about a service of the system, and the slices that `other_path` is not in too. A user's own manager
 * cannot attach programs, and a login's launches should not have to wait for the bus. */
static int ask_systemd(char *path, const char *other_path) {
    _cleanup_(sd_bus_close_unrefp) sd_bus *bus = NULL;
    char *end = strstr(path, ".service");

    if (!end || !strchr("/", *(end += strlen(".service"))))
        return 0;
    for (; end > path; end = strrchr(path, '/')) {
        *end = '\0';
        const char *rest = startswith(other_path, path);
        if (rest && strchr("/", *rest))
            break;

        int r = bus ? 0 : sd_bus_open_system(&bus);
        if (r >= 0)
            r = unit_has_programs(bus, path_name(path));
        if (r != 0)
            return r > 0 || error_is_shortage(r) ? r : 0;
    }
    return 0;
}

/* Of our cgroup namespace, so that it cannot be opened. */
static bool is_outside(const char *path) {
    return streq(path, "/..") || startswith(path, "/../");
}

int cgroup_has_more_programs(pid_t pid, pid_t other) {
    /* The kernel's answer waits while any process moves between cgroups, as a spare does after each launch.
     */
    static _Thread_local struct { uint64_t id, end_usec; } cleared;
    _cleanup_free_ char *path = NULL, *other_path = NULL;
    const char *mount = cgroup_mount_point();
    Capabilities held = {};
    struct stat status;

    if (!mount)
        return 0;
    int r = cgroup_of_pid(pid, &path);
    if (r < 0 || (r = cgroup_of_pid(other, &other_path)) < 0 || (r = capabilities_get(&held)) < 0)
        return r == -ENOENT ? 0 : r;
    if (streq(path, other_path) || is_outside(path) || is_outside(other_path))
        return 0;

    r = stat_group(mount, path, &status);
    /* In a container, /proc and the mounted tree may not agree on the paths, our own included. */
    if (r == -ENOENT && stat_group(mount, other_path, &status) == -ENOENT)
        return 0;
    if (r < 0 || (status.st_ino == cleared.id && clock_now() < cleared.end_usec))
        return r;

    bool is_unsure = !capabilities_allow(&held, CAPABILITY(CAP_NET_ADMIN));
    r = is_unsure ? 0 : ask_kernel(mount, path, other_path, &is_unsure);
    if (r == -EPERM || r == -ENOSYS || (r == 0 && is_unsure))
        r = ask_systemd(path, other_path);
    if (r == 0) {
        cleared.id = status.st_ino;
        cleared.end_usec = clock_now() + USEC_PER_SEC;
    }
    return r;
}
