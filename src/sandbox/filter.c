/* The system call filter.
 *
 * A confined zygote's filter passes each refused call to a listener, which the warden holds. If it answered
 * them itself, no later filter could show them to `zygote-run --explain`. */
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/proc.h"
#include "protocol/control.h"
#include "protocol/warden.h"
#include "sandbox/steps.h"

static int load_by_prctl(const struct sock_fprog *program, Error *error) {
    uint64_t n_threads = 0;

    /* It covers this thread alone. */
    if (process_stat_column(getpid(), STAT_THREADS, &n_threads) < 0 || n_threads != 1)
        return error_set(error, EBUSY, "cannot filter the system calls of all threads without seccomp()");
    if (prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, program, 0, 0) < 0)
        return error_set_errno(error, errno, "cannot load the system call filter");
    return 0;
}

/* Unless `taker` is negative, the filter's listener is sent to that socket. */
static int load(const Plan *plan, int taker, Error *error) {
    if (plan->n_filter == 0)
        return 0;
    if (plan->n_filter > BPF_MAXINSNS)
        return error_set(error, E2BIG, "the system call filter has more than %d instructions", BPF_MAXINSNS);

    /* TSYNC covers any thread that the runtime's step has started. Without SPEC_ALLOW, Linux before 5.16
     * would slow the program down with mitigations that a direct run does not have. */
    unsigned flags = SECCOMP_FILTER_FLAG_TSYNC | SECCOMP_FILTER_FLAG_TSYNC_ESRCH |
                     SECCOMP_FILTER_FLAG_SPEC_ALLOW | (plan->filter_logs ? SECCOMP_FILTER_FLAG_LOG : 0) |
                     (taker >= 0 ? SECCOMP_FILTER_FLAG_NEW_LISTENER : 0);
    struct sock_fprog program = { (unsigned short)plan->n_filter, (struct sock_filter *)plan->filter };
    if (plan->filter_by_prctl)
        return load_by_prctl(&program, error);

    int r = check(syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, flags, &program));
    if (r < 0)
        return error_set_errno(error, r, "cannot load the system call filter%s",
                               taker >= 0 ? " in the form that --explain needs" : "");
    if (taker < 0)
        return 0;

    /* Whoever holds the listener can let refused calls through, so the program must not keep it. */
    _cleanup_close_ int listener = r;
    const MessageHeader header = { .version = MESSAGE_VERSION, .type = WARDEN_LISTEN };
    r = message_send_part(taker, &header, sizeof(header), &listener, 1, MSG_DONTWAIT);
    return r < 0 && plan->role != PLAN_ROLE_PROGRAM ? error_set_errno(error, r, "cannot reach the warden")
                                                    : 0;
}

static int load_for_zygote(const Plan *plan, Error *error) {
    int r = plan->filter_by_prctl || plan->filter_logs ? -EBUSY : load(plan, ZYGOTE_WARDEN_FD, error);
    if (r != -EBUSY)
        return r;

    /* There can be no listener, as where a container's manager has one already. */
    struct sock_filter *code = (struct sock_filter *)plan->filter;
    for (size_t i = 0; i < plan->n_filter; i++)
        if (code[i].code == (BPF_RET | BPF_K) && code[i].k == SECCOMP_RET_USER_NOTIF)
            code[i].k = SECCOMP_RET_ERRNO | EPERM;
    return load(plan, -1, error);
}

int step_seccomp(Specialization *s, Error *error) {
    const int *client = specialization_fd(s, PLAN_FD_REFUSALS);
    return s->plan->role == PLAN_ROLE_PROGRAM ? load(s->plan, client ? *client : -1, error)
                                              : load_for_zygote(s->plan, error);
}

/* A program can outlive the warden, and its refused calls must fail in the same way after that. */
int step_repeat_seccomp(Specialization *s, Error *error) {
    const int *client = specialization_fd(s, PLAN_FD_REFUSALS);
    if (!client)
        return load(s->plan, -1, error);

    int r = message_send(s->warden, WARDEN_REPORT, NULL, NULL, client, 1);
    s->stale = r == -EPIPE || r == -ECONNRESET;
    return r < 0 ? error_set_errno(error, r, "cannot reach the zygote's warden") : 0;
}
