#include "base/proc.h"

#include <linux/magic.h>
#include <stdio.h>
#include <sys/vfs.h>

#include "base/file.h"
#include "base/text.h"

#define ANCESTORS_MAX 4096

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

int cgroup_own_folder(char **ret) {
    static const char *const mounts[] = { "/sys/fs/cgroup", "/sys/fs/cgroup/unified" };
    _cleanup_free_ char *path = NULL;
    int r = cgroup_of_process(AT_FDCWD, "/proc/self/cgroup", &path);
    if (r < 0)
        return r;

    for (size_t i = 0; i < ELEMENTSOF(mounts); i++) {
        struct statfs status;
        if (statfs(mounts[i], &status) == 0 && status.f_type == CGROUP2_SUPER_MAGIC)
            return (*ret = text_format("%s%s", mounts[i], streq(path, "/") ? "" : path)) ? 0 : -ENOMEM;
    }
    return -ENOENT;
}

int proc_read_file(pid_t pid, const char *name, char **ret) {
    char path[64];
    (void)snprintf(path, sizeof(path), "/proc/%d/%s", (int)pid, name);
    return file_read(AT_FDCWD, path, (size_t)1024 * 1024, ret, NULL);
}

int process_stat_column(pid_t pid, unsigned column, uint64_t *ret) {
    char path[32];
    _cleanup_free_ char *text = NULL;
    (void)snprintf(path, sizeof(path), "/proc/%d/stat", (int)pid);
    int r = file_read(AT_FDCWD, path, 4096, &text, NULL);
    return r < 0 ? r : file_stat_column(text, column, ret);
}

int process_descends_from(pid_t pid, pid_t ancestor) {
    uint64_t at = (uint64_t)pid;

    for (unsigned steps = 0; pid > 0 && steps < ANCESTORS_MAX; steps++) {
        if (at == (uint64_t)ancestor)
            return 1;
        if (at <= 1)
            return 0;

        bool first = at == (uint64_t)pid;
        int r = process_stat_column((pid_t)at, STAT_PARENT, &at);
        if (r < 0 && first)
            return r;
        if (r < 0) /* An ancestor has just ended, and its children have a new parent. */
            at = (uint64_t)pid;
    }
    return -ESRCH;
}
