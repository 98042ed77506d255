#include "cli/ctl/pager.h"

#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/strv.h"

#define EXIT_NOT_FOUND 127

/* NULL if the user has no choice, and "" if that is to have no pager. */
static const char *chosen_pager(void) {
    const char *command = getenv("SYSTEMD_PAGER") ?: getenv("PAGER");
    return streq_null(command, "cat") || streq_null(getenv("TERM"), "dumb") ? "" : command;
}

void pager_begin(Pager *pager) {
    if (!isatty(STDOUT_FILENO) || streq_null(chosen_pager(), ""))
        return;

    _cleanup_close_ int terminal = fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 3),
                        file = memfd_create("output", MFD_CLOEXEC);
    if (terminal >= 0 && file >= 0 && dup2(file, STDOUT_FILENO) >= 0)
        pager->terminal = TAKE_FD(terminal);
}

static bool fits_on_screen(const char *text, size_t size) {
    struct winsize screen = {};
    size_t n_lines = 0;

    for (size_t i = 0; i < size; i++)
        n_lines += text[i] == '\n';
    return ioctl(STDOUT_FILENO, TIOCGWINSZ, &screen) < 0 || screen.ws_row == 0 || n_lines < screen.ws_row;
}

/* Whoever may run only zygotectl through sudo or pkexec must not get a shell from the pager. Only less can be
 * told that. */
static _Noreturn void execute_pager(void) {
    const char *wish = getenv("SYSTEMD_PAGERSECURE");
    bool is_secure = wish ? !strv_contains(STRV("0", "no", "false", "off"), wish)
                          : getenv("SUDO_UID") || getenv("PKEXEC_UID") || getenv("DOAS_USER");

    (void)setenv("LESS", getenv("SYSTEMD_LESS") ?: "FRSXMK", true);
    if (is_secure && setenv("LESSSECURE", "1", true) < 0)
        _exit(EXIT_NOT_FOUND);
    if (!is_secure && chosen_pager())
        execl("/bin/sh", "sh", "-c", chosen_pager(), NULL);
    if (!is_secure)
        execlp("pager", "pager", NULL);
    execlp("less", "less", NULL);
    _exit(EXIT_NOT_FOUND);
}

/* Returns false if there is none. */
static bool run_pager(int file) {
    int status = 0;

    pid_t pid = fork();
    if (pid == 0 && lseek(file, 0, SEEK_SET) == 0 && dup2(file, STDIN_FILENO) >= 0)
        execute_pager();
    if (pid == 0)
        _exit(EXIT_NOT_FOUND);
    /* Ctrl-C is for the pager. */
    (void)signal(SIGINT, SIG_IGN);
    return pid > 0 && waitpid(pid, &status, 0) == pid && status != W_EXITCODE(EXIT_NOT_FOUND, 0);
}

void pager_end(Pager *pager) {
    if (pager->terminal == 0)
        return;

    (void)fflush(stdout);
    _cleanup_close_ int file = fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 3), terminal = pager->terminal;
    pager->terminal = 0;
    (void)dup2(terminal, STDOUT_FILENO);

    off_t size = lseek(file, 0, SEEK_END);
    char *text = size > 0 ? mmap(NULL, (size_t)size, PROT_READ, MAP_PRIVATE, file, 0) : MAP_FAILED;
    if (text == MAP_FAILED)
        return;
    if ((!chosen_pager() && fits_on_screen(text, (size_t)size)) || !run_pager(file))
        (void)fd_write_all(STDOUT_FILENO, text, (size_t)size);
    (void)munmap(text, (size_t)size);
}
