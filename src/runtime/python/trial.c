#include "runtime/python/trial.h"

#include <linux/filter.h>
#include <linux/futex.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/macro.h"
#include "base/raw-call.h"

#define TRIAL_SECONDS_MAX 2

#define LOAD(member) BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, member))
#define RETURN(action) BPF_STMT(BPF_RET | BPF_K, action)
#define ALLOW(call) BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_##call, 0, 1), RETURN(SECCOMP_RET_ALLOW)
#define ALLOW_IF(call, argument, test, value)                                                                \
    BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_##call, 0, 4), LOAD(args[argument]),                             \
        BPF_JUMP(BPF_JMP | (test) | BPF_K, value, 0, 1), RETURN(SECCOMP_RET_ALLOW), RETURN(SECCOMP_RET_TRAP)

/* A zygote has no shared mapping that could be written to; see zygote/fork-check.h. */
static struct sock_filter rules[] = {
    LOAD(arch),
    BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, NATIVE_ARCHITECTURE, 1, 0),
    RETURN(SECCOMP_RET_TRAP),
    LOAD(nr),
    ALLOW(clock_gettime),
    ALLOW(brk),
    ALLOW(munmap),
    ALLOW(mremap),
    ALLOW(mincore),
    ALLOW(getpid),
    ALLOW(gettid),
    ALLOW(exit_group),
    ALLOW_IF(mmap, 3, BPF_JSET, MAP_ANONYMOUS),
    ALLOW_IF(madvise, 2, BPF_JEQ, MADV_DONTNEED),
    ALLOW_IF(futex, 1, BPF_JEQ, FUTEX_WAKE_PRIVATE),
    RETURN(SECCOMP_RET_TRAP),
};

static void give_up(int number) {
    _Exit(EXIT_FAILURE);
}

/* A failed trial is no crash, so it must leave no core dump and no line in the kernel's log. */
static bool confine(void) {
    static const int signals[] = { SIGSYS, SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGTRAP, SIGALRM };
    const struct itimerval limit = { .it_value.tv_sec = TRIAL_SECONDS_MAX };
    sigset_t others;

    sigfillset(&others);
    for (size_t i = 0; i < ELEMENTSOF(signals); i++) {
        sigdelset(&others, signals[i]);
        if (sigaction(signals[i], &(struct sigaction){ .sa_handler = give_up }, NULL) < 0)
            return false;
    }
    /* An empty list, on a page that the kernel maps once it is read. */
    environ = mmap(NULL, 1, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return environ != MAP_FAILED && sigprocmask(SIG_SETMASK, &others, NULL) == 0 &&
           setitimer(ITIMER_REAL, &limit, NULL) == 0 && prctl(PR_SET_DUMPABLE, 0, 0, 0, 0) == 0 &&
           prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
           prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){ ELEMENTSOF(rules), rules }) == 0;
}

bool trial_has_read_environment(void) {
    unsigned char is_mapped = 0;

    if (mincore((void *)environ, 1, &is_mapped) < 0 ||
        (is_mapped && madvise((void *)environ, 1, MADV_DONTNEED) < 0))
        _Exit(EXIT_FAILURE);
    return is_mapped;
}

bool trial_is_silent(void (*work)(void)) {
    struct sigaction inherited;
    int status = -1;

    (void)sigaction(SIGCHLD, &(struct sigaction){ .sa_handler = SIG_DFL }, &inherited);
    pid_t pid = _Fork();
    if (pid == 0) {
        if (!confine())
            _Exit(EXIT_FAILURE);
        work();
        exit(EXIT_SUCCESS);
    }
    if (pid > 0)
        (void)TEMP_FAILURE_RETRY(waitpid(pid, &status, 0));
    (void)sigaction(SIGCHLD, &inherited, NULL);
    return status == 0;
}
