/* The activity manager's methods and signals. Every method goes the same way: who is calling, may they, what
 * do they ask, and later the answer. */
#include "daemon/bus-activity.h"

#include <fcntl.h>
#include <sys/socket.h>

#include "base/fd.h"
#include "base/text.h"

#define USERDB_FOLDER "/run/userdb"

typedef enum Reply {
    REPLY_RESULT,
    REPLY_SOCKET,
    REPLY_NOTHING,
} Reply;

typedef struct Method {
    const char *name;
    /* One of these three. */
    RequestFunction ask;
    void (*transfer)(Manager *manager, Request *request, Waiter *waiter);
    int (*list)(Manager *manager, const char *app, sd_bus_message *reply);

    Reply reply;
    uint32_t flags; /* that its intent may have */
    bool manages;   /* takes ACTION_MANAGE rather than ACTION_START_COMPONENTS */
} Method;

static void trim_memory(Manager *manager, Request *request, Waiter *waiter) {
    manager_relieve_pressure(manager);
    waiter->answered(waiter, &(Call){});
}

static const Method methods[] = {
    { "StartActivity", model_start_activity, .flags = FLAG_FOR_RESULT },
    { "FinishActivity", model_finish_activity, .reply = REPLY_NOTHING },
    { "Back", model_back },
    { "Home", model_home },
    { "StartService", model_start_service },
    { "StopService", model_stop_service },
    { "BindService", model_bind_service, .reply = REPLY_SOCKET },
    { "OpenProvider", model_open_provider, .reply = REPLY_SOCKET },
    { "SendBroadcast", model_broadcast, .flags = FLAG_ORDERED | FLAG_FOREGROUND },
    { "ForceStop", model_force_stop, .reply = REPLY_NOTHING, .manages = true },
    { "Backup", .transfer = manager_back_up, .manages = true },
    { "Restore", .transfer = manager_restore, .manages = true },
    { "TrimMemory", .transfer = trim_memory, .reply = REPLY_NOTHING, .manages = true },
    { "ListApps", .list = bus_list_apps },
    { "ListAppProcesses", .list = bus_list_app_processes },
    { "ListTasks", .list = bus_list_tasks },
    { "ListServices", .list = bus_list_services },
    { "GetExitHistory", .list = bus_list_exits, .manages = true },
};

typedef struct ActivityCall {
    BusCall call;
    Waiter waiter;
    const Method *method;
    int socket; /* the caller's end */
    bool by_administrator;
} ActivityCall;

static void destroy(BusCall *call) {
    ActivityCall *own = CONTAINER_OF(call, ActivityCall, call);
    waiter_cancel(&own->waiter);
    fd_close(own->socket);
    free(own);
}

static void send_reply(ActivityCall *own, sd_bus_message *reply, int r) {
    Error error;
    if (r < 0 || (r = sd_bus_send(NULL, reply, NULL)) < 0)
        bus_call_fail(&own->call, error_set_errno(&error, r, "cannot send the reply"), &error);
    else
        bus_call_end(&own->call);
}

static void on_answered(Waiter *waiter, const Call *call) {
    ActivityCall *own = CONTAINER_OF(waiter, ActivityCall, waiter);
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *reply = NULL;
    if (call->code < 0) {
        bus_call_fail(&own->call, call->code, &call->error);
        return;
    }

    int r = sd_bus_message_new_method_return(own->call.message, &reply);
    if (r >= 0 && own->method->reply == REPLY_RESULT)
        r = bus_append_call_result(reply, call, own->method->ask == model_broadcast);
    if (r >= 0 && own->method->reply == REPLY_SOCKET)
        r = sd_bus_message_append(reply, "h", own->socket);
    send_reply(own, reply, r);
}

static void answer_list(ActivityCall *own, const char *app) {
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *reply = NULL;
    int r = sd_bus_message_new_method_return(own->call.message, &reply);
    if (r >= 0 && (r = sd_bus_message_open_container(reply, 'a', "a{sv}")) >= 0 &&
        (r = own->method->list(own->call.daemon->manager, app, reply)) >= 0)
        r = sd_bus_message_close_container(reply);
    send_reply(own, reply, r);
}

/* sd-bus has checked the signature, and each type in it has one meaning. */
static int read_arguments(ActivityCall *own, Request *request, char **app, Error *error) {
    sd_bus_message *message = own->call.message;
    const char *signature = sd_bus_message_get_signature(message, true);
    bool is_broadcast = own->method->ask == model_broadcast;
    int r = 0, fd, pair[2];

    if (*signature == 't')
        r = sd_bus_message_read(message, "t", &request->activity);
    if (*signature == 's')
        r = sd_bus_message_read(message, "s", &request->target);
    if (r >= 0 && is_broadcast)
        r = text_replace(&request->intent.action, request->target);
    if (r >= 0 && streq(signature, "sh") && (r = sd_bus_message_read(message, "h", &fd)) >= 0)
        r = request->fd = check(fcntl(fd, F_DUPFD_CLOEXEC, 3));
    if (r >= 0 && own->method->reply == REPLY_SOCKET &&
        (r = check(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair))) >= 0) {
        request->fd = pair[0];
        own->socket = pair[1];
    }
    if (r < 0)
        return error_set_errno(error, r, "cannot take the arguments");

    /* An app's agent gets the descriptor, and that of a folder leads out of its sandbox. */
    struct statx status;
    if (streq(signature, "sh") &&
        (statx(request->fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_TYPE, &status) < 0 ||
         S_ISDIR(status.stx_mode)))
        return error_set(error, EINVAL, "a backup is a file or a pipe, not a folder");

    if (streq(signature, "sa{sv}"))
        r = bus_read_intent(message, own->method->flags, request, is_broadcast ? app : NULL, error);
    if (is_broadcast)
        request->target = *app ?: "";
    return r;
}

static void on_allowed(BusCall *call) {
    ActivityCall *own = CONTAINER_OF(call, ActivityCall, call);
    Daemon *daemon = call->daemon;
    Request request = { .target = "", .fd = -1, .by_administrator = own->by_administrator };
    _cleanup_free_ char *app = NULL;
    Error error;

    /* The target points into the message, which the answer may free. */
    __attribute__((unused)) _cleanup_(sd_bus_message_unrefp) sd_bus_message *message =
        sd_bus_message_ref(call->message);

    /* A manifest that was written just before the call counts. */
    int r = launcher_refresh(daemon->launcher) < 0 ? error_set_oom(&error)
                                                   : read_arguments(own, &request, &app, &error);
    if (r < 0) {
        fd_close(request.fd);
        bus_call_fail(call, r, &error);
    } else if (own->method->list)
        answer_list(own, request.target);
    else if (own->method->transfer)
        own->method->transfer(daemon->manager, &request, &own->waiter);
    else
        manager_ask(daemon->manager, own->method->ask, &request, &own->waiter);

    record_done(intent_fields, &request.intent);
    free((char *)request.permission);
    strv_free(request.wrapper);
}

static int on_method(sd_bus_message *message, void *userdata, sd_bus_error *bus_error) {
    _cleanup_(caller_done) Caller caller = CALLER_INIT;
    Error error;

    const Method *method = methods;
    while (!streq(method->name, sd_bus_message_get_member(message)))
        method++;

    ActivityCall *own = malloc(sizeof(*own));
    if (!own)
        return -ENOMEM;
    *own = (ActivityCall){ .waiter.answered = on_answered, .method = method, .socket = -1 };
    int r = bus_call_begin(&own->call, userdata, message, destroy, &caller, &error);
    if (r < 0)
        return bus_set_error(bus_error, r, &error);
    own->by_administrator = bus_is_administrator(caller.identity.uid);
    bus_call_authorize(&own->call, &caller, method->manages ? ACTION_MANAGE : ACTION_START_COMPONENTS,
                       on_allowed);
    return 1;
}

#define OPEN SD_BUS_VTABLE_UNPRIVILEGED /* since on_method() asks polkit */

/* clang-format off */
static const sd_bus_vtable vtable[] = {
    SD_BUS_VTABLE_START(0),
    SD_BUS_METHOD_WITH_ARGS("StartActivity", SD_BUS_ARGS("s", component, "a{sv}", intent),
                            SD_BUS_RESULT("a{sv}", result), on_method, OPEN),
    SD_BUS_METHOD_WITH_ARGS("FinishActivity", SD_BUS_ARGS("t", activity), SD_BUS_NO_RESULT, on_method, OPEN),
    SD_BUS_METHOD_WITH_ARGS("Back", SD_BUS_NO_ARGS, SD_BUS_RESULT("a{sv}", result), on_method, OPEN),
    SD_BUS_METHOD_WITH_ARGS("Home", SD_BUS_NO_ARGS, SD_BUS_RESULT("a{sv}", result), on_method, OPEN),
    SD_BUS_METHOD_WITH_ARGS("StartService", SD_BUS_ARGS("s", component, "a{sv}", intent),
                            SD_BUS_RESULT("a{sv}", result), on_method, OPEN),
    SD_BUS_METHOD_WITH_ARGS("StopService", SD_BUS_ARGS("s", component, "a{sv}", intent),
                            SD_BUS_RESULT("a{sv}", result), on_method, OPEN),
    SD_BUS_METHOD_WITH_ARGS("BindService", SD_BUS_ARGS("s", component, "a{sv}", intent),
                            SD_BUS_RESULT("h", socket), on_method, OPEN),
    SD_BUS_METHOD_WITH_ARGS("OpenProvider", SD_BUS_ARGS("s", component, "a{sv}", intent),
                            SD_BUS_RESULT("h", socket), on_method, OPEN),
    SD_BUS_METHOD_WITH_ARGS("SendBroadcast", SD_BUS_ARGS("s", action, "a{sv}", intent),
                            SD_BUS_RESULT("a{sv}", result), on_method, OPEN),
    SD_BUS_METHOD_WITH_ARGS("ForceStop", SD_BUS_ARGS("s", app), SD_BUS_NO_RESULT, on_method, OPEN),
    SD_BUS_METHOD_WITH_ARGS("Backup", SD_BUS_ARGS("s", app, "h", output),
                            SD_BUS_RESULT("a{sv}", result), on_method, OPEN),
    SD_BUS_METHOD_WITH_ARGS("Restore", SD_BUS_ARGS("s", app, "h", input),
                            SD_BUS_RESULT("a{sv}", result), on_method, OPEN),
    SD_BUS_METHOD_WITH_ARGS("TrimMemory", SD_BUS_NO_ARGS, SD_BUS_NO_RESULT, on_method, OPEN),
    SD_BUS_METHOD_WITH_ARGS("ListApps", SD_BUS_NO_ARGS, SD_BUS_RESULT("aa{sv}", apps), on_method, OPEN),
    SD_BUS_METHOD_WITH_ARGS("ListAppProcesses", SD_BUS_NO_ARGS,
                            SD_BUS_RESULT("aa{sv}", processes), on_method, OPEN),
    SD_BUS_METHOD_WITH_ARGS("ListTasks", SD_BUS_NO_ARGS, SD_BUS_RESULT("aa{sv}", tasks), on_method, OPEN),
    SD_BUS_METHOD_WITH_ARGS("ListServices", SD_BUS_NO_ARGS,
                            SD_BUS_RESULT("aa{sv}", services), on_method, OPEN),
    SD_BUS_METHOD_WITH_ARGS("GetExitHistory", SD_BUS_ARGS("s", app),
                            SD_BUS_RESULT("aa{sv}", exits), on_method, OPEN),
    SD_BUS_SIGNAL_WITH_ARGS("ActivityChanged",
                            SD_BUS_ARGS("s", component, "s", state, "t", activity, "t", task, "u", pid), 0),
    SD_BUS_SIGNAL_WITH_ARGS("AppProcessChanged",
                            SD_BUS_ARGS("s", name, "s", state, "s", rank, "b", frozen, "u", pid), 0),
    SD_BUS_SIGNAL_WITH_ARGS("AppProcessExited", SD_BUS_ARGS("s", name, "s", reason, "u", pid), 0),
    SD_BUS_VTABLE_END,
};
/* clang-format on */

int bus_add_activity(Daemon *daemon) {
    return sd_bus_add_object_vtable(daemon->bus, NULL, BUS_PATH, BUS_INTERFACE, vtable, daemon);
}

#define EMIT(daemon, ...)                                                                                    \
    (void)((daemon)->bus && sd_bus_emit_signal((daemon)->bus, BUS_PATH, BUS_INTERFACE, __VA_ARGS__))

static void on_activity_changed(void *userdata, const Change *change) {
    EMIT((Daemon *)userdata, "ActivityChanged", "ssttu", change->component, activity_state_name(change->to),
         change->activity, change->task, change->pid);
}

static void on_process_changed(void *userdata, const AppProcess *process) {
    EMIT((Daemon *)userdata, "AppProcessChanged", "sssbu", process->name,
         app_process_state_name(process->state), rank_name(process->rank), process->frozen, process->pid);
}

static void on_process_exited(void *userdata, const Exit *exit) {
    EMIT((Daemon *)userdata, "AppProcessExited", "ssu", exit->process, exit_reason_name(exit->reason),
         exit->pid);
}

int bus_activity_start(Daemon *daemon, Error *error) {
    const ManagerOptions options = {
        .settings = &launcher_settings(daemon->launcher)->activity,
        .config_folders = daemon->config_folders,
        .runtime_folder = daemon->runtime_folder,
        .state_folder = daemon->state_folder,
        .persistent = daemon->record_folder,
        .userdb_folder = daemon->mode == DAEMON_SYSTEM ? USERDB_FOLDER : NULL,
        .activity_changed = on_activity_changed,
        .process_changed = on_process_changed,
        .process_exited = on_process_exited,
        .userdata = daemon,
    };
    return manager_new(daemon->event, daemon->launcher, &options, &daemon->manager, error);
}
