#include "observer/tracer.h"

#include <linux/audit.h>
#include <linux/sched.h>
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

#include "observer/judge.h"
#include "observer/tracee.h"
#include "sandbox/authority.h"

#define OPTIONS                                                                                              \
    (PTRACE_O_EXITKILL | PTRACE_O_TRACESYSGOOD | PTRACE_O_TRACEEXEC | PTRACE_O_TRACECLONE |                  \
     PTRACE_O_TRACEFORK | PTRACE_O_TRACEVFORK)
#define SYSCALL_STOP (SIGTRAP | 0x80)
/* The results of an interrupted call, which only a tracer sees. With the second, SA_RESTART has no effect. */
#define ERESTARTSYS 512
#define ERESTARTNOHAND 514

typedef enum Role {
    ROLE_UNKNOWN, /* it has stopped before its parent's event */
    ROLE_LOAD,
    ROLE_ASIDE, /* it runs only our code: the template, and a twin before it begins */
} Role;

typedef struct Tracee {
    Thread thread;
    Runner runner;
    Role role;
} Tracee;

#define TRACEE_FOREACH(tracee, tracer) LIST_FOREACH(Tracee, tracee, &(tracer)->turns.runners, runner.link)

static Tracee *find_or_add(Tracer *tracer, pid_t tid) {
    Tracee *tracee = hashmap_get(&tracer->tracees, (uint64_t)tid);
    if (tracee)
        return tracee;
    if (!(tracee = calloc(1, sizeof(*tracee))) || hashmap_put(&tracer->tracees, (uint64_t)tid, tracee) < 0) {
        free(tracee);
        return NULL;
    }
    tracee->thread.tid = tracee->runner.tid = tid;
    return tracee;
}

static void forget(Tracer *tracer, pid_t tid) {
    Tracee *tracee = hashmap_remove(&tracer->tracees, (uint64_t)tid);
    if (tracee)
        turns_remove(&tracer->turns, &tracee->runner);
    free(tracee);
}

static void admit(Tracer *tracer, Tracee *tracee) {
    tracee->role = ROLE_LOAD;
    tracee->thread.in_zygote = tgkill(tracer->load.pid, tracee->thread.tid, 0) == 0;
    turns_add(&tracer->turns, &tracee->runner);
    turns_give(&tracer->turns, &tracee->runner);
}

static int check_step(Tracer *tracer) {
    bool has_other_processes = false;

    TRACEE_FOREACH(tracee, tracer)
    has_other_processes |= !tracee->thread.in_zygote;
    return judge_checkpoint(&tracer->load, has_other_processes);
}

/* The first thread tells how far it has come by changing the notes and then making a call. Returns whether
 * this is such a call. */
static int on_progress(Tracer *tracer) {
    const Notes *notes = tracer->load.notes;
    const uint32_t n_stops = notes->pairing.n_stops, n_checkpoints = notes->n_checkpoints;
    const bool has_stopped = n_stops != tracer->n_stops;

    int r = n_checkpoints != tracer->n_checkpoints ? check_step(tracer) : 0;
    tracer->n_checkpoints = n_checkpoints;
    tracer->n_stops = n_stops;
    if (r >= 0 && notes->pairing.is_splitting && !tracer->is_split) {
        tracer->is_split = true;
        tracer->turns.n_calls = tracer->turns.n_all_calls = 0;
        r = tracer->hooks->split(tracer);
    }
    if (has_stopped) {
        draws_on_stop(&tracer->draws, &tracer->load);
        tracer->hooks->event(tracer, NULL, 0);
    }
    return r < 0 ? r : has_stopped;
}

static int on_entry(Tracer *tracer, Thread *thread, const struct __ptrace_syscall_info *info) {
    Load *load = &tracer->load;

    int r = thread->tid == load->pid ? on_progress(tracer) : 0;
    if (r < 0)
        return r;
    if (!(thread->call = call_find(info->arch, info->entry.nr)))
        return error_set_oom(&load->refusal);
    thread->yields =
        r == 0 && (streq(thread->call->name, "sched_yield") || strstr(thread->call->name, "nanosleep"));
    thread->word_size = info->arch & __AUDIT_ARCH_64BIT ? sizeof(uint64_t) : sizeof(uint32_t);
    thread->stack = info->stack_pointer;
    for (size_t i = 0; i < ELEMENTSOF(thread->arguments); i++)
        thread->arguments[i] =
            thread->word_size == sizeof(uint32_t) ? (uint32_t)info->entry.args[i] : info->entry.args[i];

    r = judge_entry(load, thread);
    if (r < 0)
        return r;
    draws_on_entry(&tracer->draws, thread);
    return pinning_on_entry(&tracer->pinning, load, thread);
}

/* Returns a RunnerState. */
static int on_call(Tracer *tracer, Thread *thread, Runner *runner) {
    Load *load = &tracer->load;
    struct __ptrace_syscall_info info = {};

    /* A thread that was killed meanwhile makes no call. */
    if (ptrace(PTRACE_GET_SYSCALL_INFO, thread->tid, sizeof(info), &info) < 0)
        return errno == ESRCH ? RUNNER_IN_CALL
                              : error_set_errno(&load->refusal, errno, "cannot observe a system call");
    if (info.op == PTRACE_SYSCALL_INFO_ENTRY) {
        int r = on_entry(tracer, thread, &info);
        runner->expiry_usec = thread->expiry_usec;
        return r ?: RUNNER_IN_CALL;
    }
    if (info.op != PTRACE_SYSCALL_INFO_EXIT)
        return error_set(&load->refusal, EIO, "cannot observe a system call");
    /* We attach in the middle of a call, and a twin begins in one. */
    if (!thread->call)
        return RUNNER_RUNNING;

    /* The wait ends as it would have with its timeout, whether we have interrupted it or a signal has. */
    if (runner->expiry_usec != 0 && info.exit.rval == -ERESTARTSYS)
        (void)tracee_set_result(thread->tid, (uint64_t)(runner->has_expired ? -ETIMEDOUT : -ERESTARTNOHAND));
    runner->expiry_usec = runner->has_expired = 0;

    const int64_t result = info.exit.is_error ? -1 : info.exit.rval;
    int source = draws_on_exit(&tracer->draws, load, thread, result);
    if (source >= 0)
        tracer->hooks->event(tracer, thread, (Source)source);
    pinning_on_exit(&tracer->pinning, thread);
    return judge_exit(load, thread, result) ?: thread->yields ? RUNNER_YIELDING : RUNNER_RUNNING;
}

static int on_new_program(Tracer *tracer, Thread *thread) {
    unsigned long former_tid = (unsigned long)thread->tid;
    struct __ptrace_syscall_info info = {};
    (void)tracee_control(PTRACE_GETEVENTMSG, thread->tid, (uintptr_t)&former_tid);

    /* A thread other than the first takes over the pid. */
    const Tracee *former = hashmap_get(&tracer->tracees, former_tid);
    if (former && former->thread.tid != thread->tid) {
        pid_t tid = thread->tid;
        *thread = former->thread;
        thread->tid = tid;
        forget(tracer, (pid_t)former_tid);
    }
    if (!thread->in_zygote && ptrace(PTRACE_GET_SYSCALL_INFO, thread->tid, sizeof(info), &info) > 0)
        clocks_hide_vdso(thread->tid, info.stack_pointer,
                         info.arch & __AUDIT_ARCH_64BIT ? sizeof(uint64_t) : sizeof(uint32_t));
    return judge_new_program(&tracer->load, thread) ?: RUNNER_IN_CALL;
}

static void note_stack(Tracer *tracer, const Thread *parent) {
    /* The arguments of clone() have their order by architecture. On each, the TLS is the higher of the two.
     */
    struct clone_args call = { .flags = thread_argument(parent, 1),
                               .stack = thread_argument(parent, 2),
                               .tls = MAX(thread_argument(parent, 4), thread_argument(parent, 5)) };

    if (streq(parent->call->name, "clone3"))
        (void)tracee_read(parent->tid, call.flags, &call, CLONE_ARGS_SIZE_VER0);
    if (parent->in_zygote && (call.flags & CLONE_THREAD))
        buffer_append(&tracer->stacks, &(Range){ call.stack, call.tls }, sizeof(Range));
}

static int on_birth(Tracer *tracer, const Tracee *parent) {
    unsigned long tid = 0;

    if (tracee_control(PTRACE_GETEVENTMSG, parent->thread.tid, (uintptr_t)&tid) < 0)
        return 0;
    Tracee *child = find_or_add(tracer, (pid_t)tid);
    if (!child)
        return error_set_oom(&tracer->load.refusal);

    if (parent->role == ROLE_LOAD && !(tracer->load.notes->pairing.is_splitting && tracer->template == 0)) {
        note_stack(tracer, &parent->thread);
        draws_on_birth(&tracer->draws, (pid_t)tid);
        admit(tracer, child);
        return 0;
    }
    child->role = ROLE_ASIDE;
    if (child->runner.state == RUNNER_HELD)
        (void)tracee_control(PTRACE_SYSCALL, (pid_t)tid, 0);
    return 0;
}

static void begin_twin(Tracer *tracer, Tracee *tracee) {
    tracer->load.pid = tracee->thread.tid;
    tracer->n_checkpoints = tracer->load.notes->n_checkpoints;
    tracer->n_stops = tracer->load.notes->pairing.n_stops;
    tracer->stacks.size = tracer->turns.n_all_calls = 0;
    tracee->runner.state = RUNNER_RUNNING;
    admit(tracer, tracee);
    tracer->pinning = (Pinning){};
    pinning_start(&tracer->pinning, tracer->load.pid);
    tracer->hooks->event(tracer, NULL, 0);
}

static int on_stop(Tracer *tracer, Tracee *tracee, int status) {
    Pairing *pairing = &tracer->load.notes->pairing;
    const pid_t tid = tracee->thread.tid;
    const int event = status >> 16,
              signal = event == 0 && WSTOPSIG(status) != SYSCALL_STOP ? WSTOPSIG(status) : 0;
    int r = RUNNER_RUNNING;

    if (tracee->role == ROLE_ASIDE && tid == pairing->template_pid) {
        pairing->template_pid = 0;
        tracer->template = tracer->parked = tid;
        return 0;
    }
    if (tracee->role == ROLE_ASIDE && tid == pairing->twin_pid && tracer->load.pid == 0)
        begin_twin(tracer, tracee);

    if (event == PTRACE_EVENT_CLONE || event == PTRACE_EVENT_FORK || event == PTRACE_EVENT_VFORK)
        r = on_birth(tracer, tracee) ?: event == PTRACE_EVENT_VFORK ? RUNNER_IN_VFORK : RUNNER_IN_CALL;
    else if (tracee->role == ROLE_LOAD && WSTOPSIG(status) == SYSCALL_STOP)
        r = on_call(tracer, &tracee->thread, &tracee->runner);
    else if (tracee->role == ROLE_LOAD && event == PTRACE_EVENT_EXEC)
        r = on_new_program(tracer, &tracee->thread);
    /* Its tid may have gone without an end that we are told of. */
    else if (event == PTRACE_EVENT_EXEC)
        r = error_set(&tracer->load.refusal, EPERM, "the template of the twins has executed a program");
    if (r < 0)
        return r;

    if (tracee->role == ROLE_UNKNOWN)
        tracee->runner.state = RUNNER_HELD;
    else if (event == PTRACE_EVENT_STOP && WSTOPSIG(status) != SIGTRAP) {
        /* A process that a signal has stopped stays so until it is continued. */
        tracee->runner.state = RUNNER_IN_VFORK;
        (void)tracee_control(PTRACE_LISTEN, tid, 0);
    } else if (tracee->role == ROLE_ASIDE)
        (void)tracee_control(PTRACE_SYSCALL, tid, (uintptr_t)signal);
    else
        turns_resume(&tracer->turns, &tracee->runner, (RunnerState)r, signal);
    return 0;
}

/* Takes the threads of a load that is done out of the turns. Those other than the first are about to end. */
static void dismiss(Tracer *tracer) {
    TRACEE_FOREACH(tracee, tracer) {
        if (tracee->thread.tid != tracer->load.pid)
            turns_give(&tracer->turns, &tracee->runner);
        tracee->role = ROLE_ASIDE;
        turns_remove(&tracer->turns, &tracee->runner);
    }
}

typedef enum Outcome {
    OUTCOME_ZYGOTE_ENDED,
    OUTCOME_LOADED,
    OUTCOME_NONE,
} Outcome;

static int on_end(Tracer *tracer, pid_t tid) {
    Load *load = &tracer->load;
    char author[NOTES_AUTHOR_SIZE];

    forget(tracer, tid);
    if (tid == load->zygote)
        return OUTCOME_ZYGOTE_ENDED;
    if (tid == tracer->template)
        return error_set(&load->refusal, ECHILD, "cannot fork a twin to compare the load with");
    if (tid != load->pid)
        return OUTCOME_NONE;
    notes_name_author(load->notes, author);
    /* A file may have changed since the first load. */
    return error_set(&load->refusal, EAGAIN,
                     "%s fails when it is loaded again (with another time, process id and random numbers)",
                     author);
}

static int step(Tracer *tracer) {
    Load *load = &tracer->load;
    int status;

    pid_t tid = turns_wait(&tracer->turns, &status);
    if (tid < 0)
        return error_set_errno(&load->refusal, errno, "cannot wait for the load");
    if (!WIFSTOPPED(status))
        return on_end(tracer, tid);

    if (load->notes->abandoned)
        scratch_done(&load->scratch);
    if (tid == load->pid && WSTOPSIG(status) == SYSCALL_STOP && load->notes->finished) {
        int r = check_step(tracer) ?: pinning_end(&tracer->pinning, load);
        dismiss(tracer);
        return r ?: OUTCOME_LOADED;
    }
    Tracee *tracee = find_or_add(tracer, tid);
    return tracee ? on_stop(tracer, tracee, status) ?: OUTCOME_NONE : error_set_oom(&load->refusal);
}

int tracer_follow(Tracer *tracer) {
    int r;
    while ((r = step(tracer)) == OUTCOME_NONE)
        ;
    return r;
}

int tracer_await_template(Tracer *tracer) {
    Load *load = &tracer->load;
    int r = OUTCOME_NONE;

    if (!tracer->is_split)
        return error_set(&load->refusal, ECHILD, "the runtime has made no twin to compare the load with");
    if (load->pid != load->zygote && load->pid != 0)
        (void)kill(load->pid, SIGKILL);
    load->pid = 0;
    while (r == OUTCOME_NONE && tracer->parked == 0)
        r = step(tracer);
    return r == OUTCOME_NONE ? 1 : r;
}

int tracer_follow_twin(Tracer *tracer) {
    (void)tracee_control(PTRACE_SYSCALL, tracer->parked, 0);
    tracer->parked = 0;
    return tracer_follow(tracer);
}

void tracer_end_twins(Tracer *tracer) {
    /* As their tracer we are told of their ends, so the pids are still theirs. */
    if (hashmap_get(&tracer->tracees, (uint64_t)tracer->template))
        (void)kill(tracer->template, SIGKILL);
    if (tracer->load.pid != tracer->load.zygote && hashmap_get(&tracer->tracees, (uint64_t)tracer->load.pid))
        (void)kill(tracer->load.pid, SIGKILL);
}

void tracer_release(Tracer *tracer) {
    tracer->load.notes->released = true;
    (void)tracee_control(PTRACE_DETACH, tracer->load.zygote, 0);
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
int tracer_seize(Tracer *tracer, int notes, Error *error) {
    const pid_t pid = tracer->load.zygote;
    struct stat ours = {}, theirs = {};
    sigset_t stops;
    int status;

    sigemptyset(&stops);
    sigaddset(&stops, SIGCHLD);
    (void)sigprocmask(SIG_BLOCK, &stops, NULL);
    Tracee *tracee = find_or_add(tracer, pid);
    if (!tracee)
        return error_set_oom(error);
    admit(tracer, tracee);

    if (tracee_control(PTRACE_SEIZE, pid, 0) < 0)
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

    if (r >= 0 && (tracee_control(PTRACE_INTERRUPT, pid, 0) < 0 || waitpid(pid, &status, __WALL) < 0 ||
                   tracee_control(PTRACE_SETOPTIONS, pid, OPTIONS) < 0 ||
                   tracee_control(PTRACE_SYSCALL, pid, status >> 16 == 0 ? WSTOPSIG(status) : 0) < 0))
        r = negative_errno();
    if (r < 0)
        return error_set_errno(error, r, "cannot trace the load");
    pinning_start(&tracer->pinning, pid);
    return 0;
}
