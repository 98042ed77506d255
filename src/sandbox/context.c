/* What a program inherits from its caller: limits, scheduling, the working directory and the umask. */
#include <limits.h>
#include <sched.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/file.h"
#include "base/proc.h"
#include "base/text.h"
#include "sandbox/steps.h"

#define IOPRIO_WHO_PROCESS 1
#define LOGIN_UID_FILE "/proc/self/loginuid"
#define OOM_SCORE_FILE "/proc/self/oom_score_adj"

/* Room to move every descriptor of a plan out of the way. */
#define WORKING_DESCRIPTORS 1024
/* execve() leaves at least this much room below the stack, whatever the limit is at the time. */
#define STACK_GAP_MIN (UINT64_C(128) << 20)

static const char *const limit_names[RLIM_NLIMITS] = {
    [RLIMIT_CPU] = "CPU",           [RLIMIT_FSIZE] = "FSIZE",
    [RLIMIT_DATA] = "DATA",         [RLIMIT_STACK] = "STACK",
    [RLIMIT_CORE] = "CORE",         [RLIMIT_RSS] = "RSS",
    [RLIMIT_NPROC] = "NPROC",       [RLIMIT_NOFILE] = "NOFILE",
    [RLIMIT_MEMLOCK] = "MEMLOCK",   [RLIMIT_AS] = "AS",
    [RLIMIT_LOCKS] = "LOCKS",       [RLIMIT_SIGPENDING] = "SIGPENDING",
    [RLIMIT_MSGQUEUE] = "MSGQUEUE", [RLIMIT_NICE] = "NICE",
    [RLIMIT_RTPRIO] = "RTPRIO",     [RLIMIT_RTTIME] = "RTTIME",
};

int prepare_context(Specialization *s, Error *error) {
    Context *now = &s->prepared->context;

    for (int i = 0; i < RLIM_NLIMITS; i++) {
        struct rlimit limit;
        if (getrlimit(i, &limit) < 0)
            return error_set_errno(error, errno, "cannot read Limit%s", limit_names[i]);
        now->limits[i] = (Limit){ limit.rlim_cur, limit.rlim_max };
    }

    /* What cannot be read gets a value that no plan has, so it is set in any case. */
    struct sched_param parameters = {};
    errno = 0;
    now->nice = getpriority(PRIO_PROCESS, 0);
    if (errno != 0)
        now->nice = INT32_MIN;
    now->scheduler = sched_getparam(0, &parameters) < 0 ? -1 : sched_getscheduler(0);
    now->scheduler_priority = parameters.sched_priority;
    now->io_priority = (int32_t)syscall(SYS_ioprio_get, IOPRIO_WHO_PROCESS, 0);
    (void)sched_getaffinity(0, sizeof(now->affinity), (cpu_set_t *)now->affinity);

    _cleanup_free_ char *text = NULL;
    now->oom_score_adjust = file_read(AT_FDCWD, OOM_SCORE_FILE, 64, &text, NULL) < 0
                                ? INT32_MIN
                                : (int32_t)strtol(text, NULL, 10);
    return 0;
}

int write_own_file(const Specialization *s, const char *path, const char *text) {
    int r = file_write(AT_FDCWD, path, text);
    if (r != -EACCES || s->prepared->privileged || s->prepared->identity.uid == 0)
        return r;

    /* For this moment the user's other processes can reach into this one. It is confined already, or else its
     * whole instance belongs to that user. */
    if (prctl(PR_SET_DUMPABLE, 1, 0, 0, 0) < 0)
        return negative_errno();
    r = file_write(AT_FDCWD, path, text);
    return prctl(PR_SET_DUMPABLE, 0, 0, 0, 0) < 0 ? negative_errno() : r;
}

/* For what is merely inherited: the keeper's spare could do no better, so this one goes on without. */
static bool may_fall_short(const Specialization *s, int code) {
    return (s->by_exec || s->prepared->privileged) && (code == -EPERM || code == -EACCES || code == -EINVAL);
}

static int set_limit(Specialization *s, int resource, Limit limit) {
    Limit *now = &s->prepared->context.limits[resource];
    if (now->soft == limit.soft && now->hard == limit.hard)
        return 0;
    if (setrlimit(resource, &(struct rlimit){ limit.soft, limit.hard }) < 0)
        return negative_errno();
    *now = limit;
    return 0;
}

static int raise_limit(Specialization *s, int resource, Limit least) {
    Limit now = s->prepared->context.limits[resource];
    return set_limit(s, resource, (Limit){ MAX(now.soft, least.soft), MAX(now.hard, least.hard) });
}

static int check_address_space(Specialization *s, Error *error) {
    const Limit *wanted = s->plan->context.limits;
    if (wanted[RLIMIT_AS].soft < s->prepared->address_space)
        return error_set(error, ENOMEM,
                         "the zygote's address space is already larger than LimitAS (ulimit -v)");
    if (wanted[RLIMIT_STACK].soft > MAX(s->prepared->context.limits[RLIMIT_STACK].soft, STACK_GAP_MIN))
        return error_set(error, ENOMEM, "the zygote has no room for a stack of LimitSTACK (ulimit -s)");
    return 0;
}

static int make_room_for_descriptors(Specialization *s, Error *error) {
    uint64_t needed = 0, hard = s->prepared->context.limits[RLIMIT_NOFILE].hard;
    for (size_t i = 0; i < s->plan->n_fds; i++)
        if (s->plan->fd_numbers[i] >= 0)
            needed = MAX(needed, (uint64_t)s->plan->fd_numbers[i] + 1);

    uint64_t room = MAX(needed, MIN(hard, WORKING_DESCRIPTORS));
    int r = raise_limit(s, RLIMIT_NOFILE, (Limit){ room, room });
    if (r < 0)
        return error_set_errno(error, r, "cannot raise LimitNOFILE for descriptor %d", (int)needed - 1);
    return 0;
}

int step_raise_limits(Specialization *s, Error *error) {
    int r = s->by_exec ? 0 : check_address_space(s, error);
    if (r < 0)
        return decline(s, r);

    for (int i = 0; i < RLIM_NLIMITS; i++) {
        Limit wanted = s->plan->context.limits[i];
        r = raise_limit(s, i, wanted);
        if (r < 0 && !(s->plan->required_limits & 1U << i) && may_fall_short(s, r)) {
            wanted.hard = MIN(wanted.hard, s->prepared->context.limits[i].hard);
            wanted.soft = MIN(wanted.soft, wanted.hard);
            r = raise_limit(s, i, wanted);
        }
        if (r < 0)
            return decline_if_unprivileged(
                s, error_set_errno(error, r, "cannot raise Limit%s above the service's own", limit_names[i]));
        s->prepared->final_limits[i] = wanted;
    }

    r = make_room_for_descriptors(s, error);
    return r < 0 ? decline_if_unprivileged(s, r) : 0;
}

int step_limits(Specialization *s, Error *error) {
    for (int i = 0; i < RLIM_NLIMITS; i++) {
        int r = set_limit(s, i, s->prepared->final_limits[i]);
        if (r < 0)
            return error_set_errno(error, r, "cannot set Limit%s", limit_names[i]);
    }
    return 0;
}

static int set_nice(const Specialization *s, const Context *now, const Context *wanted) {
    return now->nice == wanted->nice ? 0 : check(setpriority(PRIO_PROCESS, 0, wanted->nice));
}

static int set_scheduler(const Specialization *s, const Context *now, const Context *wanted) {
    if (now->scheduler == wanted->scheduler && now->scheduler_priority == wanted->scheduler_priority)
        return 0;
    return check(
        sched_setscheduler(0, wanted->scheduler, &(struct sched_param){ wanted->scheduler_priority }));
}

static int set_affinity(const Specialization *s, const Context *now, const Context *wanted) {
    static const uint8_t unset[sizeof(wanted->affinity)];
    if (memcmp(wanted->affinity, unset, sizeof(unset)) == 0 ||
        memcmp(wanted->affinity, now->affinity, sizeof(unset)) == 0)
        return 0;
    return check(sched_setaffinity(0, sizeof(wanted->affinity), (const cpu_set_t *)wanted->affinity));
}

/* Class "none" follows the nice value. Some kernels report a level with it that they would not accept. */
static int32_t plain_io_priority(int32_t priority) {
    return priority >> 13 == 0 ? 0 : priority;
}

static int set_io_priority(const Specialization *s, const Context *now, const Context *wanted) {
    int32_t priority = plain_io_priority(wanted->io_priority);
    if (plain_io_priority(now->io_priority) == priority)
        return 0;
    return check(syscall(SYS_ioprio_set, IOPRIO_WHO_PROCESS, 0, priority));
}

static int set_oom_score(const Specialization *s, const Context *now, const Context *wanted) {
    if (now->oom_score_adjust == wanted->oom_score_adjust)
        return 0;
    char text[16];
    (void)snprintf(text, sizeof(text), "%d", wanted->oom_score_adjust);
    return write_own_file(s, OOM_SCORE_FILE, text);
}

static int set_login_uid(const Specialization *s, const Context *now, const Context *wanted) {
    char text[16];

    if (wanted->login_uid == 0 || wanted->login_uid == process_login_uid(getpid()))
        return 0;
    (void)snprintf(text, sizeof(text), "%u", wanted->login_uid - 1);
    return write_own_file(s, LOGIN_UID_FILE, text);
}

int step_scheduling(Specialization *s, Error *error) {
    static const struct {
        const char *what;
        int (*set)(const Specialization *s, const Context *now, const Context *wanted);
    } settings[] = {
        { "nice value", set_nice },         { "scheduling policy", set_scheduler },
        { "CPU affinity", set_affinity },   { "I/O priority", set_io_priority },
        { "oom_score_adj", set_oom_score }, { "audit login uid", set_login_uid },
    };

    for (size_t i = 0; i < ELEMENTSOF(settings); i++) {
        bool required = settings[i].set == set_nice && s->plan->required_nice;
        int r = settings[i].set(s, &s->prepared->context, &s->plan->context);
        if (r < 0 && (required || !may_fall_short(s, r)))
            return decline_if_unprivileged(s,
                                           error_set_errno(error, r, "cannot set the %s", settings[i].what));
    }
    return 0;
}

/* A program may inherit a working directory that it could not enter, so this is done with privilege. That
 * gives nothing away: the caller holds the descriptor, and each lookup from there is checked. */
int step_inherit_directory(Specialization *s, Error *error) {
    int *fd = specialization_fd(s, PLAN_FD_CWD);
    if (!fd)
        return 0;
    int r = check(fchdir(*fd));
    s->prepared->directory_denied = r == -EACCES && s->prepared->privileged;
    if (r < 0 && !s->prepared->directory_denied)
        return decline_if_unprivileged(s, error_set_errno(error, r, "cannot enter the working directory"));
    if (!isolation_needs_mounts(&s->plan->isolation))
        return 0;

    char path[PATH_MAX];
    if (s->prepared->directory_denied)
        r = fd_describe(*fd, path, sizeof(path));
    else if (!getcwd(path, sizeof(path)))
        r = negative_errno();
    if (r >= 0)
        r = text_replace(&s->prepared->directory, path);
    return r < 0 ? error_set_errno(error, r, "cannot find the path of the working directory") : 0;
}

/* FUSE, and NFS with root_squash, let the user in where they keep root out. */
int step_retry_directory(Specialization *s, Error *error) {
    if (s->prepared->directory_denied && !s->prepared->directory &&
        fchdir(*specialization_fd(s, PLAN_FD_CWD)) < 0)
        return error_set_errno(error, errno, "cannot enter the working directory");
    return 0;
}

/* A directory that was entered before the mounts were made would still show what they cover. */
int step_directory(Specialization *s, Error *error) {
    const char *path = specialization_fd(s, PLAN_FD_CWD) ? s->prepared->directory : s->plan->cwd ?: "/";

    if (path && path[0] != '/')
        return error_set(error, EINVAL, "the working directory %s is not an absolute path", path);
    if (path && chdir(path) < 0)
        return error_set_errno(error, errno, "cannot enter the working directory %s%s", path,
                               isolation_needs_mounts(&s->plan->isolation)
                                   ? " inside the sandbox (start from a folder that it shows)"
                                   : "");
    umask(s->plan->context.umask);

    /* A fork is loaded already, but must not run where execve() would not find it. */
    const char *program = s->plan->path;
    if (!s->by_exec && isolation_needs_mounts(&s->plan->isolation) && program && strchr(program, '/') &&
        access(program, X_OK) < 0)
        return decline(s, error_set_errno(error, errno, "cannot reach %s inside the sandbox", program));
    return 0;
}
