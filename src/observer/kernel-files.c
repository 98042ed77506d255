#include "observer/kernel-files.h"

#include "base/strv.h"
#include "base/text.h"

static bool is_or_is_below(const char *path, const char *folder) {
    const char *rest = startswith(path, folder);
    return rest && (*rest == '/' || *rest == '\0');
}

bool is_kernel_file(const char *path) {
    return is_or_is_below(path, "/proc") || is_or_is_below(path, "/sys");
}

bool is_own_kernel_file(const Load *load, const Thread *thread, const char *path) {
    pid_t pid = (pid_t)strtol(startswith(path, "/proc/") ?: "", NULL, 10);
    /* A twin may have been given the zygote's pid for its own. */
    return pid == thread->tid || pid == load->pid || pid == load->zygote;
}

static bool is_among(const char *name, char *const *names) {
    STRV_FOREACH(each, names)
        if (is_or_is_below(name, *each))
            return true;
    return false;
}

/* `name` is what follows /proc/PID/. */
static int judge_own_file(Load *load, const Thread *thread, const char *path, const char *name,
                          bool of_zygote) {
    const char *task = startswith(name, "task/");
    if (task && strchr(task, '/'))
        name = strchr(task, '/') + 1;

    if (is_among(name, STRV("maps", "smaps", "smaps_rollup", "statm", "auxv", "mounts", "mountinfo", "fd",
                            "fdinfo", "task", "ns", "uid_map", "gid_map", "cpuset")))
        return 0;
    if (streq(name, "environ"))
        return load_note(load, NOTE_ALL_VARIABLES, "");
    if (streq(name, "oom_score_adj"))
        return load_note_number(load, NOTE_ATTRIBUTE, ATTRIBUTE_PRIORITY);
    if (streq(name, "limits")) {
        for (unsigned resource = 0; resource < RLIM_NLIMITS; resource++)
            load_note_number(load, NOTE_LIMIT, resource);
        return 0;
    }
    if (streq(name, "status") || streq(name, "stat")) {
        load->has_opened_status = true;
        load_note_number(load, NOTE_ATTRIBUTE, ATTRIBUTE_UMASK | ATTRIBUTE_AFFINITY | ATTRIBUTE_PRIORITY);
        return 0;
    }
    if (streq(name, "cmdline") || streq(name, "comm"))
        return of_zygote ? load_refuse(load, thread, "looks at the arguments in", path) : 0;
    return load_refuse(load, thread, "reads", path);
}

int judge_kernel_file(Load *load, const Thread *thread, const char *path, bool opens) {
    const char *number = startswith(path, "/proc/");
    size_t n_digits = number ? strspn(number, TEXT_DIGITS) : 0;

    if (n_digits == 0) {
        if (opens && is_among(path, STRV("/proc/sys/kernel/hostname", "/proc/sys/kernel/domainname")))
            return load_note(load, NOTE_HOST_NAME, "");
        /* Each launch has a cgroup of its own, and may have a network of its own. */
        if (opens && is_among(path, STRV("/sys/fs/cgroup", "/sys/class/net", "/proc/net")))
            return load_refuse(load, thread, "reads", path);
        return 0;
    }

    pid_t pid = (pid_t)strtol(number, NULL, 10);
    bool of_zygote = pid == load->pid || pid == load->zygote || (pid == thread->tid && thread->in_zygote);
    const char *name = number + n_digits + (number[n_digits] == '/');
    if (!is_own_kernel_file(load, thread, path))
        return load_refuse(load, thread, "looks at another process in", path);
    return opens && *name ? judge_own_file(load, thread, path, name, of_zygote) : 0;
}
