#include "sandbox/specialize.h"

#include <unistd.h>

#include "base/fd.h"
#include "base/file.h"
#include "base/proc.h"
#include "protocol/control.h"
#include "sandbox/leader.h"
#include "sandbox/pattern.h"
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
        return error_set(error, EBUSY, "the spare has %u threads; the preload has started them",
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

static int step_view(Specialization *s, Error *error) {
    int r = s->check_view ? s->check_view(s, error) : 0;
    return r < 0 ? decline(s, r) : 0;
}

static int step_adopt(Specialization *s, Error *error) {
    return s->adopt ? s->adopt(s, error) : 0;
}

/* Only once it is fully confined, since the user's other programs can then see its view and write to it. */
static int step_dumpable(Specialization *s, Error *error) {
    if (prctl(PR_SET_DUMPABLE, 1, 0, 0, 0) < 0)
        return decline(s, error_set_errno(error, errno, "cannot become dumpable"));
    return 0;
}

/* The socket takes the place that the plan has kept for it. A child zygote shares its parent's warden. */
static int step_warden(Specialization *s, Error *error) {
    int *place = specialization_fd(s, ZYGOTE_WARDEN_FD);
    if (!place)
        return error_set(error, EINVAL, "the plan has no place for the warden");

    int fd = s->by_exec ? s->start_warden(s, error) : s->warden;
    s->pattern = pattern_free(s->pattern);
    if (fd < 0)
        return fd;
    fd_close(*place);
    *place = fd;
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
    NOT_BY_EXEC = 1 << 0,     /* execve() does it */
    NOT_IF_CONFINED = 1 << 1, /* the zygote has done it */
    NOT_UNLESS_CONFINED = 1 << 2,
    NOT_FOR_PROGRAM = 1 << 3,
    NOT_FOR_CHILD_ZYGOTE = 1 << 4, /* it stays as its parent is */
    NOT_FOR_SHARED_ZYGOTE = 1 << 5,
    NOT_IF_INHERITED = NOT_IF_CONFINED | NOT_FOR_CHILD_ZYGOTE,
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
    { "groups", step_groups, NOT_IF_INHERITED },
    { "gid", step_gid, NOT_IF_INHERITED },
    { "namespaces", step_namespaces, NOT_IF_INHERITED },
    { "namespaces", step_join_namespaces, NOT_UNLESS_CONFINED | NOT_FOR_CHILD_ZYGOTE },
    { "warden", step_warden, NOT_FOR_PROGRAM },
    { "bounding-set", step_bounding_set, NOT_IF_INHERITED | NOT_FOR_SHARED_ZYGOTE },
    { "securebits", step_securebits, NOT_IF_INHERITED },
    { "uid", step_uid, NOT_IF_INHERITED },
    { "capabilities", step_capabilities, NOT_FOR_CHILD_ZYGOTE },

    /* With the program's. A label comes before no_new_privs, which would narrow the choice. */
    { "label", step_label, NOT_IF_INHERITED },
    { "no-new-privs", step_no_new_privs, NOT_IF_INHERITED | NOT_FOR_SHARED_ZYGOTE },
    { "verify", step_verify, NOT_FOR_CHILD_ZYGOTE | NOT_FOR_SHARED_ZYGOTE },
    { "domain", step_domain, NOT_FOR_CHILD_ZYGOTE | NOT_FOR_SHARED_ZYGOTE },
    { "view", step_view, NOT_IF_INHERITED },
    { "inherit-directory", step_retry_directory },
    { "seccomp", step_repeat_seccomp, NOT_UNLESS_CONFINED | NOT_FOR_CHILD_ZYGOTE },
    { "descriptors", step_descriptors },
    { "kept-files", step_kept_files },
    { "directory", step_directory }, /* once /proc/self/fd leads to nothing of the zygote's */
    { "name", step_name, NOT_BY_EXEC },
    { "signal-actions", step_signal_actions },
    { "runtime", step_adopt },

    /* These come late because a second try would find the terminal taken, and because the steps above need
     * descriptors and memory that the program may not have. */
    { "terminal", step_terminal },
    { "limits", step_limits },
    { "seccomp", step_seccomp, NOT_IF_INHERITED | NOT_FOR_SHARED_ZYGOTE },
    { "dumpable", step_dumpable, NOT_BY_EXEC },
    { "prelude", step_prelude },
    { "job-control", step_job_control },
    { "signal-mask", step_signal_mask },
};

int specialize_warden(Specialization *s, Error *error) {
    s->prepared->is_warden = true;

    int r = step_securebits(s, error);
    if (r >= 0)
        r = step_uid(s, error);
    if (r >= 0)
        r = step_capabilities(s, error);
    if (r >= 0 && s->plan->role != PLAN_ROLE_SHARED_ZYGOTE)
        r = step_no_new_privs(s, error);
    if (r >= 0 && prctl(PR_SET_DUMPABLE, 0, 0, 0, 0) < 0)
        return error_set_errno(error, errno, "cannot stop being dumpable");
    return r;
}

int specialize(Specialization *s, Error *error) {
    uint32_t role = s->plan->role;
    unsigned facts = (s->by_exec ? NOT_BY_EXEC : 0) |
                     (s->is_confined ? NOT_IF_CONFINED : NOT_UNLESS_CONFINED) |
                     (role == PLAN_ROLE_PROGRAM ? NOT_FOR_PROGRAM
                      : s->by_exec              ? 0
                                                : NOT_FOR_CHILD_ZYGOTE) |
                     (role == PLAN_ROLE_SHARED_ZYGOTE ? NOT_FOR_SHARED_ZYGOTE : 0);

    for (size_t i = 0; i < ELEMENTSOF(steps); i++) {
        if (steps[i].unless & facts)
            continue;
        int r = steps[i].run(s, error);
        if (r < 0) {
            s->failed_step = steps[i].name;
            /* The sandbox may refuse what a step needs, and the keeper's spare is not in it yet. */
            return s->is_confined && steps[i].run != step_prelude ? decline(s, r) : r;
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
