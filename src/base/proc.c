#include "base/proc.h"

#include <dirent.h>
#include <linux/magic.h>
#include <stdio.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/file.h"
#include "base/text.h"

#define ANCESTORS_MAX 4096
#define DESCENDANTS_MAX 4096

int cgroup_of_process(int folder, const char *file, char **ret) {
    _cleanup_free_ char *text = NULL;
    int r = file_read(folder, file, 65536, &text, NULL);
    if (r < 0)
        return r;

    for (char *rest = text, *line; (line = strsep(&rest, "\n"));)
        if (startswith(line, "0::/"))
            return (*ret = strdup(line + 3)) ? 0 : -ENOMEM;
    return -ENOENT;
}

int cgroup_of_pid(pid_t pid, char **ret) {
    char path[32];
    (void)snprintf(path, sizeof(path), "/proc/%d/cgroup", (int)pid);
    return cgroup_of_process(AT_FDCWD, path, ret);
}

const char *cgroup_mount_point(void) {
    static const char *const mounts[] = { "/sys/fs/cgroup", "/sys/fs/cgroup/unified" };

    for (size_t i = 0; i < ELEMENTSOF(mounts); i++) {
        struct statfs status;
        if (statfs(mounts[i], &status) == 0 && status.f_type == CGROUP2_SUPER_MAGIC)
            return mounts[i];
    }
    return NULL;
}

int cgroup_own_folder(char **ret) {
    _cleanup_free_ char *path = NULL;
    const char *mount = cgroup_mount_point();

    int r = mount ? cgroup_of_process(AT_FDCWD, "/proc/self/cgroup", &path) : -ENOENT;
    if (r < 0)
        return r;
    return (*ret = text_format("%s%s", mount, streq(path, "/") ? "" : path)) ? 0 : -ENOMEM;
}

int proc_read_file(pid_t pid, const char *name, char **ret) {
    char path[64];
    (void)snprintf(path, sizeof(path), "/proc/%d/%s", (int)pid, name);
    return file_read(AT_FDCWD, path, (size_t)1024 * 1024, ret, NULL);
}

bool proc_hides_processes(void) {
    _cleanup_free_ char *mounts = NULL;
    return file_read(AT_FDCWD, "/proc/self/mounts", SIZE_MAX, &mounts, NULL) >= 0 &&
           strstr(mounts, ",hidepid=");
}

uint32_t process_login_uid(pid_t pid) {
    _cleanup_free_ char *text = NULL;
    return proc_read_file(pid, "loginuid", &text) < 0 ? 0 : (uint32_t)strtoul(text, NULL, 10) + 1;
}

int parent_of_pid(pid_t pid, pid_t *ret) {
    _cleanup_free_ char *status = NULL;
    int r = proc_read_file(pid, "status", &status);
    if (r < 0)
        return r;

    const char *field = file_field(status, "PPid:");
    if (!field)
        return -EBADMSG;
    *ret = (pid_t)strtol(field, NULL, 10);
    return 0;
}

bool status_is_exiting(const char *status) {
    /* Its memory is the first thing that it gives up. */
    return !file_field(status, "VmSize:");
}

bool process_is_exiting(pid_t pid) {
    _cleanup_free_ char *status = NULL;
    return proc_read_file(pid, "status", &status) >= 0 && status_is_exiting(status);
}

int process_stat_column(pid_t pid, unsigned column, uint64_t *ret) {
    char path[32];
    _cleanup_free_ char *text = NULL;
    (void)snprintf(path, sizeof(path), "/proc/%d/stat", (int)pid);
    int r = file_read(AT_FDCWD, path, 4096, &text, NULL);
    return r < 0 ? r : file_stat_column(text, column, ret);
}

int pids_read(int folder, const char *file, Buffer *pids) {
    _cleanup_free_ char *text = NULL;
    int r = file_read(folder, file, SIZE_MAX, &text, NULL);
    if (r < 0)
        return r;

    pid_t pid;
    for (char *at = text; (pid = (pid_t)strtol(at, &at, 10)) > 0;)
        buffer_append(pids, &pid, sizeof(pid));
    return pids->failed ? -ENOMEM : 0;
}

static int visit_threads(pid_t pid, Buffer *children, ThreadVisitor visit, void *userdata) {
    char path[32];
    (void)snprintf(path, sizeof(path), "/proc/%d/task", (int)pid);
    DIR *threads = opendir(path);
    if (!threads)
        return 0;

    int r = 0;
    for (const struct dirent *entry; r == 0 && (entry = readdir(threads));) {
        _cleanup_close_ int folder =
            entry->d_name[0] == '.' ? -1 : openat(dirfd(threads), entry->d_name, O_PATH | O_CLOEXEC);
        if (folder < 0)
            continue;
        (void)pids_read(folder, "children", children);
        r = visit(pid, folder, userdata);
    }
    closedir(threads);
    return r;
}

int process_tree_walk(pid_t pid, ThreadVisitor visit, void *userdata) {
    _cleanup_(buffer_done) Buffer waiting = {};

    int r = visit_threads(pid, &waiting, visit, userdata);
    for (size_t i = 0; r == 0 && i < MIN(waiting.size / sizeof(pid_t), (size_t)DESCENDANTS_MAX); i++)
        r = visit_threads(((const pid_t *)waiting.data)[i], &waiting, visit, userdata);
    return r;
}

static int add_if_alive(pid_t pid, int folder, void *userdata) {
    Buffer *pids = userdata;
    const pid_t *last = pids->size > 0 ? (const pid_t *)(pids->data + pids->size) - 1 : NULL;

    if (last && *last == pid)
        return 0;
    _cleanup_close_ int pidfd = pidfd_from_pid(pid);
    if (pidfd >= 0 && !pidfd_has_ended(pidfd))
        buffer_append(pids, &pid, sizeof(pid));
    return 0;
}

void process_tree_list(pid_t pid, Buffer *pids) {
    (void)process_tree_walk(pid, add_if_alive, pids);
}

/* hidepid= hides other users' processes from an unprivileged one, and those of its own that hold a
 * capability. */
static bool is_hidden_stranger(pid_t pid, pid_t ancestor) {
    pid_t parent = 0;
    return (kill(pid, 0) < 0 && errno == EPERM && geteuid() != 0) ||
           (parent_of_pid(ancestor, &parent) >= 0 && parent == pid);
}

int process_descends_from(pid_t pid, pid_t ancestor) {
    pid_t at = pid;

    for (unsigned steps = 0; pid > 0 && steps < ANCESTORS_MAX; steps++) {
        if (at == ancestor)
            return 1;
        if (at <= 1)
            return 0;

        bool first = at == pid;
        int r = parent_of_pid(at, &at);
        if (r < 0 && first)
            return r;
        if (r < 0 && is_hidden_stranger(at, ancestor))
            return 0;
        if (r < 0) /* An ancestor has just ended, and its children have a new parent. */
            at = pid;
    }
    return -ESRCH;
}
