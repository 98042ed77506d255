#include "cli/run/attach.h"

#include <poll.h>
#include <stdio.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/fd.h"
#include "base/signal.h"
#include "base/text.h"
#include "protocol/notify.h"

/* A signal that comes before the word that the program has started waits this long for it. Then it acts on
 * us. */
#define SIGNAL_PATIENCE_MSEC 500

int attachment_hold_signals(Attachment *attachment, Error *error) {
    sigset_t all;
    sigfillset(&all);
    (void)sigprocmask(SIG_SETMASK, &all, &attachment->caller_mask);

    sigdelset(&all, SIGCHLD);
    attachment->signal_fd = signalfd(-1, &all, SFD_CLOEXEC | SFD_NONBLOCK);
    return attachment->signal_fd < 0 ? error_set_errno(error, errno, "cannot watch for signals") : 0;
}

void attachment_release_signals(const Attachment *attachment) {
    (void)sigprocmask(SIG_SETMASK, &attachment->caller_mask, NULL);
}

static void send_signal(const Attachment *attachment, int number, bool to_group) {
    RunSignal signal = { number, to_group };
    (void)message_send(attachment->client.fd, RUN_SIGNAL, run_signal_fields, &signal, NULL, 0);
}

static void pass_signals(Attachment *attachment) {
    struct signalfd_siginfo info;

    while (read(attachment->signal_fd, &info, sizeof(info)) > 0) {
        int number = (int)info.ssi_signo;
        bool stops = number == SIGTSTP || number == SIGTTIN || number == SIGTTOU;
        if (stops)
            attachment->stop_signal = number;
        /* Our own write to a relayed pipe raises this, and the program is about to get its own. */
        if ((number == SIGPIPE && info.ssi_pid == (uint32_t)getpid()) ||
            terminal_take_signal(attachment->streams.terminal, number, info.ssi_code == SI_KERNEL))
            continue;
        /* A terminal signals a whole process group. kill() may have too, but that cannot be told. */
        send_signal(attachment, number,
                    info.ssi_code == SI_KERNEL ? signal_is_for_job(number) : stops || number == SIGCONT);
    }
}

static int on_started(Attachment *attachment, const Message *message) {
    RunStarted started = {};
    int r = message_decode(message, run_started_fields, &started);
    if (r >= 0 && attachment->program == 0) {
        attachment->program = (pid_t)started.pid;
        attachment->missed_start = started.total_usec == 0;
        explain_start(attachment->explanation, &started);
        if (attachment->request->detach)
            _exit(dprintf(STDOUT_FILENO, "%u\n", started.pid) < 0 ? EXIT_LAUNCH_FAILED : EXIT_SUCCESS);

        /* A pipe must reach its end when the program closes it. We keep stderr for our own errors. */
        for (size_t i = 0; i < attachment->request->n_fds; i++)
            if (attachment->request->fd_numbers[i] != STDERR_FILENO)
                fd_close(attachment->request->fd_numbers[i]);
        streams_start(&attachment->streams, attachment->program);
    }
    record_done(run_started_fields, &started);
    return r;
}

static void mirror_stop(Attachment *attachment, int status) {
    Terminal *terminal = attachment->streams.terminal;
    int passed_on = attachment->stop_signal, number = terminal_stop_signal(terminal) ?: WSTOPSIG(status);

    /* If another message waits, the program is no longer stopped. */
    if (poll(&(struct pollfd){ attachment->client.fd, POLLIN }, 1, 0) != 0)
        return;
    attachment->stop_signal = 0;
    if (!passed_on && terminal_recover(terminal, number)) {
        send_signal(attachment, SIGCONT, true);
        return;
    }

    if (number == SIGSTOP && passed_on)
        number = passed_on;
    streams_drain(&attachment->streams);
    (void)terminal_release(terminal);
    /* In a direct run the terminal, or a program that suspends itself, would have stopped the whole job. Our
     * own copy of the signal stays pending, and merges with the next. */
    if (terminal && !passed_on && number != SIGSTOP)
        (void)kill(0, number);
    signal_take_default(number);

    /* If the kernel would not stop us, as in an orphaned process group, it would not have stopped the
     * program. */
    sigset_t pending;
    if (sigpending(&pending) == 0 && !sigismember(&pending, SIGCONT)) {
        terminal_orphan(terminal, number);
        send_signal(attachment, SIGCONT, true);
    }
}

/* A reader that never reads must not make us immune to signals. */
static void drain_streams(Attachment *attachment) {
    sigset_t held, fatal;
    sigemptyset(&fatal);
    sigaddset(&fatal, SIGTERM);

    (void)sigprocmask(SIG_UNBLOCK, &fatal, &held);
    streams_drain(&attachment->streams);
    (void)sigprocmask(SIG_SETMASK, &held, NULL);
}

static _Noreturn void mirror_end(Attachment *attachment, const RunStatus *status) {
    /* Pending signals were meant for the program, which has ended. */
    struct signalfd_siginfo info;
    while (read(attachment->signal_fd, &info, sizeof(info)) > 0)
        continue;

    notify_relay(attachment->notify_fd, notify_address(), attachment->program);
    drain_streams(attachment);
    size_t n_lost = terminal_release(attachment->streams.terminal);
    if (n_lost > 0)
        text_complain("%zu typed byte%s lost: the program did not read that far, and the kernel does not let "
                      "input be put back",
                      n_lost, n_lost == 1 ? " is" : "s are");
    streams_end(&attachment->streams);

    if (status->cause)
        text_complain("%s %s", attachment->request->argv[0], status->cause);
    else if (attachment->missed_start && status->status == W_EXITCODE(EXIT_LAUNCH_FAILED, 0))
        text_complain("zygoted restarted during the launch, and the program may not have started");
    explain_end(attachment->explanation, status);
    exit_like(status->status);
}

static int on_status(Attachment *attachment, const Message *message) {
    RunStatus status = {};

    int r = message_decode(message, run_status_fields, &status);
    if (r >= 0 && message->header.type == RUN_STOPPED)
        mirror_stop(attachment, status.status);
    else if (r >= 0)
        mirror_end(attachment, &status);
    record_done(run_status_fields, &status);
    return r;
}

/* Returns 1 once *failure is set. */
static int receive(Attachment *attachment, RunFailed *failure, Error *error) {
    _cleanup_(message_done) Message message = {};
    int r = run_client_receive(&attachment->client, &message, error);
    if (r <= 0)
        return r;

    uint16_t type = message.header.type;
    if (type == RUN_NOTIFY && message.n_fds == 1) {
        fd_close(attachment->notify_fd);
        attachment->notify_fd = TAKE_FD(message.fds[0]);
    } else if (type == RUN_FAILED)
        r = message_decode(&message, run_failed_fields, failure);
    else if (type == RUN_STARTED)
        r = on_started(attachment, &message);
    else
        r = type == RUN_STOPPED || type == RUN_EXITED ? on_status(attachment, &message) : -EBADMSG;
    return r < 0 ? error_set_errno(error, r, "cannot read zygoted's answer") : type == RUN_FAILED;
}

static void await_start_or_take_signals(const Attachment *attachment) {
    if (poll(&(struct pollfd){ attachment->client.fd, POLLIN }, 1, SIGNAL_PATIENCE_MSEC) != 0)
        return;
    sigset_t held;
    (void)sigprocmask(SIG_SETMASK, &attachment->caller_mask, &held);
    (void)sigprocmask(SIG_SETMASK, &held, NULL);
}

static int await_events(struct pollfd *fds, size_t n_fds, uint64_t deadline) {
    uint64_t now = clock_now(), usec = deadline - MIN(now, deadline);
    struct timespec timeout = { (time_t)(usec / USEC_PER_SEC), (long)(usec % USEC_PER_SEC * 1000) };
    return check(ppoll(fds, n_fds, deadline == USEC_INFINITY ? NULL : &timeout, NULL));
}

static int run_once(Attachment *attachment, RunFailed *failure, Error *error) {
    enum {
        SERVICE,
        SIGNALS,
        REFUSALS,
        /* From here on, only once the program is known. */
        NOTIFICATIONS,
        STREAMS,
    };
    struct pollfd ready[STREAMS + STREAMS_POLL_FDS] = {
        [SERVICE] = { attachment->client.fd, POLLIN },
        [SIGNALS] = { attachment->signal_fd, POLLIN },
        [REFUSALS] = explanation_prepare_poll(attachment->explanation),
        [NOTIFICATIONS] = { attachment->notify_fd, POLLIN },
    };
    uint64_t deadline = streams_prepare_poll(&attachment->streams, ready + STREAMS);
    bool has_program = attachment->program > 0;

    int r = await_events(ready, has_program ? ELEMENTSOF(ready) : NOTIFICATIONS, deadline);
    if (r < 0)
        return r == -EINTR ? 0 : error_set_errno(error, r, "cannot wait for the program");
    if (ready[SERVICE].revents)
        return receive(attachment, failure, error);

    if (ready[SIGNALS].revents && has_program)
        pass_signals(attachment);
    else if (ready[SIGNALS].revents)
        await_start_or_take_signals(attachment);
    if (has_program)
        streams_pump(&attachment->streams);
    if (terminal_reads_in_background(attachment->streams.terminal) && !attachment->stop_signal)
        send_signal(attachment, SIGTTIN, true);
    if (ready[REFUSALS].revents)
        explanation_pump(attachment->explanation);
    if (ready[NOTIFICATIONS].revents)
        notify_relay(attachment->notify_fd, notify_address(), attachment->program);
    return 0;
}

void attachment_run(Attachment *attachment, RunFailed *failure) {
    Error error;
    int r;

    while ((r = run_once(attachment, failure, &error)) == 0)
        continue;
    if (attachment->program > 0) {
        drain_streams(attachment);
        (void)terminal_release(attachment->streams.terminal);
    }
    if (r < 0) {
        record_done(run_failed_fields, failure);
        *failure = (RunFailed){ .status = EXIT_LAUNCH_FAILED,
                                .barred = attachment->client.may_fall_back,
                                .message = strdup(error.message) };
    }
}
