#include "daemon/bus/process-api.h"

#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <sys/wait.h>

#include "base/strv.h"
#include "base/text.h"
#include "daemon/bus/reply.h"
#include "protocol/bus-names.h"

#define PROCESS_PREFIX BUS_PATH "/process"

struct ProcessApi {
    sd_bus *bus;
    const BusGate *gate;
    Launcher *launcher;
    LauncherObserver observer;
    sd_bus_slot *enumerator;
};

const char *bus_process_path(const Process *process, char path[static BUS_PROCESS_PATH_MAX]) {
    (void)snprintf(path, BUS_PROCESS_PATH_MAX, PROCESS_PREFIX "/%" PRIu64, process_serial(process));
    return path;
}

static bool belongs_to(const Process *process, uid_t uid) {
    return bus_is_administrator(uid) || process_info(process)->owner == uid ||
           process_info(process)->uid == uid;
}

/* What ListProcesses and the objects both show. Public facts are those that /proc shows to everyone. */
typedef struct Fact {
    const char *name;
    char type;
    bool is_public;
    const char *text;
    uint64_t number;
} Fact;

#define N_FACTS 11

static void gather_facts(const Process *process, bool with_usage, Fact facts[static N_FACTS]) {
    const ProcessInfo *info = process_info(process);
    uint64_t cpu_usec = 0, memory_peak = 0;
    pid_t leftover = with_usage ? process_first_leftover(process) : 0;
    if (with_usage)
        process_usage(process, &cpu_usec, &memory_peak);

    const Fact all[N_FACTS] = {
        { "Pid", 'u', true, .number = (uint32_t)leftover ?: info->pid },
        { "Uid", 'u', true, .number = info->uid },
        { "Name", 's', true, info->name },
        { "Via", 's', true, info->via },
        { "App", 's', true, info->app },
        { "State", 's', true,
          info->end_usec != 0 ? "left-running"
          : info->frozen      ? "frozen"
                              : "running" },
        { "Zygote", 's', false, info->zygote },
        { "ControlGroup", 's', false, info->cgroup },
        { "StartUSec", 't', false, .number = info->start_usec },
        { "CpuUSec", 't', false, .number = cpu_usec },
        { "MemoryPeak", 't', false, .number = memory_peak },
    };
    memcpy(facts, all, sizeof(all));
}

static int append_facts(sd_bus_message *message, const Process *process, bool only_public) {
    Fact facts[N_FACTS];
    char path[BUS_PROCESS_PATH_MAX];
    gather_facts(process, !only_public, facts);

    int r = bus_append_entry(message, "Path", "o", bus_process_path(process, path));
    for (const Fact *fact = facts; r >= 0 && fact < facts + N_FACTS; fact++)
        if (fact->is_public || !only_public)
            r = fact->type == 's'   ? bus_append_text(message, fact->name, fact->text)
                : fact->type == 'u' ? bus_append_entry(message, fact->name, "u", (uint32_t)fact->number)
                                    : bus_append_entry(message, fact->name, "t", fact->number);

    _cleanup_free_ char *leftovers = only_public ? NULL : process_name_leftovers(process);
    return r < 0 ? r : bus_append_text(message, "LeftRunning", leftovers);
}

static int method_list(BusCall *call, void *userdata) {
    const ProcessApi *api = userdata;
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *reply = NULL;

    int r = bus_list_begin(bus_call_message(call), &reply);
    for (Process *process = NULL; r >= 0 && (process = launcher_next_process(api->launcher, process));)
        if (belongs_to(process, bus_call_uid(call)) &&
            (r = sd_bus_message_open_container(reply, 'a', "{sv}")) >= 0 &&
            (r = append_facts(reply, process, false)) >= 0)
            r = sd_bus_message_close_container(reply);
    if (r < 0 || (r = bus_list_send(reply)) < 0)
        return r;
    bus_call_end(call);
    return 0;
}

static Process *process_at(const ProcessApi *api, const char *path) {
    uint64_t serial;
    const char *name = startswith(path, PROCESS_PREFIX "/");
    return name && text_to_number(name, UINT64_MAX, &serial) >= 0
               ? launcher_find_process(api->launcher, serial)
               : NULL;
}

static bool has_object(void *userdata, const char *path) {
    return process_at(userdata, path);
}

static bool is_owner(void *userdata, const char *path, uid_t uid) {
    const Process *process = process_at(userdata, path);
    return process &&
           (process_info(process)->uid == uid || (uid != 0 && process_info(process)->owner == uid));
}

static int list_objects(sd_bus *bus, const char *prefix, void *userdata, char ***ret, sd_bus_error *error) {
    const ProcessApi *api = userdata;
    _cleanup_strv_ char **paths = NULL;
    char path[BUS_PROCESS_PATH_MAX];
    uid_t viewer = bus_gate_uid(api->gate);
    int r = 0;

    for (Process *process = NULL; r >= 0 && (process = launcher_next_process(api->launcher, process));)
        if (belongs_to(process, viewer))
            r = strv_add(&paths, bus_process_path(process, path));
    if (r >= 0)
        *ret = TAKE_PTR(paths);
    return r;
}

static int get_fact(sd_bus *bus, const char *path, const char *interface, const char *property,
                    sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    const ProcessApi *api = userdata;
    const Process *process = process_at(api, path);
    if (!process || !belongs_to(process, bus_gate_uid(api->gate)))
        return sd_bus_error_set(error, SD_BUS_ERROR_ACCESS_DENIED, "this process is another user's");

    Fact facts[N_FACTS];
    gather_facts(process, true, facts);
    const Fact *fact = facts;
    while (fact < facts + N_FACTS && !streq(fact->name, property))
        fact++;
    if (fact == facts + N_FACTS)
        return -ENOENT;

    if (fact->type != 's')
        return fact->type == 'u' ? sd_bus_message_append(reply, "u", (uint32_t)fact->number)
                                 : sd_bus_message_append(reply, "t", fact->number);
    _cleanup_free_ char *valid = utf8_make_valid(fact->text ?: "");
    return valid ? sd_bus_message_append(reply, "s", valid) : -ENOMEM;
}

static int check_signal(sd_bus_message *message, sd_bus_error *error) {
    int32_t signal;
    int r = sd_bus_message_read(message, "i", &signal);
    if (r >= 0 && (signal < 1 || signal >= NSIG))
        return sd_bus_error_setf(error, SD_BUS_ERROR_INVALID_ARGS, "there is no signal %" PRIi32, signal);
    return r;
}

static int method_kill(BusCall *call, void *userdata) {
    sd_bus_message *message = bus_call_message(call);
    /* It may have ended while polkit was asked. A path is never used again for another. */
    Process *process = process_at(userdata, sd_bus_message_get_path(message));
    int32_t signal;

    int r = sd_bus_message_read(message, "i", &signal);
    if (r < 0)
        return r;
    if (process && signal == SIGKILL)
        process_kill(process);
    else if (!process || process_signal(process, signal, false) < 0) {
        bus_call_fail(call, -ESRCH, &(Error){ "NoSuchProcess", "the process has ended" });
        return 0;
    }
    bus_call_succeed(call);
    return 0;
}

static void emit(LauncherObserver *observer, const char *member, const Process *process,
                 const ProcessExit *exit) {
    const ProcessApi *api = CONTAINER_OF(observer, ProcessApi, observer);
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *message = NULL;

    if (!bus_may_signal(api->bus) ||
        sd_bus_message_new_signal(api->bus, &message, BUS_PATH, BUS_INTERFACE, member) < 0)
        return;
    int r = sd_bus_message_open_container(message, 'a', "{sv}");
    if (r >= 0)
        r = append_facts(message, process, true);
    if (r >= 0 && exit)
        r = bus_append_text(message, "Reason", process_exit_reason(exit));
    if (r >= 0 && exit && exit->ending != PROCESS_ENDED_LOST)
        r = WIFSIGNALED(exit->status)
                ? bus_append_entry(message, "Signal", "i", WTERMSIG(exit->status))
                : bus_append_entry(message, "ExitStatus", "i", WEXITSTATUS(exit->status));
    if (r >= 0 && sd_bus_message_close_container(message) >= 0)
        (void)sd_bus_send(NULL, message, NULL);
}

static void on_started(LauncherObserver *observer, Process *process) {
    emit(observer, "ProcessStarted", process, NULL);
}

static void on_changed(LauncherObserver *observer, Process *process) {
    emit(observer, "ProcessChanged", process, NULL);
}

static void on_ended(LauncherObserver *observer, Process *process, const ProcessExit *exit) {
    emit(observer, "ProcessExited", process, exit);
}

/* clang-format off */
static const BusMethod manager_methods[] = {
    BUS_METHOD("ListProcesses", SD_BUS_NO_ARGS, SD_BUS_RESULT("aa{sv}", processes),
               BUS_ALLOW_ANYONE, method_list),
};

static const BusMethod process_methods[] = {
    BUS_METHOD("Kill", SD_BUS_ARGS("i", signal), SD_BUS_NO_RESULT,
               BUS_ALLOW_OWNER_OR_POLKIT(ACTION_MANAGE), method_kill, .check_arguments = check_signal),
};
/* clang-format on */

static const sd_bus_vtable manager_signals[] = {
    SD_BUS_VTABLE_START(0),
    SD_BUS_SIGNAL_WITH_ARGS("ProcessStarted", SD_BUS_ARGS("a{sv}", process), 0),
    SD_BUS_SIGNAL_WITH_ARGS("ProcessChanged", SD_BUS_ARGS("a{sv}", process), 0),
    SD_BUS_SIGNAL_WITH_ARGS("ProcessExited", SD_BUS_ARGS("a{sv}", process), 0),
    SD_BUS_VTABLE_END,
};

static const sd_bus_vtable process_properties[] = {
    SD_BUS_VTABLE_START(0),
    SD_BUS_PROPERTY("Pid", "u", get_fact, 0, SD_BUS_VTABLE_PROPERTY_CONST),
    SD_BUS_PROPERTY("Uid", "u", get_fact, 0, SD_BUS_VTABLE_PROPERTY_CONST),
    SD_BUS_PROPERTY("Name", "s", get_fact, 0, SD_BUS_VTABLE_PROPERTY_CONST),
    SD_BUS_PROPERTY("Via", "s", get_fact, 0, SD_BUS_VTABLE_PROPERTY_CONST),
    SD_BUS_PROPERTY("App", "s", get_fact, 0, SD_BUS_VTABLE_PROPERTY_CONST),
    SD_BUS_PROPERTY("State", "s", get_fact, 0, 0),
    SD_BUS_PROPERTY("Zygote", "s", get_fact, 0, SD_BUS_VTABLE_PROPERTY_CONST),
    SD_BUS_PROPERTY("ControlGroup", "s", get_fact, 0, SD_BUS_VTABLE_PROPERTY_CONST),
    SD_BUS_PROPERTY("StartUSec", "t", get_fact, 0, SD_BUS_VTABLE_PROPERTY_CONST),
    SD_BUS_PROPERTY("CpuUSec", "t", get_fact, 0, 0),
    SD_BUS_PROPERTY("MemoryPeak", "t", get_fact, 0, 0),
    SD_BUS_VTABLE_END,
};

int process_api_export(ProcessApi *api, BusDispatcher *dispatcher) {
    static const BusInterface manager = {
        .path = BUS_PATH,
        .name = BUS_INTERFACE,
        .methods = manager_methods,
        .n_methods = ELEMENTSOF(manager_methods),
        .other_members = manager_signals,
    };
    static const BusInterface process = {
        .path = PROCESS_PREFIX,
        .name = BUS_PROCESS_INTERFACE,
        .methods = process_methods,
        .n_methods = ELEMENTSOF(process_methods),
        .other_members = process_properties,
        .has_object = has_object,
        .is_owner = is_owner,
    };

    int r = bus_dispatcher_export(dispatcher, &manager, api);
    if (r >= 0)
        r = bus_dispatcher_export(dispatcher, &process, api);
    return r < 0 ? r
                 : sd_bus_add_node_enumerator(api->bus, &api->enumerator, PROCESS_PREFIX, list_objects, api);
}

ProcessApi *process_api_new(sd_bus *bus, const BusGate *gate, Launcher *launcher) {
    ProcessApi *api = malloc(sizeof(*api));
    if (!api)
        return NULL;
    *api = (ProcessApi){
        .bus = bus,
        .gate = gate,
        .launcher = launcher,
        .observer = { .started = on_started, .changed = on_changed, .ended = on_ended },
    };
    launcher_observe(launcher, &api->observer);
    return api;
}

ProcessApi *process_api_free(ProcessApi *api) {
    if (!api)
        return NULL;
    list_remove(&api->observer.link);
    sd_bus_slot_unref(api->enumerator);
    free(api);
    return NULL;
}
