/* zygote_spawn(): what zygote-run does, without a process in between. */

#include <fcntl.h>
#include <poll.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/strv.h"
#include "base/text.h"
#include "protocol/plan.h"
#include "protocol/run-client.h"
#include "zygote.h"

struct ZygoteCommand {
    RunRequest request;
    bool has_environment, user;
    int fds[RUN_FDS_MAX], numbers[RUN_FDS_MAX]; /* borrowed; -1 for a number that is to be closed */
    size_t n_fds;
    Error error;
};

struct ZygoteProcess {
    RunClient client;
    int poll_fd;
    RunStarted started;
    bool ended;
    int result, status;
};

ZygoteCommand *zygote_command_new(char *const *argv) {
    ZygoteCommand *command = calloc(1, sizeof(*command));
    if (!command || strv_extend(&command->request.argv, argv) < 0)
        return zygote_command_free(command);
    for (int fd = 0; fd <= STDERR_FILENO; fd++)
        (void)zygote_command_set_fd(command, fd, fcntl(fd, F_GETFD) < 0 ? -1 : fd);
    return command;
}

ZygoteCommand *zygote_command_free(ZygoteCommand *command) {
    if (command)
        record_done(run_request_fields, &command->request);
    free(command);
    return NULL;
}

int zygote_command_set_environment(ZygoteCommand *command, char *const *envp) {
    _cleanup_strv_ char **copy = NULL;
    if (strv_extend(&copy, envp) < 0)
        return error_set_oom(&command->error);
    strv_free(command->request.envp);
    command->request.envp = TAKE_PTR(copy);
    command->has_environment = true;
    return 0;
}

int zygote_command_set_fd(ZygoteCommand *command, int number, int fd) {
    size_t i = 0;
    while (i < command->n_fds && command->numbers[i] != number)
        i++;
    if (number < 0 || number > PLAN_FD_MAX)
        return error_set(&command->error, EBADF, "a program cannot have a descriptor %d", number);
    if (i == RUN_FDS_MAX)
        return error_set(&command->error, EMFILE, "a program can be given %d descriptors at most",
                         RUN_FDS_MAX);

    command->numbers[i] = number;
    command->fds[i] = fd;
    command->n_fds = MAX(command->n_fds, i + 1);
    return 0;
}

int zygote_command_set(ZygoteCommand *command, const char *key, const char *value) {
    RunRequest *request = &command->request;
    char **text = streq(key, "Zygote")             ? &request->zygote
                  : streq(key, "Name")             ? &request->name
                  : streq(key, "WorkingDirectory") ? &request->cwd
                                                   : NULL;

    if (streq(key, "Mode")) {
        int mode = launch_mode_from_name(value);
        if (mode < 0)
            return error_set(&command->error, mode, "unknown mode \"%s\"; use auto, fork or exec", value);
        request->mode = (uint32_t)mode;
    } else if (streq(key, "Instance")) {
        if (!streq(value, "user") && !streq(value, "auto"))
            return error_set(&command->error, EINVAL, "unknown instance \"%s\"; use auto or user", value);
        command->user = streq(value, "user");
    } else if (strchr(key, '='))
        return error_set(&command->error, EINVAL, "unknown key \"%s\"", key);
    else if ((text ? text_replace(text, value) : strv_addf(&request->properties, "%s=%s", key, value)) < 0)
        return error_set_oom(&command->error);
    return 0;
}

const char *zygote_command_get_error(const ZygoteCommand *command) {
    return command->error.message;
}

static int take_failure(const Message *message, Error *error) {
    RunFailed failure = {};
    int r = message_decode(message, run_failed_fields, &failure);
    if (r >= 0)
        r = error_set(error, failure.code, "%s", failure.message ?: "");
    record_done(run_failed_fields, &failure);
    return r;
}

static int watch_connection(ZygoteProcess *process) {
    struct epoll_event event = { .events = EPOLLIN };
    return process->poll_fd < 0
               ? 0
               : check(epoll_ctl(process->poll_fd, EPOLL_CTL_ADD, process->client.fd, &event));
}

static int receive(ZygoteProcess *process, Error *error) {
    _cleanup_(message_done) Message message = {};
    RunStatus status = {};

    int r = run_client_receive(&process->client, &message, error);
    if (r <= 0)
        return r < 0 ? r : watch_connection(process);
    if (message.header.type == RUN_FAILED)
        return take_failure(&message, error);

    if (message.header.type == RUN_STARTED && process->started.pid == 0)
        r = message_decode(&message, run_started_fields, &process->started);
    else if (message.header.type == RUN_EXITED &&
             (r = message_decode(&message, run_status_fields, &status)) >= 0) {
        process->status = status.status;
        process->ended = true;
    }
    record_done(run_status_fields, &status);
    return r < 0 ? error_set_errno(error, r, "cannot read zygoted's answer") : 0;
}

static int start(ZygoteCommand *command, ZygoteProcess *process, Error *error) {
    int fds[RUN_FDS_MAX + 1];
    int32_t numbers[RUN_FDS_MAX + 1];

    /* Borrows all but the target. */
    RunRequest request = command->request;
    request.envp = command->has_environment ? request.envp : environ;
    request.fd_numbers = numbers;
    request.cwd = NULL;
    for (size_t i = 0; i < command->n_fds; i++)
        if (command->fds[i] >= 0) {
            request.on_terminal |= command->numbers[i] <= STDERR_FILENO && isatty(command->fds[i]);
            numbers[request.n_fds] = command->numbers[i];
            fds[request.n_fds++] = command->fds[i];
        }

    /* A server's threads block signals for reasons of their own, and most servers ignore SIGPIPE. */
    run_request_inherit(&request);
    request.signals_blocked = request.signals_ignored = 0;

    const char *folder = command->request.cwd;
    _cleanup_free_ char *absolute = folder ? realpath(folder, NULL) : NULL;
    _cleanup_close_ int cwd =
        folder && !absolute ? -1 : open(absolute ?: ".", O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (cwd < 0)
        return error_set_errno(error, errno, "cannot enter the working directory %s", folder ?: ".");
    numbers[request.n_fds] = PLAN_FD_CWD;
    fds[request.n_fds++] = cwd;

    _cleanup_strv_ char **past_shims = NULL;
    int r =
        target_resolve_past_shims(&request.target, request.argv, request.envp, absolute, &past_shims, error);
    request.argv = past_shims ?: request.argv;
    if (r >= 0)
        r = run_client_send(&process->client, &request, fds, error);
    while (r >= 0 && process->started.pid == 0)
        r = receive(process, error);
    record_done(target_fields, &request.target);
    return r;
}

int zygote_spawn(ZygoteCommand *command, ZygoteProcess **ret) {
    Error *error = &command->error;
    if (!command->request.argv[0])
        return error_set(error, EINVAL, "no command was given");

    ZygoteProcess *process = malloc(sizeof(*process));
    if (!process)
        return error_set_oom(error);
    *process = (ZygoteProcess){ .poll_fd = -1 };

    /* ENOENT is kept for a command that does not exist. */
    int r = run_client_connect(&process->client, command->user, error) < 0 ? -ENOTCONN : 0;
    if (r >= 0)
        r = start(command, process, error);
    if (r < 0) {
        zygote_process_free(process);
        return r;
    }
    *ret = process;
    return 0;
}

ZygoteProcess *zygote_process_free(ZygoteProcess *process) {
    if (process) {
        fd_close(process->poll_fd);
        fd_close(process->client.fd);
        record_done(run_started_fields, &process->started);
    }
    free(process);
    return NULL;
}

int zygote_process_get_pid(const ZygoteProcess *process) {
    return (int)process->started.pid;
}

const char *zygote_process_get_via(const ZygoteProcess *process) {
    return process->started.via;
}

const char *zygote_process_get_reason(const ZygoteProcess *process) {
    return process->started.reason;
}

/* The connection itself will not do, since it is replaced when zygoted restarts. */
int zygote_process_get_fd(ZygoteProcess *process) {
    if (process->poll_fd >= 0)
        return process->poll_fd;

    process->poll_fd = check(epoll_create1(EPOLL_CLOEXEC));
    int r = process->poll_fd < 0 ? process->poll_fd : watch_connection(process);
    if (r < 0)
        fd_closep(&process->poll_fd);
    return r < 0 ? r : process->poll_fd;
}

int zygote_process_wait(ZygoteProcess *process, int timeout_msec, int *ret_status) {
    while (!process->ended && process->result >= 0) {
        int r = check(poll(&(struct pollfd){ process->client.fd, POLLIN }, 1, timeout_msec));
        if (r <= 0)
            return r == 0 ? -EAGAIN : r;
        process->result = receive(process, NULL);
    }
    if (!process->ended)
        return -ECHILD;
    if (ret_status)
        *ret_status = process->status;
    return 0;
}

int zygote_process_signal(ZygoteProcess *process, int number) {
    if (number < 1 || number >= NSIG)
        return -EINVAL;

    for (;;) {
        if (zygote_process_wait(process, 0, NULL) != -EAGAIN)
            return -ESRCH;
        int r =
            message_send(process->client.fd, RUN_SIGNAL, run_signal_fields, &(RunSignal){ number }, NULL, 0);
        if (r != -EPIPE && r != -ECONNRESET)
            return r;
    }
}
