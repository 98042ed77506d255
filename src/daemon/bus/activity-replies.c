#include "daemon/bus/activity-replies.h"

#include <sys/wait.h>

#include "base/clock.h"
#include "base/text.h"
#include "daemon/bus/reply.h"

/* One entry of a dictionary. A text of NULL is left out, and so is an entry with no key. */
typedef struct Entry {
    const char *key;
    char type;
    uint64_t number;
    const char *text;
} Entry;

/* clang-format off */
#define TEXT(key, value) { key, 's', .text = (value) }
#define NUMBER(key, type, value) { key, type, (uint64_t)(value) }
/* clang-format on */
#define ENTRIES(...) (const Entry[]){ __VA_ARGS__ }, ELEMENTSOF(((const Entry[]){ __VA_ARGS__ }))

static int append_entries(sd_bus_message *reply, const Entry *entries, size_t n_entries) {
    int r = 0;
    for (const Entry *entry = entries; r >= 0 && entry < entries + n_entries; entry++) {
        const char type[] = { entry->type, '\0' };
        if (!entry->key)
            continue;
        r = entry->type == 's'   ? bus_append_text(reply, entry->key, entry->text)
            : entry->type == 't' ? bus_append_entry(reply, entry->key, type, entry->number)
                                 : bus_append_entry(reply, entry->key, type, (uint32_t)entry->number);
    }
    return r;
}

static int open_dictionary(sd_bus_message *reply, const Entry *entries, size_t n_entries) {
    int r = sd_bus_message_open_container(reply, 'a', "{sv}");
    return r < 0 ? r : append_entries(reply, entries, n_entries);
}

static int append_dictionary(sd_bus_message *reply, const Entry *entries, size_t n_entries) {
    int r = open_dictionary(reply, entries, n_entries);
    return r < 0 ? r : sd_bus_message_close_container(reply);
}

/* The last entry of a dictionary may be a list of dictionaries. */
static int open_list(sd_bus_message *reply, const char *key) {
    int r = sd_bus_message_open_container(reply, 'e', "sv");
    if (r < 0 || (r = sd_bus_message_append(reply, "s", key)) < 0 ||
        (r = sd_bus_message_open_container(reply, 'v', "aa{sv}")) < 0)
        return r;
    return sd_bus_message_open_container(reply, 'a', "a{sv}");
}

static int close_list_and_dictionary(sd_bus_message *reply) {
    int r = 0;
    for (int i = 0; r >= 0 && i < 4; i++)
        r = sd_bus_message_close_container(reply);
    return r;
}

int bus_append_call_result(sd_bus_message *reply, const Call *call, bool is_broadcast) {
    const bool has_activity = call->activity != 0, has_result = is_broadcast || call->for_result;

    int r = open_dictionary(
        reply, ENTRIES(NUMBER("Pid", 'u', call->pid), TEXT("Via", call->via ?: ""),
                       NUMBER("TotalUSec", 't', clock_now() - call->began_at),
                       NUMBER(call->process_usec > 0 ? "ProcessUSec" : NULL, 't', call->process_usec),
                       TEXT("LaunchState", call->launch_state), TEXT("Component", call->component),
                       NUMBER(has_activity ? "Activity" : NULL, 't', call->activity),
                       NUMBER(has_activity ? "Task" : NULL, 't', call->task),
                       NUMBER(has_activity ? "Resumed" : NULL, 'b', call->resumed),
                       NUMBER(is_broadcast ? "Delivered" : NULL, 'u', call->n_delivered),
                       NUMBER(is_broadcast ? "Failed" : NULL, 'u', call->n_failed),
                       NUMBER(is_broadcast ? "Aborted" : NULL, 'b', call->aborted),
                       NUMBER(has_result ? "ResultCode" : NULL, 'i', call->result.code)));
    /* It was checked to be UTF-8 when it came. */
    if (r >= 0 && has_result && call->result.data)
        r = bus_append_entry(reply, "ResultData", "s", call->result.data);
    return r < 0 ? r : sd_bus_message_close_container(reply);
}

static int append_app(const BusListing *listing, const App *app, bool is_bad, const Usage *usage,
                      sd_bus_message *reply) {
    const Manifest *manifest = app->manifest;
    Manager *manager = listing->manager;
    _cleanup_free_ char *folder = text_format("%s/%s", manager_apps_folder(manager), app->name),
                        *problem = app->problem ? strdup(app->problem) : NULL;

    if (problem)
        launcher_censor(listing->launcher, listing->viewer, problem);

    int r = open_dictionary(
        reply, ENTRIES(TEXT("App", app->name), TEXT("Type", manifest ? app_type_name(manifest->type) : NULL),
                       TEXT("Title", manifest ? manifest->title : NULL),
                       TEXT("Icon", manifest ? manifest->icon : NULL), TEXT("DataDirectory", folder),
                       TEXT("Error", problem), NUMBER("Persistent", 'b', manifest && manifest->persistent),
                       NUMBER("Updating", 'b', app->updating), NUMBER("Stopped", 'b', app->stopped),
                       NUMBER("Bad", 'b', is_bad)));
    if (r < 0 ||
        (r = bus_append_entry(reply, "ForegroundCPUUSec", "t",
                              manager_foreground_usec(manager, app, usage))) < 0 ||
        (r = open_list(reply, "Components")) < 0)
        return r;

    for (size_t i = 0; r >= 0 && manifest && i < manifest->n_components; i++) {
        const Component *component = &manifest->components[i];
        r = append_dictionary(reply, ENTRIES(TEXT("Name", component->name),
                                             TEXT("Kind", component_kind_name(component->kind)),
                                             NUMBER("Exported", 'b', component->exported),
                                             TEXT("Permission", component->permission)));
    }
    return r < 0 ? r : close_list_and_dictionary(reply);
}

int bus_list_apps(const BusListing *listing, sd_bus_message *reply) {
    const State *state = &manager_model(listing->manager)->state;
    /* By the app's id. Each app that has ever run has rows in both tables. */
    _cleanup_(hashmap_done) Hashmap bad = {}, usages = {};
    int r = 0;

    ROW_FOREACH(Health, health, state)
        if (r >= 0 && health->bad)
            r = hashmap_put(&bad, health->app, health);
    ROW_FOREACH(Usage, usage, state) {
        const App *app = state_find_app(state, usage->app);
        if (r >= 0 && app)
            r = hashmap_put(&usages, app->row.id, usage);
    }

    ROW_FOREACH(App, app, state)
        if (r >= 0)
            r = append_app(listing, app, hashmap_get(&bad, app->row.id), hashmap_get(&usages, app->row.id),
                           reply);
    return r;
}

/* For lists that are kept oldest first, and shown newest first. */
#define FOREACH_BACKWARDS(Type, object, state)                                                               \
    for (const Type *object = (const Type *)(state)->tables[TABLE_##Type].previous;                          \
         object && &object->row.link != &(state)->tables[TABLE_##Type];                                      \
         object = (const Type *)object->row.link.previous)

int bus_append_app_process(sd_bus_message *reply, const State *state, const AppProcess *process) {
    return append_dictionary(
        reply,
        ENTRIES(TEXT("App", ROW_FIND(state, App, process->app)->name), TEXT("Name", process->name),
                NUMBER("Pid", 'u', process->pid), NUMBER("Uid", 'u', process->uid), TEXT("Via", process->via),
                TEXT("State", app_process_state_name(process->state)), TEXT("Rank", rank_name(process->rank)),
                NUMBER("OOMScoreAdjust", 'i', process->oom_score_adjust),
                NUMBER("CPUWeight", 'u', process->cpu_weight), NUMBER("Frozen", 'b', process->frozen),
                NUMBER("Isolated", 'b', process->isolated)));
}

int bus_list_app_processes(const BusListing *listing, sd_bus_message *reply) {
    const State *state = &manager_model(listing->manager)->state;
    int r = 0;
    FOREACH_BACKWARDS(AppProcess, process, state) {
        if (r >= 0)
            r = bus_append_app_process(reply, state, process);
    }
    return r;
}

static int append_component(const State *state, Id app_id, uint32_t component, Id process_id,
                            sd_bus_message *reply) {
    const App *app = ROW_FIND(state, App, app_id);
    const AppProcess *process = ROW_FIND(state, AppProcess, process_id);
    _cleanup_free_ char *name = text_format("%s/%s", app->name, app->manifest->components[component].name);

    int r = append_entries(reply,
                           ENTRIES(TEXT("Component", name), NUMBER("Pid", 'u', process ? process->pid : 0)));
    return r < 0 ? r : sd_bus_message_close_container(reply);
}

static int append_task(const State *state, const Task *task, sd_bus_message *reply) {
    const App *app = ROW_FIND(state, App, task->app);
    int r =
        open_dictionary(reply, ENTRIES(NUMBER("Task", 't', task->row.id), TEXT("App", app ? app->name : "")));
    if (r >= 0)
        r = open_list(reply, "Activities");

    FOREACH_BACKWARDS(Activity, activity, state) {
        if (r >= 0 && activity->task == task->row.id &&
            (r = open_dictionary(
                 reply,
                 ENTRIES(NUMBER("Activity", 't', activity->row.id),
                         TEXT("State", activity_state_name(activity->state)),
                         TEXT("Type", app_type_name(ROW_FIND(state, App, activity->app)->manifest->type)),
                         NUMBER("Finishing", 'b', activity->finishing),
                         NUMBER("Visible", 'b', activity->visible),
                         NUMBER("SavedStateSize", 'u', activity->n_saved)))) >= 0)
            r = append_component(state, activity->app, activity->component, activity->process, reply);
    }
    return r < 0 ? r : close_list_and_dictionary(reply);
}

int bus_list_tasks(const BusListing *listing, sd_bus_message *reply) {
    const State *state = &manager_model(listing->manager)->state;
    int r = 0;
    FOREACH_BACKWARDS(Task, task, state) {
        if (r >= 0)
            r = append_task(state, task, reply);
    }
    return r;
}

int bus_list_services(const BusListing *listing, sd_bus_message *reply) {
    const State *state = &manager_model(listing->manager)->state;
    int r = 0;
    ROW_FOREACH(Service, service, state) {
        unsigned n_clients = 0;
        ROW_FOREACH(Connection, connection, state)
            n_clients += connection->service == service->row.id;
        if (r >= 0 && (r = open_dictionary(reply, ENTRIES(NUMBER("Started", 'b', service->started),
                                                          NUMBER("Clients", 'u', n_clients)))) >= 0)
            r = append_component(state, service->app, service->component, service->process, reply);
    }
    return r;
}

int bus_list_exits(const BusListing *listing, sd_bus_message *reply) {
    int r = 0;
    FOREACH_BACKWARDS(Exit, exit, manager_history(listing->manager)) {
        bool exited = exit->status >= 0 && WIFEXITED(exit->status), signaled = exit->status >= 0 && !exited;
        bool is_wanted = listing->app ? !*listing->app || streq_null(listing->app, exit->app)
                                      : !exit->app && exit->uid == listing->viewer;
        if (r >= 0 && is_wanted)
            r = append_dictionary(
                reply,
                ENTRIES(TEXT("App", exit->app), TEXT("Name", exit->process), NUMBER("Pid", 'u', exit->pid),
                        NUMBER("Uid", 'u', exit->uid), TEXT("Reason", exit_reason_name(exit->reason)),
                        TEXT("Description", exit->description),
                        TEXT("Rank", exit->app ? rank_name(exit->rank) : NULL),
                        NUMBER(exited ? "ExitStatus" : NULL, 'i', WEXITSTATUS(exit->status)),
                        NUMBER(signaled ? "Signal" : NULL, 'i', WTERMSIG(exit->status)),
                        NUMBER("CPUUSec", 't', exit->cpu_usec), NUMBER("MemoryPeak", 't', exit->memory_peak),
                        NUMBER("Timestamp", 't', exit->realtime_usec)));
    }
    return r;
}
