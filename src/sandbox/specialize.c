#include "sandbox/specialize.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/file.h"
#include "base/proc.h"
#include "protocol/message.h"
#include "sandbox/leader.h"
#include "sandbox/steps.h"

static int read_cgroup(Prepared *prepared, Error *error) {
    _cleanup_free_ char *text = NULL;
    int r = file_read(AT_FDCWD, "/proc/self/cgroup", 1 << 20, &text, NULL);
    if (r == -ENOENT)
        return 0;
    if (r < 0)
        return error_set_errno(error, r, "cannot read /proc/self/cgroup");

    const char *line = startswith(text, "0::") ? text : strstr(text, "\n0::");
    if (!line)
        return 0;
    line = strstr(line, "::") + 2;
    prepared->cgroup = strndup(line, strcspn(line, "\n"));
    return prepared->cgroup ? 0 : error_set_oom(error);
}

static int prepare_process(Specialization *s, Error *error) {
    _cleanup_free_ char *stat = NULL;
    uint64_t n_threads;
    int r = file_read(AT_FDCWD, "/proc/self/stat", 4096, &stat, NULL);
    if (r >= 0)
        r = file_stat_column(stat, STAT_THREADS, &n_threads);
    if (r < 0)
        return error_set_errno(error, r, "cannot read /proc/self/stat");

    /* Capabilities, labels and namespaces are a thread's own: a second thread would keep the zygote's. */
    if (n_threads != 1)
        return error_set(error, EBUSY, "the spare has %u threads; a fork handler of the preload starts them",
                         (unsigned)n_threads);

    if (setsid() < 0 && getsid(0) != getpid())
        return error_set_errno(error, errno, "cannot start a session");

    r = read_cgroup(s->prepared, error);
    return r < 0 || s->by_exec ? r : prepare_name(s, stat, error);
}

int specialize_prepare(Specialization *s, Error *error) {
    static Step *const parts[] = { prepare_process, prepare_credentials, prepare_context, prepare_signals };

    s->failed_step = "prepare";
    s->prepared = calloc(1, sizeof(*s->prepared));
    if (!s->prepared)
        return error_set_oom(error);

    for (size_t i = 0; i < ELEMENTSOF(parts); i++) {
        int r = parts[i](s, error);
        if (r < 0)
            return decline(s, r);
    }
    s->failed_step = NULL;
    return 0;
}

static int step_cgroup(Specialization *s, Error *error) {
    if (s->plan->cgroup && !streq_null(s->plan->cgroup, s->prepared->cgroup))
        return error_set(error, EXDEV, "the spare is in cgroup %s, not in %s",
                         s->prepared->cgroup ?: "(none)", s->plan->cgroup);
    return 0;
}

static int step_adopt(Specialization *s, Error *error) {
    return s->adopt ? s->adopt(s, error) : 0;
}

static int step_dumpable(Specialization *s, Error *error) {
    if (prctl(PR_SET_DUMPABLE, 1, 0, 0, 0) < 0)
        return error_set_errno(error, errno, "cannot become dumpable");
    return 0;
}

static int load_filter_by_prctl(const struct sock_fprog *program, Error *error) {
    uint64_t n_threads = 0;

    /* It covers this thread alone. */
    if (process_stat_column(getpid(), STAT_THREADS, &n_threads) < 0 || n_threads != 1)
        return error_set(error, EBUSY, "cannot filter the system calls of all threads without seccomp()");
    if (prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, program, 0, 0) < 0)
        return error_set_errno(error, errno, "cannot load the system call filter");
    return 0;
}

static int step_seccomp(Specialization *s, Error *error) {
    const Plan *plan = s->plan;
    if (plan->n_filter == 0)
        return 0;
    if (plan->n_filter > BPF_MAXINSNS)
        return error_set(error, E2BIG, "the system call filter has more than %d instructions", BPF_MAXINSNS);

    /* TSYNC covers any thread that the runtime's step has started. Without SPEC_ALLOW, Linux before 5.16
     * would slow the program down with mitigations that a direct run does not have. */
    unsigned flags = SECCOMP_FILTER_FLAG_TSYNC | SECCOMP_FILTER_FLAG_TSYNC_ESRCH |
                     SECCOMP_FILTER_FLAG_SPEC_ALLOW | (plan->filter_logs ? SECCOMP_FILTER_FLAG_LOG : 0);
    int *client = specialization_fd(s, PLAN_FD_REFUSALS);
    flags |= client ? SECCOMP_FILTER_FLAG_NEW_LISTENER : 0;
    struct sock_fprog program = { (unsigned short)plan->n_filter, (struct sock_filter *)plan->filter };
    if (plan->filter_by_prctl)
        return load_filter_by_prctl(&program, error);

    int r = check(syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, flags, &program));
    if (r < 0)
        return error_set_errno(error, r, "cannot load the system call filter%s",
                               client ? " in the form that --explain needs" : "");
    if (!client)
        return 0;

    /* Whoever holds the listener can let refused calls through, so the program must not keep it. */
    _cleanup_close_ int listener = r;
    const MessageHeader header = { .version = MESSAGE_VERSION };
    (void)message_send_part(*client, &header, sizeof(header), &listener, 1, MSG_DONTWAIT);
    return 0;
}

static int step_job_control(Specialization *s, Error *error) {
    const int *terminal = specialization_fd(s, PLAN_FD_TERMINAL),
              *link = specialization_fd(s, PLAN_FD_LEADER);

    if (s->plan->job_control && terminal)
        leader_split(*terminal, link ? *link : -1, !s->by_exec);
    fd_close_many(s->fds, s->plan->n_fds);
    return 0;
}

/* When a step is left out. */
enum {
    NOT_BY_EXEC = 1 << 0, /* execve() does it */
    NOT_FOR_PRIVILEGED_ZYGOTE = 1 << 1,
    NOT_FOR_ZYGOTE = 1 << 2,
};

static const struct {
    const char *name;
    Step *run;
    unsigned unless;
} steps[] = {
    /* With the zygote's authority. The guard uid stays until "uid", so nobody can signal the spare. */
    { "cgroup", step_cgroup },
    { "raise-limits", step_raise_limits },
    { "scheduling", step_scheduling },
    { "inherit-directory", step_inherit_directory },
    { "groups", step_groups, NOT_FOR_PRIVILEGED_ZYGOTE },
    { "gid", step_gid, NOT_FOR_PRIVILEGED_ZYGOTE },
    { "namespaces", step_namespaces },
    { "bounding-set", step_bounding_set, NOT_FOR_PRIVILEGED_ZYGOTE },
    { "securebits", step_securebits, NOT_FOR_PRIVILEGED_ZYGOTE },
    { "uid", step_uid },
    { "capabilities", step_capabilities, NOT_FOR_PRIVILEGED_ZYGOTE },

    /* With the program's. A label comes before no_new_privs, which would narrow the choice. */
    { "label", step_label },
    { "no-new-privs", step_no_new_privs, NOT_FOR_PRIVILEGED_ZYGOTE },
    { "verify", step_verify, NOT_FOR_PRIVILEGED_ZYGOTE },
    { "inherit-directory", step_retry_directory },
    { "descriptors", step_descriptors },
    { "kept-files", step_kept_files },
    { "directory", step_directory }, /* once /proc/self/fd leads to nothing of the zygote's */
    { "name", step_name, NOT_BY_EXEC },
    { "signal-actions", step_signal_actions },
    { "runtime", step_adopt },

    /* Nothing declines from here on, so a second try never finds the terminal taken. The limits come late
     * because the steps above need descriptors and memory that the program may not have. */
    { "terminal", step_terminal },
    { "limits", step_limits },
    { "dumpable", step_dumpable, NOT_BY_EXEC },
    { "seccomp", step_seccomp, NOT_FOR_ZYGOTE },
    { "prelude", step_prelude },
    { "job-control", step_job_control },
    { "signal-mask", step_signal_mask },
};

int specialize(Specialization *s, Error *error) {
    uint32_t role = s->plan->role;
    unsigned facts = (s->by_exec ? NOT_BY_EXEC : 0) |
                     (role == PLAN_ROLE_PRIVILEGED_ZYGOTE ? NOT_FOR_PRIVILEGED_ZYGOTE | NOT_FOR_ZYGOTE : 0) |
                     (role == PLAN_ROLE_USER_ZYGOTE ? NOT_FOR_ZYGOTE : 0);

    for (size_t i = 0; i < ELEMENTSOF(steps); i++) {
        if (steps[i].unless & facts)
            continue;
        int r = steps[i].run(s, error);
        if (r < 0) {
            s->failed_step = steps[i].name;
            return r;
        }
    }

    free(s->prepared->identity.groups);
    free(s->prepared->cgroup);
    free(s->prepared->directory);
    free(TAKE_PTR(s->prepared));
    return 0;
}

int specialize_guard(bool stays_visible, Error *error) {
    Capabilities capabilities;
    int r = capabilities_get(&capabilities);
    if (r < 0)
        return error_set_errno(error, r, "cannot read the capabilities");

    /* EINVAL is a user namespace that does not map the uid. */
    if (geteuid() == 0 && capabilities_allow(&capabilities, CAPABILITY(CAP_SETUID)) &&
        setresuid(GUARD_UID, 0, GUARD_UID) < 0 && errno != EINVAL)
        return error_set_errno(error, errno, "cannot take the guard uid %d", GUARD_UID);

    if (!stays_visible && prctl(PR_SET_DUMPABLE, 0, 0, 0, 0) < 0)
        return error_set_errno(error, errno, "cannot stop being dumpable");
    return 0;
}
