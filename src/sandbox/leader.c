#include "sandbox/leader.h"

#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <ucontext.h>
#include <unistd.h>
#if __has_include(<sys/rseq.h>)
#include <sys/rseq.h>
#endif

#include "base/raw-call.h"
#include "base/signal.h"
#include "protocol/plan.h"

#define RSEQ_SIZE_MIN 32U

typedef struct Leader {
    int terminal, link;
    pid_t self, program;
    pid_t foreground; /* the group that had the terminal before the leader took it */
} Leader;

/* The leader must not call into libc, whose state belongs to the program. */

static void give_terminal(const Leader *leader, pid_t group) {
    if (raw_call(SYS_ioctl, leader->terminal, TIOCSPGRP, (long)&group, 0) < 0)
        (void)raw_call(SYS_ioctl, leader->terminal, TIOCSPGRP, (long)&leader->program, 0);
}

static void follow_client(Leader *leader) {
    char place = 0;

    while (raw_call(SYS_read, leader->link, (long)&place, 1, 0) == 1) {
        pid_t group = leader->self;
        (void)raw_call(SYS_ioctl, leader->terminal, TIOCGPGRP, (long)&group, 0);
        if (group != leader->self)
            leader->foreground = group;
        give_terminal(leader, place == LEADER_FOREGROUND ? leader->foreground : leader->self);
    }
}

static void close_others(const Leader *leader) {
    const int kept[] = { MIN(leader->terminal, leader->link), MAX(leader->terminal, leader->link) };
    int first = 0;

    for (size_t i = 0; i < ELEMENTSOF(kept); i++) {
        if (kept[i] > first)
            (void)raw_call(SYS_close_range, first, kept[i] - 1, 0, 0);
        first = kept[i] + 1;
    }
    (void)raw_call(SYS_close_range, first, INT32_MAX, 0, 0);
}

/* The program can write to this process's stack, and may go on to confine itself further. So the leader gives
 * up all that it does not need. */
static bool confine(const Leader *leader) {
#define LOAD(member) BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, member))
#define SKIP_UNLESS(value, n) BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, (uint32_t)(value), 0, n)
#define ALLOW_IF(value) SKIP_UNLESS(value, 1), BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)
#define REFUSE BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM)
    /* clang-format off */
    struct sock_filter filter[] = {
        LOAD(arch), BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, NATIVE_ARCHITECTURE, 1, 0), REFUSE,
        LOAD(nr),
        ALLOW_IF(SYS_read), ALLOW_IF(SYS_write), ALLOW_IF(SYS_wait4), ALLOW_IF(SYS_exit_group),
        ALLOW_IF(SYS_rt_sigtimedwait), ALLOW_IF(SYS_rt_sigaction), ALLOW_IF(SYS_rt_sigprocmask),
        SKIP_UNLESS(SYS_ioctl, 6),
            LOAD(args[1]), ALLOW_IF(TIOCGPGRP), ALLOW_IF(TIOCSPGRP), REFUSE,
        SKIP_UNLESS(SYS_kill, 8),
            LOAD(args[0]), ALLOW_IF(leader->program), ALLOW_IF(-leader->program), ALLOW_IF(leader->self), REFUSE,
        SKIP_UNLESS(SYS_prctl, 3),
            LOAD(args[0]), ALLOW_IF(PR_SET_DUMPABLE),
        REFUSE,
    };
    /* clang-format on */
    const struct sock_fprog program = { ELEMENTSOF(filter), filter };

    return raw_call(SYS_prctl, PR_SET_SECCOMP, SECCOMP_MODE_FILTER, (long)&program, 0) == 0;
}

/* As exit_like(). */
static _Noreturn void end_like(const Leader *leader, int status) {
    if (WIFSIGNALED(status)) {
        const uint64_t default_action[4] = {}, one = UINT64_C(1) << (WTERMSIG(status) - 1);

        (void)raw_call(SYS_prctl, PR_SET_DUMPABLE, 0, 0, 0);
        (void)raw_call(SYS_rt_sigaction, WTERMSIG(status), (long)default_action, 0, sizeof(one));
        (void)raw_call(SYS_kill, leader->self, WTERMSIG(status), 0, 0);
        (void)raw_call(SYS_rt_sigprocmask, SIG_UNBLOCK, (long)&one, 0, sizeof(one));
    }
    (void)raw_call(SYS_exit_group, WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status), 0, 0,
                   0);
    __builtin_unreachable();
}

static _Noreturn void lead(Leader *leader, bool shares_memory) {
    const uint64_t all = UINT64_MAX;

    (void)raw_call(SYS_setpgid, leader->program, leader->program, 0, 0);
    close_others(leader);
    /* With the program's name, `pkill NAME` would signal the program twice. */
    (void)raw_call(SYS_prctl, PR_SET_NAME, (long)"zygote-leader", 0, 0);
    (void)raw_call(SYS_fcntl, leader->link, F_SETOWN, leader->self, 0);
    (void)raw_call(SYS_fcntl, leader->link, F_SETFL, O_ASYNC | O_NONBLOCK, 0);
    if (shares_memory && !confine(leader))
        (void)raw_call(SYS_kill, leader->program, SIGKILL, 0, 0);
    follow_client(leader);

    for (;;) {
        siginfo_t info = {};
        int status = 0, number = (int)raw_call(SYS_rt_sigtimedwait, (long)&all, (long)&info, 0, sizeof(all));

        /* A program that is continued must already be in its place. */
        follow_client(leader);
        /* The kernel's own signals are about the leader, not about the program. */
        if (number > 0 && info.si_code <= 0)
            (void)raw_call(SYS_kill, signal_is_for_job(number) ? -leader->program : leader->program, number,
                           0, 0);

        if (raw_call(SYS_wait4, leader->program, (long)&status, WNOHANG | WUNTRACED, 0) != leader->program)
            continue;
        if (!WIFSTOPPED(status)) {
            /* A leader's end sends SIGHUP to the foreground group, which would hit what the program left. */
            give_terminal(leader, leader->self);
            end_like(leader, status);
        }
        char cause = (char)WSTOPSIG(status);
        (void)raw_call(SYS_write, leader->link, (long)&cause, 1, 0);
        (void)raw_call(SYS_kill, leader->self, SIGSTOP, 0, 0);
    }
}

/* Static, since it must outlive every frame of the program's stack. */
static struct {
    Leader leader;
    pid_t *thread_id;
    ucontext_t program_context, leader_context;
    _Alignas(16) char child_stack[4096], leader_stack[16384];
} shared;

/* The kernel does not pass a restartable-sequence area on to a child that shares the memory. */
static bool register_rseq(bool registered) {
#ifdef RSEQ_SIG
    return __rseq_size == 0 ||
           syscall(SYS_rseq, (char *)__builtin_thread_pointer() + __rseq_offset,
                   MAX(__rseq_size, RSEQ_SIZE_MIN), registered ? 0 : RSEQ_FLAG_UNREGISTER, RSEQ_SIG) == 0;
#else
    return true;
#endif
}

static int resume_program(void *unused) {
    return setcontext(&shared.program_context);
}

/* Returns only if there is no child. */
static void clone_program(void) {
    pid_t child = clone(resume_program, shared.child_stack + sizeof(shared.child_stack),
                        CLONE_VM | CLONE_CHILD_SETTID | CLONE_CHILD_CLEARTID | SIGCHLD, NULL, NULL, NULL,
                        shared.thread_id);
    if (child > 0) {
        shared.leader.program = shared.leader.foreground = child;
        lead(&shared.leader, true);
    }
}

/* The child takes over this thread's stack and its record in libc, and the leader moves to a new stack. */
static void split_sharing_memory(const Leader *leader) {
    void *robust_list;
    size_t robust_size;

    shared.leader = *leader;
    if (prctl(PR_GET_TID_ADDRESS, &shared.thread_id, 0, 0, 0) < 0 ||
        syscall(SYS_get_robust_list, 0, &robust_list, &robust_size) < 0 ||
        getcontext(&shared.leader_context) < 0 || !register_rseq(false))
        return;

    shared.leader_context.uc_stack =
        (stack_t){ .ss_sp = shared.leader_stack, .ss_size = sizeof(shared.leader_stack) };
    shared.leader_context.uc_link = &shared.program_context;
    makecontext(&shared.leader_context, clone_program, 0);
    (void)swapcontext(&shared.program_context, &shared.leader_context);

    (void)syscall(SYS_set_robust_list, robust_list, robust_size);
    (void)register_rseq(true);
}

void leader_split(int terminal, int link, bool share_memory) {
    Leader leader = { .terminal = terminal, .link = link, .self = getpid() };
    char place = LEADER_FOREGROUND;
    if (link >= 0 && read(link, &place, 1) < 0)
        place = LEADER_FOREGROUND;

    /* An ignored SIGCHLD would take the child's status with it. */
    struct sigaction inherited;
    (void)sigaction(SIGCHLD, &(struct sigaction){ .sa_handler = SIG_DFL }, &inherited);

    /* A kernel with 64 bits would write a pointer of that size for PR_GET_TID_ADDRESS. */
    if (share_memory && sizeof(void *) == sizeof(uint64_t))
        split_sharing_memory(&leader);
    /* To the program this is no fork, so none of its fork handlers run. */
    if (getpid() == leader.self && (leader.program = leader.foreground = _Fork()) > 0)
        lead(&leader, false);

    (void)sigaction(SIGCHLD, &inherited, NULL);
    if (getpid() != leader.self && setpgid(0, 0) == 0 && place == LEADER_FOREGROUND)
        (void)tcsetpgrp(terminal, getpid());
}
