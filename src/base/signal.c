#include "base/signal.h"

#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

void signals_read(uint64_t *ret_ignored, uint64_t *ret_blocked) {
    sigset_t blocked;
    (void)sigprocmask(SIG_BLOCK, NULL, &blocked);

    *ret_ignored = *ret_blocked = 0;
    for (int number = 1; number < NSIG; number++) {
        struct sigaction action;
        if (sigaction(number, NULL, &action) == 0 && action.sa_handler == SIG_IGN)
            *ret_ignored |= signal_bit(number);
        if (sigismember(&blocked, number) == 1)
            *ret_blocked |= signal_bit(number);
    }
}

void signal_take_default(int number) {
    struct sigaction saved_action;
    sigset_t one, saved_mask;
    sigemptyset(&one);
    sigaddset(&one, number);

    bool changed = sigaction(number, &(struct sigaction){ .sa_handler = SIG_DFL }, &saved_action) == 0;
    (void)kill(getpid(), number);
    (void)sigprocmask(SIG_UNBLOCK, &one, &saved_mask);
    (void)sigprocmask(SIG_SETMASK, &saved_mask, NULL);
    if (changed)
        (void)sigaction(number, &saved_action, NULL);
}

_Noreturn void exit_like(int status) {
    if (!WIFSIGNALED(status))
        _exit(WEXITSTATUS(status));

    (void)prctl(PR_SET_DUMPABLE, 0, 0, 0, 0);
    signal_take_default(WTERMSIG(status));
    _exit(128 + WTERMSIG(status));
}
