#include "daemon/bus/launch-api.h"

#include "base/strv.h"
#include "base/text.h"
#include "daemon/bus/process-api.h"
#include "daemon/bus/reply.h"
#include "daemon/bus/spawn-options.h"
#include "protocol/bus-names.h"

struct LaunchApi {
    const BusGate *gate;
    Launcher *launcher;
    char *const *config_folders;
};

typedef struct Spawn {
    BusCall *call;
    Launcher *launcher;
    Launch *launch;
    Charge large_request;
} Spawn;

static void spawn_free(void *userdata) {
    Spawn *spawn = userdata;
    launch_cancel(spawn->launch);
    charge_release(&spawn->large_request);
    free(spawn);
}

static void on_started(void *userdata, Process *process, const RunStarted *report) {
    Spawn *spawn = userdata;
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *reply = NULL;
    char path[BUS_PROCESS_PATH_MAX];

    int r = sd_bus_message_new_method_return(bus_call_message(spawn->call), &reply);
    if (r >= 0 && sd_bus_message_open_container(reply, 'a', "{sv}") >= 0 &&
        bus_append_entry(reply, "Pid", "u", report->pid) >= 0 &&
        bus_append_text(reply, "Via", report->via) >= 0 &&
        bus_append_entry(reply, "TotalUSec", "t", report->total_usec) >= 0 &&
        bus_append_entry(reply, "Path", "o", bus_process_path(process, path)) >= 0 &&
        bus_append_text(reply, "Zygote", report->zygote) >= 0 &&
        bus_append_text(reply, "Reason", report->reason) >= 0 && sd_bus_message_close_container(reply) >= 0)
        (void)sd_bus_send(NULL, reply, NULL);
    spawn->launch = NULL;
    bus_call_end(spawn->call);
}

static void on_failed(void *userdata, int code, const Error *error) {
    Spawn *spawn = userdata;
    spawn->launch = NULL;
    bus_call_fail(spawn->call, code, error);
}

static int charge_for_size(Spawn *spawn, const RunRequest *run, Error *error) {
    _cleanup_(buffer_done) Buffer encoded = {};
    record_encode(run_request_fields, run, &encoded);
    if (encoded.size > MESSAGE_SIZE_MAX)
        return error_set(error, EINVAL, "the arguments and options are too long");
    if (!encoded.failed && encoded.size <= SMALL_REQUEST_SIZE)
        return 0;

    return quotas_charge(launcher_quotas(spawn->launcher), bus_call_uid(spawn->call), QUOTA_LARGE_REQUESTS,
                         &spawn->large_request, error);
}

static int method_spawn(BusCall *call, void *userdata) {
    static const LaunchHandler handler = { on_started, on_failed };
    const LaunchApi *api = userdata;
    Error error;

    _cleanup_(launch_request_freep) LaunchRequest *request = launch_request_new();
    Spawn *spawn = request ? malloc(sizeof(*spawn)) : NULL;
    if (!spawn)
        return -ENOMEM;
    *spawn = (Spawn){ .call = call, .launcher = api->launcher };
    bus_call_set_cleanup(call, spawn_free, spawn);

    bus_call_take_caller(call, &request->caller);
    request->run.detach = request->run.login_environment = true;
    int r = bus_read_spawn(bus_call_message(call), request, &error);
    if (r >= 0)
        r = charge_for_size(spawn, &request->run, &error);
    if (r >= 0)
        r = launch_start(api->launcher, TAKE_PTR(request), &handler, spawn, &spawn->launch, &error);
    if (r < 0)
        bus_call_fail(call, r, &error);
    return 0;
}

typedef struct ZygoteList {
    const LaunchApi *api;
    sd_bus_message *reply;
} ZygoteList;

/* Returns a copy that the current caller may see. */
static Error censor(const LaunchApi *api, const char *problem) {
    Error shown;
    error_format(&shown, EINVAL, false, "%s", problem ?: "");
    launcher_censor(api->launcher, bus_gate_uid(api->gate), shown.message);
    return shown;
}

static int append_zygote(const ZygoteInfo *info, void *userdata) {
    const Definition *definition = info->definition;
    const ZygoteList *list = userdata;
    sd_bus_message *reply = list->reply;
    const Error problem = censor(list->api, info->error), reason = censor(list->api, info->counts.reason);

    int r = sd_bus_message_open_container(reply, 'a', "{sv}");
    const char *const texts[][2] = {
        { "Name", definition->name },
        { "State", info->state },
        { "Runtime", definition->runtime ? definition->runtime->name : NULL },
        { "Executable", definition->executable },
        { "Path", definition->path },
        { "Parent", definition->parent },
        { "Error", info->error ? problem.message : NULL },
        { "MissReason", info->counts.reason ? reason.message : NULL },
    };
    for (size_t i = 0; r >= 0 && i < ELEMENTSOF(texts); i++)
        r = bus_append_text(reply, texts[i][0], texts[i][1]);
    if (r >= 0 && info->has_owner)
        r = bus_append_entry(reply, "Uid", "u", (uint32_t)info->owner);
    if (r >= 0)
        r = sd_bus_message_append(reply, "{sv}{sv}{sv}{sv}{sv}", "Pid", "u", (uint32_t)info->pid, "Spares",
                                  "u", info->n_spares, "Children", "u", info->n_children, "Forked", "t",
                                  info->n_forked, "Missed", "t", info->counts.n_executed);
    if (r >= 0)
        r = sd_bus_message_append(reply, "{sv}{sv}{sv}", "TotalForked", "t", info->counts.n_forked,
                                  "RanDirectly", "t", info->counts.n_direct, "SavedUSec", "t",
                                  info->counts.saved_usec);
    return r < 0 ? r : sd_bus_message_close_container(reply);
}

static int method_list_zygotes(BusCall *call, void *userdata) {
    const LaunchApi *api = userdata;
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *reply = NULL;

    int r = bus_list_begin(bus_call_message(call), &reply);
    if (r < 0 ||
        (r = launcher_list_zygotes(api->launcher, bus_call_uid(call), append_zygote,
                                   &(ZygoteList){ api, reply })) < 0 ||
        (r = bus_list_send(reply)) < 0)
        return r;
    bus_call_end(call);
    return 0;
}

static int method_stop_zygotes(BusCall *call, void *userdata) {
    const LaunchApi *api = userdata;
    sd_bus_message *message = bus_call_message(call);
    const char *name = "";
    Error error;

    int r = sd_bus_message_read(message, "s", &name);
    if (r < 0)
        return r;
    r = launcher_stop_zygotes(api->launcher, name,
                              streq(sd_bus_message_get_member(message), "RestartZygotes"), &error);
    if (r < 0)
        bus_call_fail(call, r, &error);
    else
        bus_call_succeed(call);
    return 0;
}

static int method_reload(BusCall *call, void *userdata) {
    const LaunchApi *api = userdata;
    Error error;

    if (launcher_reload(api->launcher) < 0)
        bus_call_fail(call, error_set_oom(&error), &error);
    else
        bus_call_succeed(call);
    return 0;
}

static int get_version(sd_bus *bus, const char *path, const char *interface, const char *property,
                       sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    return sd_bus_message_append(reply, "s", PROJECT_VERSION);
}

static int append_strings(sd_bus_message *reply, char *const *strings) {
    int r = sd_bus_message_open_container(reply, 'a', "s");
    STRV_FOREACH(text, strings) {
        _cleanup_free_ char *valid = utf8_make_valid(*text);
        if (r >= 0)
            r = valid ? sd_bus_message_append(reply, "s", valid) : -ENOMEM;
    }
    return r < 0 ? r : sd_bus_message_close_container(reply);
}

static int get_folders(sd_bus *bus, const char *path, const char *interface, const char *property,
                       sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    return append_strings(reply, ((const LaunchApi *)userdata)->config_folders);
}

static int get_problems(sd_bus *bus, const char *path, const char *interface, const char *property,
                        sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    const LaunchApi *api = userdata;
    _cleanup_strv_ char **shown = NULL;

    if (strv_extend(&shown, launcher_problems(api->launcher)) < 0)
        return -ENOMEM;
    STRV_FOREACH(problem, shown)
        launcher_censor(api->launcher, bus_gate_uid(api->gate), *problem);
    return append_strings(reply, shown);
}

/* clang-format off */
static const BusMethod methods[] = {
    BUS_METHOD("Spawn", SD_BUS_ARGS("as", argv, "a{sv}", options), SD_BUS_RESULT("a{sv}", result),
               BUS_ALLOW_BY_LAUNCHER, method_spawn),
    BUS_METHOD("ListZygotes", SD_BUS_NO_ARGS, SD_BUS_RESULT("aa{sv}", zygotes),
               BUS_ALLOW_ANYONE, method_list_zygotes),
    BUS_METHOD("StopZygotes", SD_BUS_ARGS("s", definition), SD_BUS_NO_RESULT,
               BUS_ALLOW_POLKIT(ACTION_MANAGE), method_stop_zygotes),
    BUS_METHOD("RestartZygotes", SD_BUS_ARGS("s", definition), SD_BUS_NO_RESULT,
               BUS_ALLOW_POLKIT(ACTION_MANAGE), method_stop_zygotes),
    BUS_METHOD("Reload", SD_BUS_NO_ARGS, SD_BUS_NO_RESULT,
               BUS_ALLOW_POLKIT(ACTION_RELOAD), method_reload),
};
/* clang-format on */

static const sd_bus_vtable properties[] = {
    SD_BUS_VTABLE_START(0),
    SD_BUS_PROPERTY("Version", "s", get_version, 0, SD_BUS_VTABLE_PROPERTY_CONST),
    SD_BUS_PROPERTY("ConfigDirectories", "as", get_folders, 0, SD_BUS_VTABLE_PROPERTY_CONST),
    SD_BUS_PROPERTY("Problems", "as", get_problems, 0, 0),
    SD_BUS_VTABLE_END,
};

int launch_api_export(LaunchApi *api, BusDispatcher *dispatcher) {
    static const BusInterface interface = { BUS_PATH, BUS_INTERFACE, methods, ELEMENTSOF(methods),
                                            properties };
    return bus_dispatcher_export(dispatcher, &interface, api);
}

LaunchApi *launch_api_new(const BusGate *gate, Launcher *launcher, char *const *config_folders) {
    LaunchApi *api = malloc(sizeof(*api));
    if (api)
        *api = (LaunchApi){ .gate = gate, .launcher = launcher, .config_folders = config_folders };
    return api;
}

LaunchApi *launch_api_free(LaunchApi *api) {
    free(api);
    return NULL;
}
