#include "activity/app-channel.h"

#include <assert.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/fd.h"
#include "base/text.h"
#include "protocol/channel.h"

/* An app may exceed AppCallsPerSecond= by this much time's worth of calls. Further calls are refused. At
 * twice as much, it is killed. */
#define BURST_USEC (5 * USEC_PER_SEC)

struct AppChannel {
    sd_event *event;
    Model *model;
    AppProcess *row;
    const char *folder;
    void (*changed)(void *userdata);
    void *userdata;
    bool draining;

    Channel *stream;
    bool connected, attached; /* on this zygoted's stream */
    Id last_sent, last_due;   /* serials of commands */
    unsigned n_clients;       /* that the process was sent, and has not reported gone */
    uint64_t debt_until;      /* each call moves it forward */
    AppReply reply;           /* to go out with the next flush, if it has a serial */
    int reply_fd;
};

AppChannel *app_channel_new(sd_event *event, Model *model, AppProcess *row, const char *folder,
                            void (*changed)(void *userdata), void *userdata) {
    AppChannel *channel = malloc(sizeof(*channel));
    if (channel)
        *channel = (AppChannel){
            .event = event,
            .model = model,
            .row = row,
            .folder = folder,
            .changed = changed,
            .userdata = userdata,
            .reply_fd = -1,
        };
    return channel;
}

AppChannel *app_channel_free(AppChannel *channel) {
    if (!channel)
        return NULL;

    assert(!channel->draining);
    channel_free(channel->stream);
    fd_close(channel->reply_fd);
    record_done(app_reply_fields, &channel->reply);
    free(channel);
    return NULL;
}

bool app_channel_is_attached(const AppChannel *channel) {
    return channel->stream && channel->attached;
}

void app_channel_announce(AppChannel *channel, const Command *command) {
    assert(command->process == channel->row->row.id);
    channel->last_due = MAX(channel->last_due, command->serial);
}

static void report_change(const AppChannel *channel) {
    if (!channel->draining)
        channel->changed(channel->userdata);
}

static int kill_for(AppChannel *channel, ExitReason reason, const char *what) {
    model_process_kill(channel->model, channel->row, reason, what);
    return -EPROTO;
}

static int kill_for_bad_message(AppChannel *channel) {
    return kill_for(channel, EXIT_REASON_CRASH, "sent a malformed message on its socket");
}

/* Returns 1 if the process is over its rate. */
static int charge_call(AppChannel *channel) {
    const Model *model = channel->model;
    channel->debt_until =
        MAX(channel->debt_until, model->now) + USEC_PER_SEC / model->settings.app_calls_per_second;

    if (channel->debt_until - model->now > 2 * BURST_USEC)
        return kill_for(channel, EXIT_REASON_EXCESSIVE_RESOURCE_USAGE,
                        "flooded its socket; see AppCallsPerSecond= in zygoted.conf(5)");
    return channel->debt_until - model->now > BURST_USEC;
}

static int on_attach(AppChannel *channel, const Message *message) {
    /* A later revision may have more fields. The first is all that we need. */
    AppAttach attach = {};
    if (channel->attached ||
        record_decode(app_attach_fields, message->body.data, MIN(message->body.size, 3 * sizeof(uint32_t)),
                      &attach) < 0 ||
        attach.revision == 0)
        return kill_for_bad_message(channel);
    if ((uint32_t)message->sender.pid != channel->row->pid)
        return kill_for(channel, EXIT_REASON_CRASH,
                        "had another process attach in its place; a script must exec the app, not fork it");

    channel->attached = true;
    channel->row->revision = MIN(attach.revision, (uint32_t)APP_REVISION);
    if (channel->row->state == APP_PROCESS_ATTACHING)
        model_process_attached(channel->model, channel->row);
    return 0;
}

static int on_answer(AppChannel *channel, const Message *message) {
    AppAnswer answer = {};
    int r;

    if (message_decode(message, app_answer_fields, &answer) < 0 || answer.n_state > SAVED_STATE_MAX ||
        result_check(&answer.result, NULL) < 0)
        r = kill_for_bad_message(channel);
    else if ((r = model_process_answered(channel->model, channel->row, &answer)) == 0)
        r = charge_call(channel);
    record_done(app_answer_fields, &answer);
    return r;
}

static int connect_to(AppChannel *channel, RequestFunction function, Request *request, Error *error) {
    int pair[2];
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair) < 0)
        return error_set_errno(error, errno, "cannot make a socket");

    fd_mark_foreign(pair[0], channel->row->uid);
    fd_mark_foreign(pair[1], channel->row->uid);
    request->fd = pair[0];
    int r = function(channel->model, request, error);
    if (r < 0)
        fd_close_many(pair, 2);
    else
        channel->reply_fd = pair[1];
    return r;
}

static int serve(AppChannel *channel, const AppCall *call, Error *error) {
    static const RequestFunction functions[N_APP_CALL_KINDS] = {
        [APP_CALL_START_ACTIVITY] = model_start_activity,
        [APP_CALL_FINISH] = model_finish_activity,
        [APP_CALL_BACK] = model_back,
        [APP_CALL_HOME] = model_home,
        [APP_CALL_START_SERVICE] = model_start_service,
        [APP_CALL_STOP_SERVICE] = model_stop_service,
        [APP_CALL_BIND_SERVICE] = model_bind_service,
        [APP_CALL_OPEN_PROVIDER] = model_open_provider,
        [APP_CALL_BROADCAST] = model_broadcast,
    };
    Model *model = channel->model;
    Request request = {
        .process = channel->row,
        .activity = call->instance,
        .target = call->target ?: "",
        .intent = call->intent,
        .result = call->result,
        .flags = call->flags,
        .number = call->number,
        .permission = call->permission,
        .fd = -1,
    };
    if (call->kind >= N_APP_CALL_KINDS || (call->flags & ~(uint32_t)FLAGS_KNOWN))
        return error_set(error, EOPNOTSUPP, "this zygoted does not know the request, or one of its flags");

    switch (call->kind) {
    case APP_CALL_REGISTER:
        return model_register(model, &request, call->instance, error);
    case APP_CALL_UNREGISTER:
        model_unregister(model, channel->row, call->instance);
        return 0;
    case APP_CALL_DISCONNECT:
        return 0;
    case APP_CALL_BIND_SERVICE:
    case APP_CALL_OPEN_PROVIDER:
        return connect_to(channel, functions[call->kind], &request, error);
    default:
        return functions[call->kind](model, &request, error);
    }
}

static int take_call(AppChannel *channel, const AppCall *call) {
    AppProcess *row = channel->row;
    Error error = {};

    /* Clients decide how many connections end, so that is not held against this process. */
    bool is_free = call->kind == APP_CALL_DISCONNECT &&
                   (model_disconnect(channel->model, row, call->instance) || channel->n_clients > 0);
    channel->n_clients -= is_free && channel->n_clients > 0;
    int r = is_free ? 0 : charge_call(channel);
    if (r < 0)
        return r;

    /* Else it is a repeat, of a call that the zygoted before us has served. */
    if (call->serial != row->last_call) {
        r = r > 0 ? error_set(&error, EBUSY, "too many requests; see AppCallsPerSecond= in zygoted.conf(5)")
                  : serve(channel, call, &error);
        row->last_call = call->serial;
        row->last_call_error = -r;
    }
    channel->reply.serial = call->serial;
    channel->reply.error = row->last_call_error;
    (void)text_replace(&channel->reply.message, error.message[0] ? error.message : NULL);
    return 0;
}

static int on_call(AppChannel *channel, const Message *message) {
    AppCall call = {};
    int r =
        message_decode(message, app_call_fields, &call) < 0 || call.serial == 0 || channel->reply.serial != 0
            ? kill_for_bad_message(channel)
            : take_call(channel, &call);
    record_done(app_call_fields, &call);
    return r;
}

static int on_message(void *userdata, Message *message) {
    AppChannel *channel = userdata;
    uint16_t type = message->header.type;
    int r;

    channel->model->now = clock_now();
    if (channel->row->state >= APP_PROCESS_QUITTING)
        return -ESHUTDOWN;
    if (message->n_fds > 0 || (!channel->attached && type != APP_ATTACH))
        return kill_for_bad_message(channel);

    r = type == APP_ATTACH   ? on_attach(channel, message)
        : type == APP_ANSWER ? on_answer(channel, message)
        : type == APP_CALL   ? on_call(channel, message)
                             : kill_for_bad_message(channel);
    if (r >= 0)
        report_change(channel);
    return MIN(r, 0);
}

/* A plain hang-up is no offence: the process is most likely on its way out, and its status will tell why. If
 * it lingers, its next command times out. */
static void on_closed(void *userdata, int code) {
    AppChannel *channel = userdata;

    channel->model->now = clock_now();
    channel->stream = channel_free(channel->stream);
    if (code == -EPROTONOSUPPORT || code == -EMSGSIZE || code == -EMFILE)
        (void)kill_for_bad_message(channel);
    report_change(channel);
}

static int socket_address(const char *folder, const AppProcess *row, struct sockaddr_un *ret) {
    *ret = (struct sockaddr_un){ .sun_family = AF_UNIX };
    int length = snprintf(ret->sun_path, sizeof(ret->sun_path), "%s/%ju", folder, (uintmax_t)row->row.id);
    return length < (int)sizeof(ret->sun_path) ? 0 : -ENAMETOOLONG;
}

void app_socket_unlink(const char *folder, const AppProcess *row) {
    struct sockaddr_un address;
    if (socket_address(folder, row, &address) >= 0)
        (void)unlink(address.sun_path);
}

int app_socket_listen(const char *folder, const AppProcess *row, Error *error) {
    struct sockaddr_un address;
    app_socket_unlink(folder, row);

    /* The path gets the socket's mode, so nobody else can ever pose as zygoted. */
    _cleanup_close_ int fd = check(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
    int r = fd < 0 ? fd : socket_address(folder, row, &address);
    if (r >= 0 && (fchmod(fd, 0600) < 0 || bind(fd, (struct sockaddr *)&address, sizeof(address)) < 0 ||
                   listen(fd, SOMAXCONN) < 0))
        r = negative_errno();
    return r < 0 ? error_set_errno(error, r, "cannot make its socket in %s", folder) : TAKE_FD(fd);
}

static void connect_stream(AppChannel *channel) {
    static const ChannelHandler handler = { on_message, on_closed, APP_MESSAGE_MAX };
    struct sockaddr_un address;

    _cleanup_close_ int fd = check(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
    int r = fd < 0 ? fd : socket_address(channel->folder, channel->row, &address);
    if (r >= 0)
        r = check(setsockopt(fd, SOL_SOCKET, SO_PASSCRED, &(int){ 1 }, sizeof(int)));
    if (r >= 0)
        r = check(connect(fd, (struct sockaddr *)&address, sizeof(address)));
    if (r >= 0)
        r = channel_new(channel->event, TAKE_FD(fd), &handler, channel, &channel->stream);
    channel->connected = r >= 0 || r == -ECONNREFUSED;
}

static const Command *next_command(const AppChannel *channel) {
    if (channel->last_due <= channel->last_sent)
        return NULL;

    const Command *next = NULL;
    ROW_FOREACH(Command, command, &channel->model->state)
        if (command->process == channel->row->row.id && command->serial > channel->last_sent &&
            (!next || command->serial < next->serial))
            next = command;
    return next;
}

static int send_command(AppChannel *channel, const Command *command) {
    AppCommand message;
    int r = model_describe_command(channel->model, command, &message);
    if (r >= 0)
        r = channel_send(channel->stream, APP_COMMAND, app_command_fields, &message, &command->fd,
                         command->fd >= 0);
    strv_free(message.providers);
    channel->n_clients += r >= 0 && command->kind == COMMAND_CONNECT;
    return r;
}

void app_channel_flush(AppChannel *channel) {
    if (channel->row->state >= APP_PROCESS_QUITTING)
        return;
    /* Streams would pile up for a frozen process, one for each restart. */
    if (!channel->connected && !channel->row->frozen &&
        ROW_FIND(&channel->model->state, App, channel->row->app)->manifest->type == APP_TYPE_ATTACH)
        connect_stream(channel);
    if (!app_channel_is_attached(channel))
        return;

    if (channel->reply.serial != 0 &&
        channel_send(channel->stream, APP_REPLY, app_reply_fields, &channel->reply, &channel->reply_fd,
                     channel->reply_fd >= 0) >= 0) {
        record_done(app_reply_fields, &channel->reply);
        channel->reply_fd = fd_close(channel->reply_fd);
    }
    for (const Command *command; (command = next_command(channel)) && send_command(channel, command) >= 0;)
        channel->last_sent = command->serial;
}

void app_channel_drain(AppChannel *channel, unsigned most) {
    if (!channel->stream)
        return;
    channel->draining = true;
    channel_catch_up(channel->stream, most);
    channel->draining = false;
}
