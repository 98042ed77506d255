#include "cli/ctl/learn/command.h"

#include <spawn.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/file.h"
#include "base/text.h"
#include "cli/ctl/node.h"
#include "runtime/runtime.h"

/* A helper that only waits for its pipe to close needs far less. */
#define ORPHAN_PATIENCE_USEC USEC_PER_SEC

static volatile sig_atomic_t running, was_interrupted;

/* A terminal has signalled the command too. kill() may not have. */
static void on_signal(int number, siginfo_t *info, void *context) {
    int saved = errno;

    was_interrupted = true;
    if (running > 0 && info->si_code != SI_KERNEL)
        (void)kill(running, number);
    errno = saved;
}

static void catch_signals(void) {
    static const int numbers[] = { SIGINT, SIGQUIT, SIGTERM, SIGHUP };
    const struct sigaction action = { .sa_sigaction = on_signal, .sa_flags = SA_SIGINFO | SA_RESTART };
    struct sigaction old;

    for (size_t i = 0; i < ELEMENTSOF(numbers); i++)
        if (sigaction(numbers[i], NULL, &old) == 0 && old.sa_handler != SIG_IGN)
            (void)sigaction(numbers[i], &action, NULL);
}

bool command_take_interruption(void) {
    bool taken = was_interrupted;
    was_interrupted = false;
    return taken;
}

static int start(const Command *command, pid_t *ret) {
    const int fds[][2] = { { command->output_fd, STDOUT_FILENO },
                           { command->error_fd, STDERR_FILENO },
                           { command->report_fd, LEARN_REPORT_FD } };
    posix_spawn_file_actions_t actions;

    int r = posix_spawn_file_actions_init(&actions);
    if (r != 0)
        return -r;
    for (size_t i = 0; r == 0 && i < ELEMENTSOF(fds); i++)
        r = fds[i][0] > 0 ? posix_spawn_file_actions_adddup2(&actions, fds[i][0], fds[i][1]) : 0;
    if (r == 0 && command->folder)
        r = posix_spawn_file_actions_addchdir_np(&actions, command->folder);
    r = r ?: posix_spawn(ret, command->path, &actions, NULL, command->argv, command->envp);
    posix_spawn_file_actions_destroy(&actions);
    return -r;
}

int command_run(Command *command, Error *error) {
    uint64_t start_usec = clock_now();
    siginfo_t info;
    pid_t pid = 0;

    catch_signals();
    int r = start(command, &pid);
    if (r < 0)
        return error_set_errno(error, r, "cannot run %s", command->path);

    /* Its pid stays ours until the handler has forgotten it. */
    running = pid;
    (void)TEMP_FAILURE_RETRY(waitid(P_PID, (id_t)pid, &info, WEXITED | WNOWAIT));
    running = 0;
    command->usec = clock_now() - start_usec;
    return waitpid(pid, &command->status, 0) < 0
               ? error_set_errno(error, errno, "cannot wait for %s", command->path)
               : 0;
}

int command_open_capture(Error *error) {
    int fd = memfd_create("zygotectl", MFD_CLOEXEC);
    /* Processes that share it must not overwrite each other. */
    if (fd < 0 || fcntl(fd, F_SETFL, O_APPEND) < 0)
        return error_set_errno(error, errno, "cannot make a memory file");
    return fd;
}

char *command_read_capture(int fd, size_t *ret_size) {
    _cleanup_free_ char *name = must(text_format("/proc/self/fd/%d", fd));
    char *data = NULL;

    (void)file_read(AT_FDCWD, name, SIZE_MAX, &data, ret_size);
    return must(data);
}

void command_adopt_orphans(void) {
    (void)prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0);
}

bool command_orphans_stay(void) {
    uint64_t deadline = clock_now() + ORPHAN_PATIENCE_USEC, now;
    sigset_t child, saved;
    pid_t pid;

    sigemptyset(&child);
    sigaddset(&child, SIGCHLD);
    (void)sigprocmask(SIG_BLOCK, &child, &saved);
    while ((pid = waitpid(-1, NULL, WNOHANG)) >= 0 && (now = clock_now()) < deadline)
        if (pid == 0)
            (void)sigtimedwait(&child, NULL,
                               &(struct timespec){ .tv_nsec = (long)(deadline - now - 1) * 1000 });
    (void)sigprocmask(SIG_SETMASK, &saved, NULL);
    (void)prctl(PR_SET_CHILD_SUBREAPER, 0, 0, 0, 0);
    return pid >= 0;
}
