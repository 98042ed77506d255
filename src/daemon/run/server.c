#include "daemon/run/server.h"

#include <assert.h>
#include <inttypes.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/log.h"
#include "base/start-time.h"
#include "base/text.h"
#include "base/timer.h"
#include "listener/listener.h"
#include "protocol/channel.h"
#include "protocol/notify.h"

/* How long a client that detached, or whose program has ended, has to come back after a restart. */
#define RETURN_USEC (3600 * USEC_PER_SEC)
#define SIGNAL_SIZE_MAX 256

struct RunServer {
    sd_event *event;
    Launcher *launcher;
    const Settings *settings;
    const char *folder;
    int fd;
    Listener *listener;
    LauncherObserver observer;
    List clients, absent;
};

/* A connection. Or, among the absent, a client of the previous zygoted that has yet to connect again. */
typedef struct Client {
    RunServer *server;
    List link;
    Caller caller;
    Channel *channel;
    Charge connection, large_request, bytes;
    sd_event_source *timer, *death_source;

    bool asked, attached, is_stopped, explains;
    char *notify_path; /* of the socket that its program notifies it on; or NULL */
    Launch *launch;
    Process *process;
    ProcessWatcher watcher;

    uint64_t token;
    RunStarted started; /* for the absent */
    ProcessExit exit;
} Client;

static void client_free(Client *client) {
    charge_release(&client->large_request);
    charge_release(&client->bytes);
    launch_cancel(client->launch);
    list_remove(&client->watcher.link);
    list_remove(&client->link);
    charge_release(&client->connection);
    channel_free(client->channel);
    sd_event_source_disable_unref(client->timer);
    sd_event_source_disable_unref(client->death_source);
    caller_done(&client->caller);
    record_done(run_started_fields, &client->started);
    if (client->notify_path)
        (void)unlink(client->notify_path);
    free(client->notify_path);
    free(client);
}

static void on_client_gone(void *userdata, int code) {
    Client *client = userdata;
    if (client->process && client->attached)
        process_kill(client->process);
    client_free(client);
}

static RunFailed describe_failure(int code, const Error *error) {
    return (RunFailed){
        .status = streq_null(error->name, "CommandNotFound") ? EXIT_NOT_FOUND
                  : streq_null(error->name, "CannotExecute") ? EXIT_CANNOT_EXECUTE
                                                             : EXIT_LAUNCH_FAILED,
        .barred = streq_null(error->name, "Confined") || streq_null(error->name, "Outage"),
        .message = (char *)error->message,
        /* To a client, ENOENT means that the command does not exist. */
        .code = code == -ENOENT && !error->name ? -EINVAL : code,
    };
}

static void on_failed(void *userdata, int code, const Error *error) {
    Client *client = userdata;
    RunFailed failure = describe_failure(code, error);

    client->launch = NULL;
    (void)channel_send(client->channel, RUN_FAILED, run_failed_fields, &failure, NULL, 0);
    client_free(client);
}

static void report_exit(Client *client, const ProcessExit *exit, char *leftovers) {
    /* It stopped when the program did, and someone else has continued or killed that. */
    if (client->is_stopped)
        (void)pidfd_signal(client->caller.pidfd, SIGCONT);
    if (exit->ending == PROCESS_ENDED_LOST) {
        on_failed(
            client, -ECHILD,
            &(Error){ .message = "the program has ended, and its status was lost because the keeper ended" });
        return;
    }

    bool by_sandbox =
        exit->ending == PROCESS_ENDED_OUT_OF_MEMORY || exit->ending == PROCESS_ENDED_OUT_OF_TIME;
    _cleanup_free_ char *cause = by_sandbox ? process_exit_describe(exit) : NULL;
    RunStatus status = { exit->status, cause, exit->cpu_usec, exit->memory_peak, leftovers };
    (void)channel_send(client->channel, RUN_EXITED, run_status_fields, &status, NULL, 0);
    client_free(client);
}

static int on_timeout(sd_event_source *source, uint64_t now, void *userdata) {
    on_failed(userdata, -ETIMEDOUT,
              &(Error){ .message = "the request did not arrive in time (LaunchTimeoutSec=)" });
    return 0;
}

static void on_ended(ProcessWatcher *watcher, const ProcessExit *exit) {
    Client *client = CONTAINER_OF(watcher, Client, watcher);

    _cleanup_free_ char *names = client->explains ? process_name_leftovers(client->process) : NULL,
                        *leftovers =
                            names ? process_leftovers_describe_stay(process_info(client->process), names)
                                  : NULL;

    client->process = NULL;
    client->exit = *exit;
    if (client->channel)
        report_exit(client, exit, leftovers);
    else
        (void)timer_set(client->server->event, &client->timer, clock_now() + RETURN_USEC, on_timeout, client);
}

static void on_stopped(ProcessWatcher *watcher, int status) {
    Client *client = CONTAINER_OF(watcher, Client, watcher);
    if (client->is_stopped && channel_is_congested(client->channel))
        return;
    client->is_stopped = true;
    (void)channel_send(client->channel, RUN_STOPPED, run_status_fields, &(RunStatus){ .status = status },
                       NULL, 0);
}

static void watch_program(Client *client, Process *process) {
    assert(!client->launch && !client->process);
    client->process = process;
    client->watcher.ended = on_ended;
    client->watcher.stopped = on_stopped;
    process_watch(process, &client->watcher);
}

static void on_started(void *userdata, Process *process, const RunStarted *report) {
    Client *client = userdata;

    client->launch = NULL;
    charge_release(&client->large_request);
    charge_release(&client->bytes);
    (void)channel_send(client->channel, RUN_STARTED, run_started_fields, report, NULL, 0);
    if (client->attached)
        watch_program(client, process);
    else
        client_free(client);
}

static char *notify_path_of(const Client *client) {
    return text_format("%s/notify/%x-%" PRIx64, client->server->folder, (unsigned)client->caller.pid,
                       client->token);
}

/* The client could not put a socket where every sandbox can reach it, nor remove it when it is killed. */
static int open_notify_socket(Client *client, RunRequest *run, Error *error) {
    _cleanup_free_ char *folder = text_format("%s/notify", client->server->folder);

    client->token = run->token;
    if (!folder || !(client->notify_path = notify_path_of(client)) ||
        env_set(&run->envp, "NOTIFY_SOCKET", client->notify_path) < 0)
        return error_set_oom(error);
    (void)mkdir(folder, 0711);

    int fd = notify_bind(client->notify_path);
    int r = fd < 0 ? fd : channel_send(client->channel, RUN_NOTIFY, NULL, NULL, &fd, 1);
    /* Anyone may already have queued a descriptor in it. */
    fd_mark_foreign(fd, client->caller.identity.uid);
    fd_close(fd);
    return r < 0
               ? error_set_errno(error, r, "cannot make the socket %s for NOTIFY_SOCKET", client->notify_path)
               : 0;
}

static int charge_for_body(Client *client, const Message *message, Error *error) {
    size_t n_strings = 0;
    for (size_t i = 0; i < message->body.size; i++)
        n_strings += message->body.data[i] == '\0';

    charge_release(&client->bytes);
    return quotas_charge_bytes(launcher_quotas(client->server->launcher), client->caller.identity.uid,
                               request_cost(message->header.size, n_strings), &client->bytes, error);
}

static int start_launch(Client *client, Message *message, Error *error) {
    static const LaunchHandler handler = { on_started, on_failed };
    _cleanup_(launch_request_freep) LaunchRequest *request = launch_request_new();
    if (!request)
        return error_set_oom(error);

    int r = message_decode(message, run_request_fields, &request->run);
    if (r >= 0 && (request->run.n_fds != message->n_fds || !request->run.target.file))
        r = -EBADMSG;
    if (r < 0) {
        request->run.n_fds = 0;
        return error_set_errno(error, r, "cannot read the request");
    }
    for (size_t i = 0; i < message->n_fds; i++)
        request->fds[i] = TAKE_FD(message->fds[i]);

    r = caller_copy(&client->caller, &request->caller);
    if (r < 0)
        return error_set_errno(error, r, "cannot take the request");
    client->attached = request->attached = !request->run.detach;
    client->explains = request->run.explain;
    if (client->attached && request->run.relays_notify &&
        (r = open_notify_socket(client, &request->run, error)) < 0)
        return r;
    return launch_start(client->server->launcher, TAKE_PTR(request), &handler, client, &client->launch,
                        error);
}

static Client *find_absent(const Client *client, const Message *message) {
    RunRequest request = {};
    uint64_t token = message_decode(message, run_request_fields, &request) < 0 ? 0 : request.token;
    record_done(run_request_fields, &request);

    LIST_FOREACH(Client, absent, &client->server->absent, link)
        if (absent->token == token && absent->caller.pid == client->caller.pid &&
            absent->caller.identity.uid == client->caller.identity.uid &&
            !pidfd_has_ended(absent->caller.pidfd))
            return absent;
    return NULL;
}

static int reattach(Client *client, const Message *message, Error *error) {
    Client *absent = find_absent(client, message);
    if (!absent)
        return error_set(error, ESRCH,
                         "zygoted restarted or hung up, and has no record of this launch: the program had "
                         "not started, or it has ended and its status is lost");

    Process *process = absent->process;
    ProcessExit exit = absent->exit;
    charge_release(&client->bytes);
    client->attached = absent->attached;
    client->notify_path = TAKE_PTR(absent->notify_path);
    (void)channel_send(client->channel, RUN_STARTED, run_started_fields, &absent->started, NULL, 0);
    client_free(absent);

    if (!client->attached)
        client_free(client);
    else if (process)
        watch_program(client, process);
    else
        report_exit(client, &exit, NULL);
    return 0;
}

static int on_message(void *userdata, Message *message) {
    Client *client = userdata;
    uint16_t type = message->header.type;

    if (type == RUN_SIGNAL && client->asked) {
        RunSignal signal = {};
        int r = message_decode(message, run_signal_fields, &signal);
        if (r >= 0 && client->process && process_signal(client->process, signal.number, signal.to_group) >= 0)
            client->is_stopped &= signal.number != SIGCONT;
        return r;
    }
    if (client->asked || (type != RUN_REQUEST && type != RUN_ATTACH))
        return -EBADMSG;

    Error error;
    client->asked = true;
    client->timer = sd_event_source_disable_unref(client->timer);
    int r = charge_for_body(client, message, &error);
    if (r >= 0)
        r = type == RUN_REQUEST ? start_launch(client, message, &error) : reattach(client, message, &error);
    if (r < 0)
        on_failed(client, r, &error);
    return 0;
}

static int on_announced(void *userdata, const Message *message) {
    Client *client = userdata;
    Error error;

    bool is_large = message->header.size > SMALL_REQUEST_SIZE || message->n_fds > SMALL_REQUEST_FDS;
    if (client->asked)
        return message->header.size > SIGNAL_SIZE_MAX || message->n_fds > 0 ? -EMSGSIZE : 0;
    if (is_large && message->header.type != RUN_REQUEST)
        return -EMSGSIZE;

    int r = is_large ? quotas_charge(launcher_quotas(client->server->launcher), client->caller.identity.uid,
                                     QUOTA_LARGE_REQUESTS, &client->large_request, &error)
                     : 0;
    if (r >= 0)
        r = quotas_charge_bytes(launcher_quotas(client->server->launcher), client->caller.identity.uid,
                                request_cost(message->header.size, 0), &client->bytes, &error);
    if (r < 0)
        on_failed(client, r, &error);
    return 0;
}

static void on_refused(void *userdata, int fd, const Error *error) {
    _cleanup_(buffer_done) Buffer frame = {};
    RunFailed failure = describe_failure(-EDQUOT, error);
    if (message_encode(&frame, RUN_FAILED, run_failed_fields, &failure) >= 0)
        (void)message_send_part(fd, frame.data, frame.size, NULL, 0, MSG_DONTWAIT);
}

static Client *client_new(RunServer *server, List *list, Caller *caller) {
    Client *client = malloc(sizeof(*client));
    if (!client) {
        caller_done(caller);
        return NULL;
    }
    *client = (Client){ .server = server, .caller = *caller };
    list_append(list, &client->link);
    return client;
}

static void on_accepted(void *userdata, int fd, Caller *caller, Charge *charge) {
    static const ChannelHandler handler = { on_message, on_client_gone, MESSAGE_SIZE_MAX, on_announced };
    RunServer *server = userdata;

    Client *client = client_new(server, &server->clients, caller);
    if (!client) {
        fd_close(fd);
        return;
    }
    client->connection = charge_take(charge);

    uint64_t deadline = usec_add(clock_now(), server->settings->launch_timeout_usec);
    if (channel_new(server->event, fd, &handler, client, &client->channel) < 0 ||
        timer_set(server->event, &client->timer, deadline, on_timeout, client) < 0)
        client_free(client);
}

static int on_absent_died(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    on_client_gone(userdata, 0);
    return 0;
}

static void add_absent_client(RunServer *server, Process *process) {
    const ProcessInfo *info = process_info(process);
    pid_t pid = (pid_t)info->client_pid;
    Caller caller = { .identity.uid = info->owner, .pid = pid, .pidfd = pidfd_from_pid(pid) };

    Client *client = client_new(server, &server->absent, &caller);
    if (!client)
        return;
    client->attached = info->attached;
    client->token = info->client_token;
    client->notify_path = notify_path_of(client);
    client->started.pid = info->pid;
    (void)text_replace(&client->started.via, info->via);
    (void)text_replace(&client->started.zygote, info->zygote);
    watch_program(client, process);

    if (caller.pidfd < 0 || !start_time_is_before(pid, info->owner, info->client_start_ticks))
        on_client_gone(client, 0);
    else
        (void)sd_event_add_io(server->event, &client->death_source, caller.pidfd, EPOLLIN, on_absent_died,
                              client);
}

static void on_ready(LauncherObserver *observer) {
    static const ListenerHandler handler = { on_accepted, on_refused };
    RunServer *server = CONTAINER_OF(observer, RunServer, observer);

    for (Process *process = NULL; (process = launcher_next_process(server->launcher, process));)
        if (process_info(process)->client_token != 0)
            add_absent_client(server, process);

    int r = listener_new(server->event, server->launcher, server->fd, &handler, server, &server->listener);
    if (r < 0) {
        log_error("Cannot serve the run socket: %s", strerror(-r));
        (void)sd_event_exit(server->event, EXIT_FAILURE);
    }
}

int run_server_new(sd_event *event, Launcher *launcher, const Settings *settings, const char *folder, int fd,
                   RunServer **ret) {
    RunServer *server = malloc(sizeof(*server));
    if (!server) {
        fd_close(fd);
        return -ENOMEM;
    }
    *server = (RunServer){
        .event = event,
        .launcher = launcher,
        .settings = settings,
        .folder = folder,
        .fd = fd,
        .observer.ready = on_ready,
    };
    launcher_observe(launcher, &server->observer);
    *ret = server;
    return 0;
}

void run_server_leave(RunServer *server) {
    List unasked = {};

    LIST_FOREACH(Client, client, &server->clients, link)
        if (!client->asked)
            list_append(&unasked, &client->link);
    /* Each request is then either read whole, or its sender gets EPIPE. */
    for (Client *client; (client = LIST_FIRST(&unasked, Client, link));) {
        list_append(&server->clients, &client->link);
        (void)shutdown(channel_fd(client->channel), SHUT_RD);
        channel_catch_up(client->channel, 1);
    }
}

RunServer *run_server_free(RunServer *server) {
    if (!server)
        return NULL;
    listener_free(server->listener);
    fd_close(server->fd);
    list_remove(&server->observer.link);
    LIST_FOREACH(Client, client, &server->absent, link)
        list_append(&server->clients, &client->link);
    LIST_FOREACH(Client, client, &server->clients, link) {
        /* The program lives on, and the next zygoted removes the socket. */
        if (client->process && launcher_options(server->launcher)->record_folder)
            free(TAKE_PTR(client->notify_path));
        client_free(client);
    }
    free(server);
    return NULL;
}
