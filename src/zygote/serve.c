#include "zygote/serve.h"

#include <assert.h>
#include <poll.h>
#include <sys/signalfd.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/fd.h"
#include "protocol/control.h"
#include "zygote/misfits.h"
#include "zygote/spare.h"

#define RETRY_MSEC 10

typedef struct Loop {
    Server *server;
    pid_t reported; /* the zombie that zygoted has yet to answer for */
    int channel;    /* in a new spare */
} Loop;

static int wait_status(const siginfo_t *info) {
    switch (info->si_code) {
    case CLD_EXITED:
        return W_EXITCODE(info->si_status, 0);
    case CLD_KILLED:
        return info->si_status;
    case CLD_DUMPED:
        return info->si_status | WCOREFLAG;
    default:
        return W_STOPCODE(info->si_status);
    }
}

static uint64_t timeval_usec(struct timeval time) {
    return (uint64_t)time.tv_sec * USEC_PER_SEC + (uint64_t)time.tv_usec;
}

/* libc's waitid() does not give the usage. */
static bool peek(idtype_t type, pid_t pid, siginfo_t *info, struct rusage *usage) {
    return syscall(SYS_waitid, type, pid, info, WEXITED | WSTOPPED | WNOHANG | WNOWAIT, usage) == 0 &&
           info->si_pid > 0;
}

/* Asking about the `likely` child first, if there is one, keeps a search through all off the launch's path.
 */
static int report_children(Loop *loop, pid_t likely) {
    for (; loop->reported == 0 && loop->server->control >= 0; likely = 0) {
        siginfo_t info = {};
        struct rusage usage = {};
        if (!(likely > 0 && peek(P_PID, likely, &info, &usage)) && !peek(P_ALL, 0, &info, &usage))
            break;

        ChildReport report = {
            .pid = (uint32_t)info.si_pid,
            .status = wait_status(&info),
            .cpu_usec = timeval_usec(usage.ru_utime) + timeval_usec(usage.ru_stime),
            .memory_peak = (uint64_t)usage.ru_maxrss * 1024,
        };
        /* A stop is taken first, or it could be the next one by then. */
        if (WIFSTOPPED(report.status))
            (void)waitid(P_PID, report.pid, &info, WSTOPPED | WNOHANG);
        else
            misfits_on_end((pid_t)report.pid);
        int r = message_send(loop->server->control, ZYGOTE_CHILD, child_report_fields, &report, NULL, 0);
        if (r < 0)
            return r;
        if (!WIFSTOPPED(report.status))
            loop->reported = (pid_t)report.pid;
    }
    return 0;
}

static int fork_spare(Loop *loop, Message *message) {
    if (message->n_fds != 1)
        return -EBADMSG;

    prefault_before_fork(loop->server->prefault);
    misfits_before_fork();
    /* To the program this is no fork, so none of its fork handlers run. */
    int pid = check(_Fork());
    misfits_after_fork(pid);
    prefault_after_fork(loop->server->prefault, pid);
    if (pid == 0)
        loop->channel = TAKE_FD(message->fds[0]);
    else if (pid < 0)
        spare_report_failure(message->fds[0], &(SpareFailure){ .step = "fork", .code = pid });
    return 0;
}

static void report_lesson(const Server *server) {
    (void)message_send(server->control, ZYGOTE_TAUGHT, zygote_report_fields, &(ZygoteReport){}, NULL, 0);
}

static int handle_control_message(Loop *loop) {
    Server *server = loop->server;
    _cleanup_(message_done) Message message = {};
    int r = message_receive(&message, server->control, server->keeper ? MESSAGE_SIZE_MAX : 0, 0);
    if (r <= 0)
        return r == 0 ? -ECONNRESET : r;

    switch (message.header.type) {
    case ZYGOTE_FORK:
        return fork_spare(loop, &message);
    case ZYGOTE_REAP:
        if (loop->reported > 0 && waitpid(loop->reported, NULL, WNOHANG) > 0 &&
            prefault_on_reap(server->prefault, loop->reported) && server->watch /* not the keeper */)
            report_lesson(server);
        loop->reported = 0;
        return report_children(loop, 0);
    case ZYGOTE_CHECK:
    case ZYGOTE_CHECK_MOUNTS: {
        bool compares = message.header.type == ZYGOTE_CHECK_MOUNTS;
        ZygoteReport report = { .text =
                                    server->watch ? (char *)server->find_change(server, compares) : NULL };
        /* The events are consumed, so there is no second try. */
        r = message_send(server->control, ZYGOTE_CHECKED, zygote_report_fields, &report, NULL, 0);
        return message_is_starved(r) ? -EIO : r;
    }
    case ZYGOTE_RETIRE:
        /* A user has few inotify instances. */
        if (server->watch)
            watch_close(TAKE_PTR(server->watch));
        return 0;
    case KEEPER_DEADLINES:
        return server->keeper ? server->keeper->take_deadlines(server, &message) : -EBADMSG;
    default:
        return -EBADMSG;
    }
}

static int welcome(Loop *loop) {
    return loop->server->keeper->greet(loop->server) < 0 ? -ECONNRESET : report_children(loop, 0);
}

static int accept_next(Loop *loop) {
    Server *server = loop->server;

    assert(server->keeper);
    _cleanup_close_ int fd = accept4(server->listener, NULL, NULL, SOCK_CLOEXEC);

    /* Whoever connects can have any process made, so do not rely on the socket's mode alone. */
    struct ucred peer;
    if (fd < 0 || getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){ sizeof(peer) }) < 0 ||
        peer.uid != geteuid())
        return 0;
    /* A connection can wait for days, so by now its pid may be another process's. */
    _cleanup_close_ int pidfd = pidfd_from_peer(fd, peer.pid);
    if (pidfd < 0 || !server->keeper->admits(peer.pid) || pidfd_has_ended(pidfd))
        return 0;

    server->control = TAKE_FD(fd);
    server->keeper->renew(server);
    return welcome(loop);
}

/* A report to a zygoted that is gone fails before its last message has been read. */
static void read_last_words(Server *server) {
    assert(server->keeper);
    for (int r = 1; r > 0;) {
        _cleanup_(message_done) Message message = {};
        r = message_receive(&message, server->control, MESSAGE_SIZE_MAX, MSG_DONTWAIT);
        if (r > 0 && message.header.type == KEEPER_DEADLINES)
            (void)server->keeper->take_deadlines(server, &message);
    }
}

int server_run(Server *server, int *ret_channel) {
    Loop loop = { .server = server, .channel = -1 };
    sigset_t signals;
    sigfillset(&signals);
    (void)sigprocmask(SIG_SETMASK, &signals, NULL);

    /* A preload may have chosen to ignore SIGCHLD. That is for its children to inherit, not for us. */
    struct sigaction inherited;
    (void)sigaction(SIGCHLD, &(struct sigaction){ .sa_handler = SIG_DFL }, &inherited);

    sigemptyset(&signals);
    sigaddset(&signals, SIGCHLD);
    sigaddset(&signals, SIGTERM);
    _cleanup_close_ int signal_fd = signalfd(-1, &signals, SFD_CLOEXEC | SFD_NONBLOCK);
    if (signal_fd < 0)
        return negative_errno();

    bool is_renewed = server->keeper && server->control >= 0 && server->listener >= 0;
    for (bool starved = is_renewed && message_is_starved(welcome(&loop)); loop.channel < 0;) {
        struct pollfd ready[] = {
            { .fd = signal_fd, .events = POLLIN },
            { .fd = server->control >= 0 ? server->control : server->listener, .events = POLLIN },
        };
        int timeout = server->keeper ? server->keeper->enforce_deadlines(server) : -1;
        if (server->watch && prefault_sample(server->prefault, &timeout))
            report_lesson(server);
        if (poll(ready, ELEMENTSOF(ready), starved ? RETRY_MSEC : timeout) < 0 && errno != EINTR)
            return negative_errno();

        int r = 0;
        struct signalfd_siginfo info;
        if (ready[0].revents && read(signal_fd, &info, sizeof(info)) > 0) {
            if (info.ssi_signo == SIGTERM && !server->ignores_sigterm)
                return 0;
            r = report_children(&loop, (pid_t)info.ssi_pid);
        } else if (ready[1].revents)
            r = server->control >= 0 ? handle_control_message(&loop) : accept_next(&loop);
        if (r >= 0 && starved && loop.channel < 0)
            r = report_children(&loop, 0);

        /* Hanging up would end the programs. A message or an end that was missed is still there. */
        starved = message_is_starved(r);
        if (r < 0 && !starved) {
            if (server->listener < 0)
                return r == -ECONNRESET || r == -EPIPE ? 0 : r;
            read_last_words(server);
            server->control = fd_close(server->control);
            loop.reported = 0;
        }
    }

    (void)sigaction(SIGCHLD, &inherited, NULL);
    server->control = fd_close(server->control);
    server->listener = fd_close(server->listener);
    if (server->watch)
        watch_close(server->watch);
    *ret_channel = loop.channel;
    return 1;
}
