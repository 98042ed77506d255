/* zygotectl run-session: runs a command beside a private instance, which lives in the caller's own namespaces
 * and cgroup, and ends with the command. */

#include <fcntl.h>
#include <poll.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/statvfs.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/file.h"
#include "base/signal.h"
#include "base/text.h"
#include "base/walk.h"
#include "cli/ctl/session-shims.h"
#include "cli/ctl/shim-file.h"
#include "protocol/notify.h"
#include "protocol/run.h"

/* It leaves room for the names of the sockets. */
#define BASE_LENGTH_MAX 56

typedef struct Session {
    Ctl *ctl;
    char *folder;
    char *notify_target; /* the caller's NOTIFY_SOCKET, or NULL */
    int link, notify_fd, signal_fd;
    pid_t daemon, command;
    sigset_t caller_mask;
    struct sigaction caller_sigchld;
} Session;

static void session_done(Session *session) {
    session->ctl->bus = sd_bus_flush_close_unref(session->ctl->bus);
    fd_close(session->link);
    fd_close(session->notify_fd);
    fd_close(session->signal_fd);
    if (session->daemon > 0)
        (void)waitpid(session->daemon, NULL, 0);
    if (session->folder)
        (void)folder_remove(session->folder);
    free(session->folder);
    free(session->notify_target);
}

static bool can_hold_session(const char *base) {
    struct statvfs status;
    return base && base[0] == '/' && strlen(base) <= BASE_LENGTH_MAX && !strchr(base, ':') &&
           statvfs(base, &status) == 0 && !(status.f_flag & ST_NOEXEC) &&
           (geteuid() != 0 || path_check_roots_alone(base, PATH_MAY_BE_SHARED, NULL) >= 0);
}

static int make_folder(Session *session, Error *error) {
    const char *const bases[] = {
        getenv("TMPDIR"), getenv("XDG_RUNTIME_DIR"), getenv("RUNTIME_DIRECTORY"), "/tmp", "/var/tmp",
        "/dev/shm"
    };

    for (size_t i = 0; i < ELEMENTSOF(bases); i++) {
        _cleanup_free_ char *path =
            can_hold_session(bases[i]) ? must(text_format("%s/zygote-XXXXXX", bases[i])) : NULL;
        if (path && mkdtemp(path)) {
            session->folder = TAKE_PTR(path);
            return 0;
        }
    }
    return error_set(
        error, EACCES,
        "there is no folder for the session; set TMPDIR to a writable one from which programs may be "
        "executed, with a path of at most %d bytes",
        BASE_LENGTH_MAX);
}

static int hold_signals(Session *session, Error *error) {
    sigset_t all;
    sigfillset(&all);
    (void)sigprocmask(SIG_SETMASK, &all, &session->caller_mask);
    (void)sigaction(SIGCHLD, &(struct sigaction){ .sa_handler = SIG_DFL }, &session->caller_sigchld);

    session->signal_fd = signalfd(-1, &all, SFD_CLOEXEC);
    return session->signal_fd < 0 ? error_set_errno(error, errno, "cannot watch for signals") : 0;
}

static _Noreturn void become_daemon(const Session *session, int link) {
    _cleanup_free_ char *path = ctl_sibling_path("zygoted");
    const char *config = session->ctl->config_dir;

    /* It is out of the terminal's reach, and holds nothing of the caller's but stderr. */
    (void)unsetenv("NOTIFY_SOCKET");
    (void)unsetenv("WATCHDOG_USEC");
    if (setsid() >= 0 && dup2(link, STDIN_FILENO) >= 0 && dup2(STDERR_FILENO, STDOUT_FILENO) >= 0 &&
        close_range(STDERR_FILENO + 1, ~0U, 0) >= 0)
        execvp(path, STRV(path, "--session", "--log-level=warning", "--standalone", session->folder,
                          config ? "--config-dir" : NULL, config));
    text_complain("cannot run %s: %s", path, strerror(errno));
    _exit(EXIT_FAILURE);
}

static int start_daemon(Session *session, Error *error) {
    int pair[2];
    char ready;

    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair) < 0)
        return error_set_errno(error, errno, "cannot start zygoted");
    session->link = pair[0];
    session->daemon = check(fork());
    if (session->daemon == 0)
        become_daemon(session, pair[1]);
    fd_close(pair[1]);

    if (session->daemon < 0)
        return error_set_errno(error, session->daemon, "cannot start zygoted");
    return read(session->link, &ready, 1) == 1 ? 0 : error_set(error, ECHILD, "zygoted did not start");
}

/* The service manager listens to its own child, which is this process. */
static int relay_notifications(Session *session, Error *error) {
    if (!notify_address())
        return 0;

    _cleanup_free_ char *path = must(text_format("%s/notify-session", session->folder));
    session->notify_target = must(strdup(notify_address()));
    session->notify_fd = notify_bind(path);
    if (session->notify_fd < 0)
        return error_set_errno(error, session->notify_fd, "cannot listen on %s", path);
    return setenv("NOTIFY_SOCKET", path, true) < 0 ? error_set_oom(error) : 0;
}

/* Through a shim, the command would be confined, and nothing that it starts could be forked. */
static char *find_command(const char *word) {
    char *found = strchr(word, '/') ? NULL : shim_find_on_path(word, true);
    char *program = shim_read(found ?: word);

    free(found);
    return program;
}

static _Noreturn void become_command(const Session *session, pid_t parent) {
    char *const *argv = session->ctl->operands;
    char *program = find_command(argv[0]), **environment = NULL;
    char *search =
        must(text_format("%s/" SESSION_SHIMS ":%s", session->folder, getenv("PATH") ?: "/usr/bin:/bin"));

    if (strv_extend(&environment, environ) < 0 || env_set(&environment, "PATH", search) < 0 ||
        notify_retarget(&environment, parent, getpid()) < 0)
        must(NULL);
    (void)sigaction(SIGCHLD, &session->caller_sigchld, NULL);
    (void)sigprocmask(SIG_SETMASK, &session->caller_mask, NULL);

    /* This searches our own PATH, which has none of the session's shims. */
    execvpe(program ?: argv[0], argv, environment);
    int code = errno;
    text_complain("%s: %s", argv[0], strerror(code));
    _exit(code == ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_EXECUTE);
}

/* Returns the wait status. */
static int attend_command(const Session *session) {
    for (;;) {
        struct pollfd ready[] = { { session->signal_fd, POLLIN }, { session->notify_fd, POLLIN } };
        struct signalfd_siginfo info;
        int status;

        (void)poll(ready, ELEMENTSOF(ready), -1);
        /* A terminal has signalled the command too. Its hang-up goes to the session's leader alone. */
        if (ready[0].revents && read(session->signal_fd, &info, sizeof(info)) > 0 &&
            info.ssi_signo != SIGCHLD &&
            (info.ssi_code != SI_KERNEL || (info.ssi_signo == SIGHUP && getsid(0) == getpid())))
            (void)kill(session->command, (int)info.ssi_signo);

        bool has_news = waitpid(session->command, &status, WNOHANG | WUNTRACED) > 0;
        notify_relay(session->notify_fd, session->notify_target, session->command);
        if (has_news && !WIFSTOPPED(status))
            return status;
        if (has_news)
            signal_take_default(WSTOPSIG(status));
    }
}

static int run(Ctl *ctl, int *ret_status, Error *error) {
    _cleanup_(session_done) Session session = { .ctl = ctl, .link = -1, .notify_fd = -1, .signal_fd = -1 };

    fd_reserve_standard();
    int r = hold_signals(&session, error);
    if (r < 0 || (r = make_folder(&session, error)) < 0 || (r = start_daemon(&session, error)) < 0)
        return r;
    if (setenv("ZYGOTE_RUNTIME_DIR", session.folder, true) < 0)
        return error_set_oom(error);
    if ((r = session_shims_write(ctl, error)) < 0 || (r = relay_notifications(&session, error)) < 0)
        return r;

    pid_t self = getpid();
    session.command = fork();
    if (session.command < 0)
        return error_set_errno(error, errno, "cannot run %s", ctl->operands[0]);
    if (session.command == 0)
        become_command(&session, self);
    *ret_status = attend_command(&session);
    return 0;
}

int verb_run_session(Ctl *ctl, Error *error) {
    int status = 0;

    if (ctl->user)
        return error_set(error, EINVAL, "a session has an instance of its own, so --user does not apply");
    if (run(ctl, &status, error) >= 0)
        exit_like(status);
    text_complain("%s", error->message);
    return EXIT_LAUNCH_FAILED;
}
