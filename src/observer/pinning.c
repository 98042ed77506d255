#include "observer/pinning.h"

#include <sys/prctl.h>

static void pin(Pinning *pinning) {
    int cpu = sched_getcpu();
    cpu_set_t one;

    if (cpu < 0 || cpu >= CPU_SETSIZE || !CPU_ISSET((size_t)cpu, &pinning->original))
        return;
    CPU_ZERO(&one);
    CPU_SET((size_t)cpu, &one);
    pinning->is_pinned = sched_setaffinity(pinning->pid, sizeof(one), &one) == 0;
    if (pinning->is_pinned)
        (void)sched_setaffinity(0, sizeof(one), &one);
}

static int unpin(Pinning *pinning, Load *load) {
    if (!pinning->is_pinned)
        return 0;
    pinning->is_pinned = false;
    (void)sched_setaffinity(0, sizeof(cpu_set_t), &pinning->original);
    return sched_setaffinity(pinning->pid, sizeof(cpu_set_t), &pinning->original) < 0
               ? error_set_errno(&load->refusal, errno, "cannot give the zygote its CPU affinity back")
               : 0;
}

void pinning_start(Pinning *pinning, pid_t pid) {
    /* A filter may kill for sched_setaffinity(). */
    if (prctl(PR_GET_SECCOMP, 0, 0, 0, 0) != 0 ||
        sched_getaffinity(pid, sizeof(cpu_set_t), &pinning->original) < 0 ||
        CPU_COUNT(&pinning->original) < 2)
        return;
    pinning->pid = pid;
    pin(pinning);
}

int pinning_on_entry(Pinning *pinning, Load *load, Thread *thread) {
    const CallClass *class = thread->call->class;

    /* That file shows the affinity whenever it is read. */
    if (load->has_opened_status)
        return pinning_end(pinning, load);

    thread->needs_affinity = class->rule == CALL_CLONE || class->rule == CALL_FORK ||
                             (class->rule == CALL_ATTRIBUTE && class->detail == ATTRIBUTE_AFFINITY);
    pinning->n_calls += thread->needs_affinity;
    return thread->needs_affinity ? unpin(pinning, load) : 0;
}

void pinning_on_exit(Pinning *pinning, Thread *thread) {
    if (thread->needs_affinity && --pinning->n_calls == 0 && pinning->pid != 0)
        pin(pinning);
    thread->needs_affinity = false;
}

int pinning_end(Pinning *pinning, Load *load) {
    int r = unpin(pinning, load);
    pinning->pid = 0;
    return r;
}
