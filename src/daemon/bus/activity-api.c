#include "daemon/bus/activity-api.h"

#include <fcntl.h>
#include <sys/socket.h>
#include <sys/stat.h>

#include "base/fd.h"
#include "base/text.h"
#include "daemon/bus/activity-replies.h"
#include "daemon/bus/intent.h"
#include "daemon/bus/reply.h"
#include "protocol/bus-names.h"

#define ACTION_START_COMPONENTS "org.zygote.start-components"

struct ActivityApi {
    sd_bus *bus;
    Launcher *launcher;
    Manager *manager;
    ManagerObserver observer;
};

/* What method_operate() does for a method. How it reads the arguments and replies follows from the signature.
 */
typedef struct Operation {
    /* One of these three. */
    RequestFunction ask;
    void (*run)(Manager *manager, Request *request, Waiter *waiter);
    int (*list)(const BusListing *listing, sd_bus_message *reply);

    uint32_t flags; /* that its intent may have */
} Operation;

/* A call that waits for the manager. */
typedef struct Pending {
    const ActivityApi *api;
    BusCall *call;
    Request request; /* until it is passed on */
    char *app;
    CallerCheck *check;
    Waiter waiter;
    int socket; /* the caller's end */
} Pending;

static void request_done(Request *request) {
    record_done(intent_fields, &request->intent);
    free((char *)request->permission);
    strv_free(request->wrapper);
}

static void pending_free(void *userdata) {
    Pending *pending = userdata;
    fd_close(pending->request.fd);
    request_done(&pending->request);
    free(pending->app);
    caller_check_cancel(pending->check);
    waiter_cancel(&pending->waiter);
    fd_close(pending->socket);
    free(pending);
}

static const Operation *operation_of(const Pending *pending) {
    return bus_call_method(pending->call)->data;
}

static bool returns(const Pending *pending, const char *signature) {
    return streq_null(bus_call_method(pending->call)->declaration.x.method.result, signature);
}

/* `code` tells whether the reply has been sent. */
static void end_call(BusCall *call, int code) {
    Error error;
    if (code < 0)
        bus_call_fail(call, error_set_errno(&error, code, "cannot send the reply"), &error);
    else
        bus_call_end(call);
}

static void on_answered(Waiter *waiter, const Call *answer) {
    Pending *pending = CONTAINER_OF(waiter, Pending, waiter);
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *reply = NULL;
    if (answer->code < 0) {
        bus_call_fail(pending->call, answer->code, &answer->error);
        return;
    }

    int r = sd_bus_message_new_method_return(bus_call_message(pending->call), &reply);
    if (r >= 0 && returns(pending, "a{sv}"))
        r = bus_append_call_result(reply, answer, operation_of(pending)->ask == model_broadcast);
    if (r >= 0 && returns(pending, "h"))
        r = sd_bus_message_append(reply, "h", pending->socket);
    end_call(pending->call, r < 0 ? r : sd_bus_send(NULL, reply, NULL));
}

static void answer_list(Pending *pending, const ActivityApi *api, const char *app) {
    const BusListing listing = { api->manager, api->launcher, bus_call_uid(pending->call), app };
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *reply = NULL;
    int r = bus_list_begin(bus_call_message(pending->call), &reply);
    if (r >= 0)
        r = operation_of(pending)->list(&listing, reply);
    end_call(pending->call, r < 0 ? r : bus_list_send(reply));
}

/* sd-bus has checked the signature, and each type in it has one meaning. */
static int read_arguments(Pending *pending, Error *error) {
    Request *request = &pending->request;
    sd_bus_message *message = bus_call_message(pending->call);
    const char *signature = sd_bus_message_get_signature(message, true);
    bool is_broadcast = operation_of(pending)->ask == model_broadcast;
    bool names_task = operation_of(pending)->ask == model_move_task_to_front;
    int r = 0, fd, pair[2];

    if (*signature == 't')
        r = sd_bus_message_read(message, "t", names_task ? &request->task : &request->activity);
    if (streq(signature, "at")) {
        size_t size = 0;
        r = sd_bus_message_read_array(message, 't', (const void **)&request->activities, &size);
        request->n_activities = size / sizeof(Id);
    }
    if (*signature == 's')
        r = sd_bus_message_read(message, "s", &request->target);
    if (r >= 0 && is_broadcast)
        r = text_replace(&request->intent.action, request->target);
    if (r >= 0 && streq(signature, "sh") && (r = sd_bus_message_read(message, "h", &fd)) >= 0)
        r = request->fd = fd_duplicate(fd, bus_call_uid(pending->call));
    if (r >= 0 && returns(pending, "h") &&
        (r = check(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair))) >= 0) {
        request->fd = pair[0];
        pending->socket = pair[1];
        fd_mark_foreign(pair[0], bus_call_uid(pending->call));
        fd_mark_foreign(pair[1], bus_call_uid(pending->call));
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
        r = bus_read_intent(message, operation_of(pending)->flags, request,
                            is_broadcast ? &pending->app : NULL, error);
    if (is_broadcast)
        request->target = pending->app ?: "";
    return r;
}

static void pass_on(Pending *pending) {
    const Operation *operation = operation_of(pending);
    const ActivityApi *api = pending->api;

    /* The answer may end the call, and the target points into its message or to `app`. */
    __attribute__((unused)) _cleanup_(sd_bus_message_unrefp) sd_bus_message *message =
        sd_bus_message_ref(bus_call_message(pending->call));
    __attribute__((unused)) _cleanup_free_ char *app = TAKE_PTR(pending->app);
    _cleanup_(request_done) Request request = pending->request;
    pending->request = (Request){ .fd = -1 };

    if (operation->list)
        answer_list(pending, api, request.target);
    else if (operation->run)
        operation->run(api->manager, &request, &pending->waiter);
    else
        manager_ask(api->manager, operation->ask, &request, &pending->waiter);
}

static void on_checked(void *userdata, int code, const Error *error) {
    Pending *pending = userdata;

    pending->check = NULL;
    if (code < 0)
        bus_call_fail(pending->call, code, error);
    else
        pass_on(pending);
}

static int method_operate(BusCall *call, void *userdata) {
    const ActivityApi *api = userdata;
    Error error;

    Pending *pending = malloc(sizeof(*pending));
    if (!pending)
        return -ENOMEM;
    *pending = (Pending){
        .api = api,
        .call = call,
        .request = { .target = "", .fd = -1, .by_administrator = bus_call_is_administrator(call) },
        .waiter.answered = on_answered,
        .socket = -1,
    };
    bus_call_set_cleanup(call, pending_free, pending);

    /* A manifest that was written just before the call counts. */
    int r = launcher_refresh(api->launcher) < 0 ? error_set_oom(&error) : read_arguments(pending, &error);
    /* A wrapper is a launch of the caller's own command. */
    if (r >= 0 && pending->request.wrapper)
        r = launcher_check_caller(api->launcher, bus_call_caller(call), on_checked, pending, &pending->check,
                                  &error);
    if (r < 0)
        bus_call_fail(call, r, &error);
    else if (!pending->check)
        pass_on(pending);
    return 0;
}

static int method_get_app_process(BusCall *call, void *userdata) {
    const ActivityApi *api = userdata;
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *reply = NULL;
    uint32_t pid = 0;
    Error error;

    int r = sd_bus_message_read(bus_call_message(call), "u", &pid);
    if (r < 0)
        return r;
    const AppProcess *process = pid <= INT32_MAX ? manager_find_pid(api->manager, (pid_t)pid) : NULL;
    if (!process) {
        bus_call_fail(call,
                      error_set_named(&error, "NoSuchProcess", ESRCH, "process %u belongs to no app", pid),
                      &error);
        return 0;
    }

    r = sd_bus_message_new_method_return(bus_call_message(call), &reply);
    if (r >= 0)
        r = bus_append_app_process(reply, &manager_model(api->manager)->state, process);
    end_call(call, r < 0 ? r : sd_bus_send(NULL, reply, NULL));
    return 0;
}

static int method_get_own_history(BusCall *call, void *userdata) {
    const ActivityApi *api = userdata;
    const BusListing listing = { api->manager, api->launcher, bus_call_uid(call), NULL };
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *reply = NULL;

    int r = bus_list_begin(bus_call_message(call), &reply);
    if (r >= 0)
        r = bus_list_exits(&listing, reply);
    end_call(call, r < 0 ? r : bus_list_send(reply));
    return 0;
}

static void trim_memory(Manager *manager, Request *request, Waiter *waiter) {
    manager_relieve_pressure(manager);
    waiter->answered(waiter, &(Call){});
}

/* clang-format off */
#define OPERATION(...) .data = &(const Operation){ __VA_ARGS__ }

static const BusMethod methods[] = {
    BUS_METHOD("StartActivity", SD_BUS_ARGS("s", component, "a{sv}", intent), SD_BUS_RESULT("a{sv}", result),
               BUS_ALLOW_POLKIT(ACTION_START_COMPONENTS), method_operate,
               OPERATION(.ask = model_start_activity, .flags = FLAG_FOR_RESULT)),
    BUS_METHOD("FinishActivity", SD_BUS_ARGS("t", activity), SD_BUS_NO_RESULT,
               BUS_ALLOW_POLKIT(ACTION_START_COMPONENTS), method_operate,
               OPERATION(.ask = model_finish_activity)),
    BUS_METHOD("Back", SD_BUS_NO_ARGS, SD_BUS_RESULT("a{sv}", result),
               BUS_ALLOW_POLKIT(ACTION_START_COMPONENTS), method_operate, OPERATION(.ask = model_back)),
    BUS_METHOD("Home", SD_BUS_NO_ARGS, SD_BUS_RESULT("a{sv}", result),
               BUS_ALLOW_POLKIT(ACTION_START_COMPONENTS), method_operate, OPERATION(.ask = model_home)),
    BUS_METHOD("MoveTaskToFront", SD_BUS_ARGS("t", task), SD_BUS_RESULT("a{sv}", result),
               BUS_ALLOW_POLKIT(ACTION_START_COMPONENTS), method_operate,
               OPERATION(.ask = model_move_task_to_front)),
    BUS_METHOD("SetVisibleActivities", SD_BUS_ARGS("at", activities), SD_BUS_NO_RESULT,
               BUS_ALLOW_POLKIT(ACTION_START_COMPONENTS), method_operate, OPERATION(.ask = model_set_visible)),
    BUS_METHOD("GetAppProcessByPID", SD_BUS_ARGS("u", pid), SD_BUS_RESULT("a{sv}", process),
               BUS_ALLOW_POLKIT(ACTION_START_COMPONENTS), method_get_app_process),
    BUS_METHOD("StartService", SD_BUS_ARGS("s", component, "a{sv}", intent), SD_BUS_RESULT("a{sv}", result),
               BUS_ALLOW_POLKIT(ACTION_START_COMPONENTS), method_operate,
               OPERATION(.ask = model_start_service)),
    BUS_METHOD("StopService", SD_BUS_ARGS("s", component, "a{sv}", intent), SD_BUS_RESULT("a{sv}", result),
               BUS_ALLOW_POLKIT(ACTION_START_COMPONENTS), method_operate,
               OPERATION(.ask = model_stop_service)),
    BUS_METHOD("BindService", SD_BUS_ARGS("s", component, "a{sv}", intent), SD_BUS_RESULT("h", socket),
               BUS_ALLOW_POLKIT(ACTION_START_COMPONENTS), method_operate,
               OPERATION(.ask = model_bind_service)),
    BUS_METHOD("OpenProvider", SD_BUS_ARGS("s", component, "a{sv}", intent), SD_BUS_RESULT("h", socket),
               BUS_ALLOW_POLKIT(ACTION_START_COMPONENTS), method_operate,
               OPERATION(.ask = model_open_provider)),
    BUS_METHOD("SendBroadcast", SD_BUS_ARGS("s", action, "a{sv}", intent), SD_BUS_RESULT("a{sv}", result),
               BUS_ALLOW_POLKIT(ACTION_START_COMPONENTS), method_operate,
               OPERATION(.ask = model_broadcast, .flags = FLAG_ORDERED | FLAG_FOREGROUND)),
    BUS_METHOD("ForceStop", SD_BUS_ARGS("s", app), SD_BUS_NO_RESULT,
               BUS_ALLOW_POLKIT(ACTION_MANAGE), method_operate, OPERATION(.ask = model_force_stop)),
    BUS_METHOD("Backup", SD_BUS_ARGS("s", app, "h", output), SD_BUS_RESULT("a{sv}", result),
               BUS_ALLOW_POLKIT(ACTION_APP_DATA), method_operate, OPERATION(.run = manager_back_up)),
    BUS_METHOD("Restore", SD_BUS_ARGS("s", app, "h", input), SD_BUS_RESULT("a{sv}", result),
               BUS_ALLOW_POLKIT(ACTION_APP_DATA), method_operate, OPERATION(.run = manager_restore)),
    BUS_METHOD("TrimMemory", SD_BUS_NO_ARGS, SD_BUS_NO_RESULT,
               BUS_ALLOW_POLKIT(ACTION_MANAGE), method_operate, OPERATION(.run = trim_memory)),
    BUS_METHOD("ListApps", SD_BUS_NO_ARGS, SD_BUS_RESULT("aa{sv}", apps),
               BUS_ALLOW_POLKIT(ACTION_START_COMPONENTS), method_operate, OPERATION(.list = bus_list_apps)),
    BUS_METHOD("ListAppProcesses", SD_BUS_NO_ARGS, SD_BUS_RESULT("aa{sv}", processes),
               BUS_ALLOW_POLKIT(ACTION_START_COMPONENTS), method_operate,
               OPERATION(.list = bus_list_app_processes)),
    BUS_METHOD("ListTasks", SD_BUS_NO_ARGS, SD_BUS_RESULT("aa{sv}", tasks),
               BUS_ALLOW_POLKIT(ACTION_START_COMPONENTS), method_operate, OPERATION(.list = bus_list_tasks)),
    BUS_METHOD("ListServices", SD_BUS_NO_ARGS, SD_BUS_RESULT("aa{sv}", services),
               BUS_ALLOW_POLKIT(ACTION_START_COMPONENTS), method_operate,
               OPERATION(.list = bus_list_services)),
    BUS_METHOD("GetExitHistory", SD_BUS_ARGS("s", app), SD_BUS_RESULT("aa{sv}", exits),
               BUS_ALLOW_POLKIT(ACTION_MANAGE), method_operate, OPERATION(.list = bus_list_exits)),
    BUS_METHOD("GetOwnExitHistory", SD_BUS_NO_ARGS, SD_BUS_RESULT("aa{sv}", exits),
               BUS_ALLOW_ANYONE, method_get_own_history),
};

static const sd_bus_vtable signals[] = {
    SD_BUS_VTABLE_START(0),
    SD_BUS_SIGNAL_WITH_ARGS("ActivityChanged",
                            SD_BUS_ARGS("s", component, "s", state, "t", activity, "t", task, "u", pid), 0),
    SD_BUS_SIGNAL_WITH_ARGS("AppProcessChanged",
                            SD_BUS_ARGS("s", name, "s", state, "s", rank, "b", frozen, "u", pid), 0),
    SD_BUS_SIGNAL_WITH_ARGS("AppProcessExited", SD_BUS_ARGS("s", name, "s", reason, "u", pid), 0),
    SD_BUS_VTABLE_END,
};
/* clang-format on */

int activity_api_export(ActivityApi *api, BusDispatcher *dispatcher) {
    static const BusInterface interface = { BUS_PATH, BUS_INTERFACE, methods, ELEMENTSOF(methods), signals };
    return bus_dispatcher_export(dispatcher, &interface, api);
}

#define EMIT(source, ...)                                                                                    \
    do {                                                                                                     \
        sd_bus *bus = CONTAINER_OF(source, ActivityApi, observer)->bus;                                      \
        if (bus_may_signal(bus))                                                                             \
            (void)sd_bus_emit_signal(bus, BUS_PATH, BUS_INTERFACE, __VA_ARGS__);                             \
    } while (0)

static void on_activity_changed(ManagerObserver *observer, const Change *change) {
    EMIT(observer, "ActivityChanged", "ssttu", change->component, activity_state_name(change->to),
         change->activity, change->task, change->pid);
}

static void on_process_changed(ManagerObserver *observer, const AppProcess *process) {
    EMIT(observer, "AppProcessChanged", "sssbu", process->name, app_process_state_name(process->state),
         rank_name(process->rank), process->frozen, process->pid);
}

static void on_process_exited(ManagerObserver *observer, const Exit *exit) {
    EMIT(observer, "AppProcessExited", "ssu", exit->process, exit_reason_name(exit->reason), exit->pid);
}

ActivityApi *activity_api_new(sd_bus *bus, Launcher *launcher, Manager *manager) {
    ActivityApi *api = malloc(sizeof(*api));
    if (!api)
        return NULL;
    *api = (ActivityApi){
        .bus = bus,
        .launcher = launcher,
        .manager = manager,
        .observer = { on_activity_changed, on_process_changed, on_process_exited },
    };
    manager_observe(manager, &api->observer);
    return api;
}

ActivityApi *activity_api_free(ActivityApi *api) {
    if (api)
        list_remove(&api->observer.link);
    free(api);
    return NULL;
}
