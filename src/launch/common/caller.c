#include "launch/common/caller.h"

#include <sched.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/file.h"
#include "base/proc.h"
#include "base/text.h"

#define IOPRIO_WHO_PROCESS 1
/* Where the numbers start in a line of /proc/PID/limits. */
#define LIMITS_COLUMN 26

void caller_done(Caller *caller) {
    record_done(identity_fields, &caller->identity);
    fd_close(caller->pidfd);
    free(caller->bus_name);
    *caller = CALLER_INIT;
}

static int hand_over(Caller *caller, Caller *ret) {
    identity_normalize(&caller->identity);
    *ret = *caller;
    *caller = CALLER_INIT;
    return 0;
}

int caller_copy(const Caller *from, Caller *to) {
    _cleanup_(caller_done) Caller copy = *from;

    copy.identity = (Identity){};
    copy.pidfd = -1;
    copy.bus_name = NULL;
    if (from->pidfd >= 0 && (copy.pidfd = fcntl(from->pidfd, F_DUPFD_CLOEXEC, 3)) < 0)
        return negative_errno();
    if (record_copy(identity_fields, &from->identity, &copy.identity) < 0 ||
        text_replace(&copy.bus_name, from->bus_name) < 0)
        return -ENOMEM;
    return hand_over(&copy, to);
}

static int read_peer_groups(int fd, Identity *identity) {
    for (socklen_t size = 64 * sizeof(uint32_t);;) {
        free(identity->groups);
        if (!(identity->groups = malloc(size)))
            return -ENOMEM;
        if (getsockopt(fd, SOL_SOCKET, SO_PEERGROUPS, identity->groups, &size) == 0) {
            identity->n_groups = size / sizeof(uint32_t);
            return 0;
        }
        if (errno != ERANGE)
            return negative_errno();
    }
}

int caller_from_socket(int fd, Caller *ret, Error *error) {
    _cleanup_(caller_done) Caller caller = CALLER_INIT;
    struct ucred peer;

    int r = check(getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){ sizeof(peer) }));
    if (r >= 0)
        r = read_peer_groups(fd, &caller.identity);
    if (r < 0)
        return error_set_errno(error, r, "cannot tell who is calling");
    caller.pid = peer.pid;
    caller.interactive = true;
    caller.identity.uid = peer.uid;
    caller.identity.gid = peer.gid;

    /* A caller without a pidfd is refused later, with the reason. */
    caller.pidfd = pidfd_from_peer(fd, peer.pid);
    if (caller.pidfd == -EMFILE || caller.pidfd == -ENFILE || caller.pidfd == -ENOMEM)
        return error_set_errno(error, caller.pidfd, "cannot tell who is calling");
    return hand_over(&caller, ret);
}

/* The second of the four ids on such a line is the effective one. */
static uint32_t status_effective_id(const char *status, const char *key) {
    const char *field = file_field(status, key);
    if (!field)
        return UINT32_MAX;

    char *rest;
    (void)strtoul(field, &rest, 10);
    return (uint32_t)strtoul(rest, NULL, 10);
}

bool status_has_only_id(const char *status, const char *key, uint32_t id) {
    char *rest = (char *)file_field(status, key);
    for (int column = 0; column < 4; column++)
        if (!rest || strtoul(rest, &rest, 10) != id)
            return false;
    return true;
}

static int read_identity(Caller *caller) {
    _cleanup_free_ char *status = NULL;
    int r = proc_read_file(caller->pid, "status", &status);
    if (r < 0)
        return r;

    const char *groups = file_field(status, "Groups:");
    if (!groups)
        return -EBADMSG;

    Identity *identity = &caller->identity;
    identity->uid = status_effective_id(status, "Uid:");
    identity->gid = status_effective_id(status, "Gid:");
    /* In a setgid program that it has gone on to run, the group is not the caller's. */
    if (identity->uid != 0 && !status_has_only_id(status, "Gid:", identity->gid))
        return -EPERM;
    if (!(identity->groups = calloc(strcspn(groups, "\n") / 2 + 1, sizeof(uint32_t))))
        return -ENOMEM;
    for (char *rest; *groups >= '0' && *groups <= '9'; groups = rest + strspn(rest, " "))
        identity->groups[identity->n_groups++] = (uint32_t)strtoul(groups, &rest, 10);
    return 0;
}

int caller_from_pid(pid_t pid, uid_t uid, Caller *ret, Error *error) {
    _cleanup_(caller_done) Caller caller = { .pid = pid, .pidfd = pidfd_from_pid(pid) };

    int r = caller.pidfd < 0 ? caller.pidfd : read_identity(&caller);
    if (r < 0)
        return error_set_errno(error, r, "cannot inspect the calling process %d", (int)pid);
    if (caller.identity.uid != uid || pidfd_has_ended(caller.pidfd))
        return error_set(error, EPERM, "process %d is no longer the one that connected", (int)pid);
    return hand_over(&caller, ret);
}

int caller_from_self(Caller *ret, Error *error) {
    int r = caller_from_pid(getpid(), geteuid(), ret, error);
    if (r >= 0)
        ret->is_service = true;
    return r;
}

bool caller_is_in_group(const Caller *caller, gid_t gid) {
    for (size_t i = 0; i < caller->identity.n_groups; i++)
        if (caller->identity.groups[i] == gid)
            return true;
    return caller->identity.gid == gid;
}

static uint64_t parse_limit(const char **text) {
    const char *word = *text + strspn(*text, " ");
    *text = word + strcspn(word, " \n");
    return *word == 'u' ? LIMIT_INFINITY : strtoull(word, NULL, 10);
}

/* prlimit() on another user's process takes CAP_SYS_RESOURCE, which a container's root may lack. */
static int read_limits(const Caller *caller, Limit *limits) {
    _cleanup_free_ char *text = NULL;
    int r = proc_read_file(caller->pid, "limits", &text);
    if (r < 0)
        return r;

    const char *at = text;
    for (int resource = 0; resource < RLIM_NLIMITS; resource++) {
        at = strchr(at, '\n');
        if (!at || strnlen(++at, LIMITS_COLUMN) < LIMITS_COLUMN)
            return -EBADMSG;
        at += LIMITS_COLUMN;
        limits[resource].soft = parse_limit(&at);
        limits[resource].hard = parse_limit(&at);
    }
    return 0;
}

/* What fork() would do. rtkit relies on it to keep the priority that it grants from spreading. */
static void reset_scheduling(Context *context) {
    context->scheduler &= ~SCHED_RESET_ON_FORK;
    bool is_realtime = context->scheduler != SCHED_OTHER && context->scheduler != SCHED_BATCH &&
                       context->scheduler != SCHED_IDLE;
    context->scheduler = is_realtime ? SCHED_OTHER : context->scheduler;
    context->scheduler_priority = 0;
    context->nice = is_realtime ? 0 : MAX(context->nice, 0);
}

int caller_read_context(const Caller *caller, Context *context, Error *error) {
    _cleanup_free_ char *oom = NULL;
    struct sched_param parameters = {};

    int r = read_limits(caller, context->limits);
    if (r >= 0)
        r = proc_read_file(caller->pid, "oom_score_adj", &oom);
    if (r >= 0)
        r = check(sched_getparam(caller->pid, &parameters));
    if (r >= 0)
        r = context->scheduler = check(sched_getscheduler(caller->pid));
    /* The raw call returns 20 minus the value, so that an error is no valid result. */
    if (r >= 0)
        r = check(syscall(SYS_getpriority, PRIO_PROCESS, caller->pid));
    if (r >= 0 && pidfd_has_ended(caller->pidfd))
        r = -ESRCH;
    if (r < 0)
        return error_set_errno(error, r, "cannot read the limits of the calling process %d",
                               (int)caller->pid);

    context->nice = 20 - r;
    context->scheduler_priority = parameters.sched_priority;
    if (context->scheduler & SCHED_RESET_ON_FORK)
        reset_scheduling(context);
    context->oom_score_adjust = (int32_t)strtol(oom, NULL, 10);
    context->io_priority = check(syscall(SYS_ioprio_get, IOPRIO_WHO_PROCESS, caller->pid));
    context->io_priority = MAX(context->io_priority, 0);
    if (sched_getaffinity(caller->pid, sizeof(context->affinity), (cpu_set_t *)context->affinity) < 0)
        memset(context->affinity, 0, sizeof(context->affinity));
    return 0;
}
