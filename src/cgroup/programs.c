#include "cgroup/programs.h"

#include <fcntl.h>
#include <linux/bpf.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/capability.h"
#include "base/clock.h"
#include "base/error.h"
#include "base/fd.h"
#include "base/proc.h"
#include "base/text.h"

/* Above the kernel's highest attach type. Those that are not for cgroups fail, so no list is needed. */
#define HOOKS_MAX 80
#define PROGRAMS_MAX 256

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
    return r == -ENOSPC || error_is_shortage(r) ? r : 0;
}

static bool contains(const Programs *programs, uint32_t id) {
    for (uint32_t i = 0; i < programs->n_ids; i++)
        if (programs->ids[i] == id)
            return true;
    return false;
}

static int compare(int folder, int other) {
    Programs first = {}, second = {};

    for (uint32_t hook = 0; hook < HOOKS_MAX; hook++) {
        int r = query(folder, hook, &first);
        if (r >= 0 && first.n_ids > 0)
            r = query(other, hook, &second);
        if (r < 0)
            return r;
        for (uint32_t i = 0; i < first.n_ids; i++)
            if (!contains(&second, first.ids[i]))
                return 1;
    }
    return 0;
}

static int open_group(const char *mount, const char *path) {
    _cleanup_free_ char *name = text_format("%s%s", mount, path);
    return name ? check(open(name, O_RDONLY | O_DIRECTORY | O_CLOEXEC)) : -ENOMEM;
}

int cgroup_has_more_programs(pid_t pid, pid_t other) {
    /* A query waits while any process moves between cgroups, as a new spare does after each launch. */
    static _Thread_local struct {
        uint64_t id, end_usec;
    } cleared;
    _cleanup_free_ char *path = NULL, *other_path = NULL;
    Capabilities held;
    struct stat status;

    int r = capabilities_get(&held);
    const char *mount = r >= 0 && capabilities_allow(&held, CAPABILITY(CAP_NET_ADMIN)) ? cgroup_mount_point() : NULL;
    if (!mount)
        return r;
    if ((r = cgroup_of_pid(pid, &path)) < 0 || (r = cgroup_of_pid(other, &other_path)) < 0)
        return r;
    /* A group outside our cgroup namespace cannot be opened. */
    if (streq(path, other_path) || startswith(path, "/../") || streq(path, "/.."))
        return 0;

    _cleanup_close_ int folder = open_group(mount, path);
    r = folder < 0 ? folder : check(fstat(folder, &status));
    if (r < 0 || (status.st_ino == cleared.id && clock_now() < cleared.end_usec))
        return r;

    _cleanup_close_ int other_folder = open_group(mount, other_path);
    r = other_folder < 0 ? other_folder : compare(folder, other_folder);
    if (r == 0) {
        cleared.id = status.st_ino;
        cleared.end_usec = clock_now() + USEC_PER_SEC;
    }
    return r;
}
