/* User namespaces: for a spare without privilege, and for a zygote whose forks join namespaces of their own.
 */
#include <sched.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/file.h"
#include "base/text.h"
#include "sandbox/steps.h"

static int map_own_id(const Specialization *s, const char *path, uint32_t id) {
    char text[32];
    (void)snprintf(text, sizeof(text), "%u %u 1", id, id);
    return write_own_file(s, path, text);
}

/* Entering brings a full set of capabilities, valid in the namespace alone. The later steps drop them as they
 * would root's. */
static int note_entry(Prepared *prepared) {
    prepared->in_user_namespace = true;
    int r = capabilities_get(&prepared->capabilities);
    return r < 0 ? r : read_bounding_set(&prepared->bounding_set);
}

int user_namespace_enter_own(Specialization *s) {
    int r = check(unshare(CLONE_NEWUSER));
    if (r >= 0)
        r = write_own_file(s, "/proc/self/setgroups", "deny");
    if (r >= 0)
        r = map_own_id(s, "/proc/self/gid_map", s->plan->identity.gid);
    if (r >= 0)
        r = map_own_id(s, "/proc/self/uid_map", s->prepared->identity.uid);
    return r < 0 ? r : note_entry(s->prepared);
}

/* The owner of a user namespace has all capabilities in it, from outside too. Where root launches, that must
 * not be the program's user. The namespace can then have all ids, so that programs see who owns a file. */
static bool maps_all_ids(const Specialization *s) {
    return s->prepared->privileged && s->plan->is_roots;
}

/* The kernel charges a namespace's processes and inotify watches to its owner, so each user's has another. It
 * is in the upper half of the uids, which no account has. A container may not have those at all. */
static int become_stand_in(uid_t uid) {
    const uid_t upper_half = UINT32_C(1) << 31;
    return uid < upper_half - 1 && seteuid(uid + upper_half) == 0 ? 0 : check(seteuid(GUARD_UID));
}

/* Its effective uid becomes the owner. A user makes it without our capabilities, so that the system's rules
 * for that user apply. */
static int become_founder(const Specialization *s) {
    const uid_t uid = s->plan->identity.uid;
    int r;

    if (!s->prepared->privileged) /* Its files in /proc must not belong to root. */
        r = check(prctl(PR_SET_DUMPABLE, 1, 0, 0, 0));
    else if (!maps_all_ids(s))
        r = check(seteuid(uid));
    else
        r = check(prctl(PR_SET_KEEPCAPS, 1, 0, 0, 0))
                ?: become_stand_in(uid) ?: capabilities_set(&s->prepared->capabilities);
    return r < 0 ? r : check(unshare(CLONE_NEWUSER));
}

/* Each id stays what it is. */
static int write_map(const Specialization *s, int founder, const char *file, uint32_t own_id) {
    _cleanup_(buffer_done) Buffer map = {};
    _cleanup_free_ char *path = text_format("/proc/self/%s", file), *ours = NULL;

    int r = !path ? -ENOMEM : maps_all_ids(s) ? file_read(AT_FDCWD, path, SIZE_MAX, &ours, NULL) : 0;
    if (r < 0)
        return r;
    if (!ours)
        buffer_printf(&map, "%u %u 1\n", own_id, own_id);
    for (char *rest = ours, *line; (line = strsep(&rest, "\n")) && *line;) {
        unsigned long first = strtoul(line, &line, 10);
        (void)strtoul(line, &line, 10);
        buffer_printf(&map, "%lu %lu %lu\n", first, first, strtoul(line, NULL, 10));
    }
    return map.failed ? -ENOMEM : file_write(founder, file, map.data ?: "");
}

static int open_founders(const Specialization *s, pid_t pid) {
    char path[32];
    (void)snprintf(path, sizeof(path), "/proc/%d", (int)pid);

    _cleanup_close_ int founder = check(open(path, O_PATH | O_CLOEXEC));
    int r = founder < 0 ? founder : file_write(founder, "setgroups", "deny");
    if (r >= 0)
        r = write_map(s, founder, "gid_map", s->plan->identity.gid);
    if (r >= 0)
        r = write_map(s, founder, "uid_map", s->plan->identity.uid);
    return r < 0 ? r : check(openat(founder, "ns/user", O_RDONLY | O_CLOEXEC));
}

int user_namespace_make(const Specialization *s) {
    int status = 0;

    pid_t pid = fork();
    if (pid == 0)
        _exit(-(become_founder(s) ?: check(raise(SIGSTOP))));
    if (pid < 0 || waitpid(pid, &status, WUNTRACED) < 0)
        return negative_errno();
    if (!WIFSTOPPED(status))
        return -(WEXITSTATUS(status) ?: ECHILD);

    int r = open_founders(s, pid);
    (void)kill(pid, SIGKILL);
    (void)waitpid(pid, NULL, 0);
    return r;
}

int user_namespace_enter(Specialization *s, int fd) {
    return setns(fd, CLONE_NEWUSER) < 0 ? negative_errno() : note_entry(s->prepared);
}
