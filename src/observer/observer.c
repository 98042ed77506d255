#include "observer/observer.h"

#include <fcntl.h>
#include <linux/audit.h>
#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/list.h"
#include "observer/judge.h"
#include "observer/pinning.h"
#include "observer/tracee.h"
#include "sandbox/authority.h"

#define OPTIONS                                                                                              \
    (PTRACE_O_EXITKILL | PTRACE_O_TRACESYSGOOD | PTRACE_O_TRACEEXEC | PTRACE_O_TRACECLONE |                  \
     PTRACE_O_TRACEFORK | PTRACE_O_TRACEVFORK)
#define SYSCALL_STOP (SIGTRAP | 0x80)

typedef struct Tracee {
    Thread thread;
    List link;
} Tracee;

typedef struct Observer {
    Load load;
    List tracees;
    Hashmap by_tid;
    Pinning pinning;
    uint32_t n_checkpoints;
} Observer;

static long trace(enum __ptrace_request request, pid_t tid, uintptr_t data) {
    return ptrace(request, tid, NULL, (void *)data); /* NOLINT(performance-no-int-to-ptr) */
}

static Tracee *find_or_add(Observer *observer, pid_t tid) {
    Tracee *tracee = hashmap_get(&observer->by_tid, (uint64_t)tid);
    if (tracee)
        return tracee;
    if (!(tracee = calloc(1, sizeof(*tracee))) || hashmap_put(&observer->by_tid, (uint64_t)tid, tracee) < 0) {
        free(tracee);
        return NULL;
    }
    tracee->thread.tid = tid;
    tracee->thread.in_zygote = tgkill(observer->load.pid, tid, 0) == 0;
    list_append(&observer->tracees, &tracee->link);
    return tracee;
}

static void forget(Observer *observer, pid_t tid) {
    Tracee *tracee = hashmap_remove(&observer->by_tid, (uint64_t)tid);
    if (tracee)
        list_remove(&tracee->link);
    free(tracee);
}

static bool has_other_processes(const Observer *observer) {
    LIST_FOREACH(Tracee, tracee, &observer->tracees, link)
        if (!tracee->thread.in_zygote)
            return true;
    return false;
}

static int on_call(Observer *observer, Thread *thread) {
    Load *load = &observer->load;
    struct __ptrace_syscall_info info = {};

    /* A thread that was killed meanwhile makes no call. */
    if (ptrace(PTRACE_GET_SYSCALL_INFO, thread->tid, sizeof(info), &info) < 0)
        return errno == ESRCH ? 0 : error_set_errno(&load->refusal, errno, "cannot observe a system call");
    if (info.op == PTRACE_SYSCALL_INFO_EXIT) {
        pinning_on_exit(&observer->pinning, thread);
        return judge_exit(load, thread, info.exit.is_error ? -1 : info.exit.rval);
    }
    if (info.op != PTRACE_SYSCALL_INFO_ENTRY)
        return error_set(&load->refusal, EIO, "cannot observe a system call");

    if (thread->tid == load->pid && load->notes->n_checkpoints != observer->n_checkpoints) {
        observer->n_checkpoints = load->notes->n_checkpoints;
        int r = judge_checkpoint(load, has_other_processes(observer));
        if (r < 0)
            return r;
    }

    if (!(thread->call = call_find(info.arch, info.entry.nr)))
        return error_set_oom(&load->refusal);
    thread->word_size = info.arch & __AUDIT_ARCH_64BIT ? sizeof(uint64_t) : sizeof(uint32_t);
    thread->stack = info.stack_pointer;
    for (size_t i = 0; i < ELEMENTSOF(thread->arguments); i++)
        thread->arguments[i] =
            thread->word_size == sizeof(uint32_t) ? (uint32_t)info.entry.args[i] : info.entry.args[i];
    int r = judge_entry(load, thread);
    return r < 0 ? r : pinning_on_entry(&observer->pinning, load, thread);
}

static int on_new_program(Observer *observer, Thread *thread) {
    unsigned long former_tid = (unsigned long)thread->tid;
    (void)trace(PTRACE_GETEVENTMSG, thread->tid, (uintptr_t)&former_tid);

    /* A thread other than the first takes over the pid. */
    const Tracee *former = hashmap_get(&observer->by_tid, former_tid);
    if (former && former->thread.tid != thread->tid) {
        pid_t tid = thread->tid;
        *thread = former->thread;
        thread->tid = tid;
        forget(observer, (pid_t)former_tid);
    }
    return judge_new_program(&observer->load, thread);
}

/* Returns the signal to deliver, or a negative errno. */
static int on_stop(Observer *observer, pid_t tid, int status) {
    Tracee *tracee = find_or_add(observer, tid);
    if (!tracee)
        return error_set_oom(&observer->load.refusal);

    Thread *thread = &tracee->thread;
    if (WSTOPSIG(status) == SYSCALL_STOP)
        return on_call(observer, thread);
    if (status >> 16 == PTRACE_EVENT_EXEC)
        return on_new_program(observer, thread);
    return status >> 16 == 0 ? WSTOPSIG(status) : 0;
}

/* Lets go of the zygote, whose first thread is stopped. That goes last, so that it finds all done. */
static void release(Observer *observer) {
    const pid_t pid = observer->load.pid;
    int status;

    forget(observer, pid);
    LIST_FOREACH(Tracee, tracee, &observer->tracees, link) {
        pid_t tid = tracee->thread.tid;
        if (trace(PTRACE_INTERRUPT, tid, 0) == 0 && waitpid(tid, &status, __WALL) == tid &&
            WIFSTOPPED(status))
            (void)trace(PTRACE_DETACH, tid,
                        status >> 16 == 0 && WSTOPSIG(status) != SYSCALL_STOP ? WSTOPSIG(status) : 0);
    }
    observer->load.notes->released = true;
    (void)trace(PTRACE_DETACH, pid, 0);
}

/* Returns once the zygote has loaded or ended, and fails if the load must end. */
static int observe(Observer *observer) {
    Load *load = &observer->load;

    for (;;) {
        int status;
        pid_t tid = waitpid(-1, &status, __WALL);
        if (tid < 0)
            return error_set_errno(&load->refusal, errno, "cannot wait for the load");
        if (!WIFSTOPPED(status) && tid == load->pid)
            return 0;
        if (!WIFSTOPPED(status)) {
            forget(observer, tid);
            continue;
        }

        if (load->notes->abandoned)
            scratch_done(&load->scratch);
        if (tid == load->pid && WSTOPSIG(status) == SYSCALL_STOP && load->notes->finished) {
            int r = judge_checkpoint(load, has_other_processes(observer));
            if (r >= 0 && (r = pinning_end(&observer->pinning, load)) >= 0)
                release(observer);
            return r;
        }
        int r = on_stop(observer, tid, status);
        if (r < 0)
            return r;

        /* A process that a signal has stopped stays so until it is continued. */
        bool is_group_stop = status >> 16 == PTRACE_EVENT_STOP && WSTOPSIG(status) != SIGTRAP;
        (void)trace(is_group_stop ? PTRACE_LISTEN : PTRACE_SYSCALL, tid, (uintptr_t)r);
    }
}

/* The verdict holds only for callers who would load the same, so the traits go with it. */
static void report_refusal(const Load *load, int control) {
    ZygoteReport report = { .text = (char *)load->refusal.message };

    (void)notes_get_traits(load->notes, &report.traits, NULL);
    (void)message_send(control, ZYGOTE_REFUSED, zygote_report_fields, &report, NULL, 0);
    record_done(traits_fields, &report.traits);
}

static int refuse_tracing(int code, Error *error) {
    if (code == ENOMEM || code == ESRCH)
        return error_set_errno(error, code, "cannot trace the load");
    return error_set(
        error, EPERM,
        "ptrace() is forbidden here, so nothing can tell what a preload does; see `zygotectl doctor`");
}

/* The zygote may have been killed since it asked, and its pid be another's. So the process must show that it
 * has these notes before anything is done to it. Until then our end does it no harm. */
static int seize(pid_t pid, int notes, Error *error) {
    struct stat ours = {}, theirs = {};
    int status;

    if (trace(PTRACE_SEIZE, pid, 0) < 0)
        return refuse_tracing(errno, error);
    /* Only now, or the kernel would let a setuid program that the load runs have its privilege. To look at a
     * shared zygote takes this capability or all of its own, some of which would get us past a file's mode.
     */
    Capabilities sets = {};
    (void)capabilities_get(&sets);
    int r = capabilities_use(geteuid() == GUARD_UID && (sets.permitted & CAPABILITY(CAP_SYS_PTRACE))
                                 ? CAPABILITY(CAP_SYS_PTRACE)
                                 : UINT64_MAX);
    if (r >= 0)
        r = check(fstat(notes, &ours)) ?: tracee_stat_fd(pid, ZYGOTE_NOTES_FD, &theirs);
    if (r >= 0 && (ours.st_dev != theirs.st_dev || ours.st_ino != theirs.st_ino))
        r = -ESRCH;
    if (r >= 0 && !tracee_can_be_read(pid))
        return refuse_tracing(EPERM, error);

    if (r >= 0 && (trace(PTRACE_INTERRUPT, pid, 0) < 0 || waitpid(pid, &status, __WALL) < 0 ||
                   trace(PTRACE_SETOPTIONS, pid, OPTIONS) < 0 ||
                   trace(PTRACE_SYSCALL, pid, status >> 16 == 0 ? WSTOPSIG(status) : 0) < 0))
        r = negative_errno();
    return r < 0 ? error_set_errno(error, r, "cannot trace the load") : 0;
}

static int attach(Observer *observer, const int *fds, Error *error) {
    Load *load = &observer->load;

    if (fstat(fds[OBSERVE_INPUT], &load->input) < 0 || fstat(fds[OBSERVE_OUTPUT], &load->output) < 0 ||
        fd_close_others(fds, OBSERVE_INPUT) < 0 || capabilities_use(0) < 0 ||
        !(load->notes = notes_map(fds[OBSERVE_NOTES])) || !find_or_add(observer, load->pid))
        return error_set_errno(error, errno, "cannot start the observer");
    load->flags = load->notes->flags;
    load->may_execute = !load->notes->runtime_started;
    return seize(load->pid, fds[OBSERVE_NOTES], error);
}

_Noreturn void observer_run(pid_t zygote, const int fds[static OBSERVE_COUNT], const char *folder,
                            bool has_label) {
    Observer observer = {
        .load = { .pid = zygote, .libexec_folder = folder, .scratch.must_not_remove = has_label }
    };
    Error error;

    (void)prctl(PR_SET_NAME, "zygote-observer", 0, 0, 0);
    int r = attach(&observer, fds, &error);
    warden_answer(fds[OBSERVE_ANSWER], r < 0 ? &error : NULL, NULL, 0);
    if (r < 0)
        _exit(EXIT_FAILURE);
    fd_close(fds[OBSERVE_ANSWER]);

    pinning_start(&observer.pinning, zygote);
    r = observe(&observer);
    /* First, since zygoted kills the zygote's cgroup when it hears of a refusal. */
    load_done(&observer.load);
    if (r < 0)
        report_refusal(&observer.load, fds[OBSERVE_CONTROL]);
    _exit(r < 0 ? EXIT_FAILURE : EXIT_SUCCESS);
}
