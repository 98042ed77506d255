#include "activity/model/state.h"

#include <search.h>

#include "base/fd.h"

static const Field app_fields[] = {
    FIELD_STRING(App, name),   FIELD_ARRAY(App, packed, n_packed), FIELD_STRING(App, problem),
    FIELD_BOOL(App, updating), FIELD_BOOL(App, stopped),           FIELD_END,
};

static const Field health_fields[] = {
    FIELD_PLAIN(Health, app),        FIELD_STRING(Health, process),
    FIELD_PLAIN(Health, crashed_at), FIELD_PLAIN(Health, delay_usec),
    FIELD_PLAIN(Health, restart_at), FIELD_PLAIN(Health, n_crashes),
    FIELD_BOOL(Health, bad),         FIELD_END,
};

static const Field app_process_fields[] = {
    FIELD_PLAIN(AppProcess, app),
    FIELD_STRING(AppProcess, name),
    FIELD_BOOL(AppProcess, isolated),
    FIELD_PLAIN(AppProcess, state),
    FIELD_PLAIN(AppProcess, not_before),
    FIELD_PLAIN(AppProcess, deadline),
    FIELD_PLAIN(AppProcess, started_at),
    FIELD_PLAIN(AppProcess, ready),
    FIELD_PLAIN(AppProcess, pid),
    FIELD_PLAIN(AppProcess, uid),
    FIELD_PLAIN(AppProcess, serial),
    FIELD_STRING(AppProcess, via),
    FIELD_PLAIN(AppProcess, rank),
    FIELD_PLAIN(AppProcess, cpu_weight),
    FIELD_PLAIN(AppProcess, oom_score_adjust),
    FIELD_PLAIN(AppProcess, idle_since),
    FIELD_PLAIN(AppProcess, boost_until),
    FIELD_BOOL(AppProcess, frozen),
    FIELD_PLAIN(AppProcess, reason),
    FIELD_STRING(AppProcess, description),
    FIELD_PLAIN(AppProcess, revision),
    FIELD_PLAIN(AppProcess, last_call),
    FIELD_PLAIN(AppProcess, last_call_error),
    FIELD_BOOL(AppProcess, in_front),
    FIELD_PLAIN(AppProcess, front_cpu_usec),
    FIELD_BOOL(AppProcess, unconfirmed),
    FIELD_STRV(AppProcess, wrapper),
    FIELD_BOOL(AppProcess, ordered),
    FIELD_BOOL(AppProcess, on_top),
    FIELD_END,
};

static const Field task_fields[] = {
    FIELD_PLAIN(Task, app),
    FIELD_END,
};

static const Field activity_fields[] = {
    FIELD_PLAIN(Activity, app),
    FIELD_PLAIN(Activity, task),
    FIELD_PLAIN(Activity, process),
    FIELD_PLAIN(Activity, component),
    FIELD_PLAIN(Activity, state),
    FIELD_RECORD(Activity, intent, intent_fields),
    FIELD_ARRAY(Activity, saved, n_saved),
    FIELD_BOOL(Activity, finishing),
    FIELD_PLAIN(Activity, result_to),
    FIELD_PLAIN(Activity, request),
    FIELD_PLAIN(Activity, awaited),
    FIELD_PLAIN(Activity, asked),
    FIELD_PLAIN(Activity, launched),
    FIELD_PLAIN(Activity, paused_at),
    FIELD_STRV(Activity, wrapper),
    FIELD_BOOL(Activity, visible),
    FIELD_END,
};

static const Field service_fields[] = {
    FIELD_PLAIN(Service, app),    FIELD_PLAIN(Service, process),   FIELD_PLAIN(Service, component),
    FIELD_BOOL(Service, started), FIELD_BOOL(Service, restarting), FIELD_END,
};

static const Field connection_fields[] = {
    FIELD_PLAIN(Connection, client),
    FIELD_PLAIN(Connection, host),
    FIELD_PLAIN(Connection, service),
    FIELD_END,
};

static const Field registration_fields[] = {
    FIELD_PLAIN(Registration, process),
    FIELD_PLAIN(Registration, token),
    FIELD_STRING(Registration, action),
    FIELD_STRING(Registration, permission),
    FIELD_PLAIN(Registration, priority),
    FIELD_BOOL(Registration, exported),
    FIELD_END,
};

static const Field broadcast_fields[] = {
    FIELD_RECORD(Broadcast, intent, intent_fields),
    FIELD_RECORD(Broadcast, result, result_fields),
    FIELD_BOOL(Broadcast, ordered),
    FIELD_BOOL(Broadcast, aborted),
    FIELD_PLAIN(Broadcast, n_delivered),
    FIELD_PLAIN(Broadcast, n_failed),
    FIELD_BOOL(Broadcast, background),
    FIELD_ARRAY(Broadcast, waiting, n_waiting),
    FIELD_END,
};

static const Field command_fields[] = {
    FIELD_PLAIN(Command, kind),
    FIELD_PLAIN(Command, component),
    FIELD_PLAIN(Command, app),
    FIELD_PLAIN(Command, process),
    FIELD_PLAIN(Command, target),
    FIELD_PLAIN(Command, token),
    FIELD_PLAIN(Command, serial),
    FIELD_PLAIN(Command, deadline),
    FIELD_BOOL(Command, background),
    FIELD_RECORD(Command, intent, intent_fields),
    FIELD_RECORD(Command, result, result_fields),
    FIELD_PLAIN(Command, number),
    FIELD_END,
};

static const Field exit_fields[] = {
    FIELD_STRING(Exit, app),        FIELD_STRING(Exit, process),      FIELD_STRING(Exit, description),
    FIELD_PLAIN(Exit, pid),         FIELD_PLAIN(Exit, uid),           FIELD_PLAIN(Exit, reason),
    FIELD_PLAIN(Exit, rank),        FIELD_PLAIN(Exit, status),        FIELD_PLAIN(Exit, cpu_usec),
    FIELD_PLAIN(Exit, memory_peak), FIELD_PLAIN(Exit, realtime_usec), FIELD_END,
};

static const Field usage_fields[] = {
    FIELD_STRING(Usage, app),
    FIELD_PLAIN(Usage, foreground_usec),
    FIELD_END,
};

/* These two are never stored; the tables only tell what the rows own. */
static const Field change_fields[] = {
    FIELD_STRING(Change, component),
    FIELD_END,
};

static const Field call_fields[] = {
    FIELD_STRING(Call, component),
    FIELD_STRING(Call, via),
    FIELD_RECORD(Call, result, result_fields),
    FIELD_END,
};

static const struct {
    size_t size;
    const Field *fields;
} tables[N_TABLES] = {
    [TABLE_App] = { sizeof(App), app_fields },
    [TABLE_Health] = { sizeof(Health), health_fields },
    [TABLE_AppProcess] = { sizeof(AppProcess), app_process_fields },
    [TABLE_Task] = { sizeof(Task), task_fields },
    [TABLE_Activity] = { sizeof(Activity), activity_fields },
    [TABLE_Service] = { sizeof(Service), service_fields },
    [TABLE_Connection] = { sizeof(Connection), connection_fields },
    [TABLE_Registration] = { sizeof(Registration), registration_fields },
    [TABLE_Broadcast] = { sizeof(Broadcast), broadcast_fields },
    [TABLE_Command] = { sizeof(Command), command_fields },
    [TABLE_Exit] = { sizeof(Exit), exit_fields },
    [TABLE_Usage] = { sizeof(Usage), usage_fields },
    [TABLE_Change] = { sizeof(Change), change_fields },
    [TABLE_Call] = { sizeof(Call), call_fields },
};

const Field *table_fields(Table table) {
    return tables[table].fields;
}

void *row_new(State *state, Table table, Id id) {
    Row *row = calloc(1, tables[table].size);
    if (!row)
        return NULL;
    *row = (Row){ .table = table, .id = id ?: state_tick(state) };
    if (hashmap_put(&state->rows, row->id, row) < 0) {
        free(row);
        return NULL;
    }

    if (table == TABLE_Command)
        ((Command *)row)->fd = -1;
    list_append(&state->tables[table], &row->link);
    state->changed = true;
    return row;
}

static int compare_apps(const void *a, const void *b) {
    return strcmp(((const App *)a)->name, ((const App *)b)->name);
}

static void app_done(State *state, App *app) {
    if (app->name && state_find_app(state, app->name) == app)
        (void)tdelete(app, &state->apps_by_name, compare_apps);
    manifest_free(app->manifest);
    list_remove(&app->unsettled);
    state->apps_changes++;
}

void row_free(State *state, Row *row) {
    if (row->table == TABLE_App)
        app_done(state, (App *)row);
    if (row->table == TABLE_Command)
        fd_close(((Command *)row)->fd);

    record_done(tables[row->table].fields, row);
    hashmap_remove(&state->rows, row->id);
    list_remove(&row->link);
    free(row);
    state->changed = true;
}

void *row_find(const State *state, Table table, Id id) {
    Row *row = hashmap_get(&state->rows, id);
    return row && row->table == table ? row : NULL;
}

void state_done(State *state) {
    for (Table table = 0; table < N_TABLES; table++)
        LIST_FOREACH(Row, row, &state->tables[table], link)
            row_free(state, row);
    hashmap_done(&state->rows);
    *state = (State){};
}

int broadcast_add_receiver(Broadcast *broadcast, Receiver receiver) {
    Receiver *waiting = reallocarray(broadcast->waiting, broadcast->n_waiting + 1, sizeof(*waiting));
    if (!waiting)
        return -ENOMEM;
    waiting[broadcast->n_waiting++] = receiver;
    broadcast->waiting = waiting;
    return 0;
}

void state_touch_app(State *state, App *app) {
    if (list_is_empty(&app->unsettled))
        list_append(&state->unsettled_apps, &app->unsettled);
    state->apps_changes++;
}

void state_set_app_stopped(State *state, App *app, bool stopped) {
    if (app->stopped != stopped)
        state_touch_app(state, app);
    app->stopped = stopped;
}

int state_index_app(State *state, App *app) {
    if (!app->name)
        return -EBADMSG;
    state_touch_app(state, app);
    App **found = tsearch(app, &state->apps_by_name, compare_apps);
    return !found ? -ENOMEM : *found != app ? -EBADMSG : 0;
}

App *state_find_app(const State *state, const char *name) {
    App **found = tfind(&(App){ .name = (char *)name }, &state->apps_by_name, compare_apps);
    return found ? *found : NULL;
}

const char *app_process_state_name(AppProcessState state) {
    static const char *const names[N_APP_PROCESS_STATES] = {
        "held", "launching", "attaching", "binding", "running", "quitting", "dying",
    };
    return state < N_APP_PROCESS_STATES ? names[state] : "unknown";
}

const char *activity_state_name(ActivityState state) {
    static const char *const names[N_ACTIVITY_STATES] = {
        "initial",  "resuming", "resumed",    "pausing",   "paused",
        "stopping", "stopped",  "destroying", "destroyed",
    };
    return state < N_ACTIVITY_STATES ? names[state] : "unknown";
}

const char *exit_reason_name(ExitReason reason) {
    static const char *const names[N_EXIT_REASONS] = {
        "exit-self",
        "signaled",
        "crash",
        "low-memory",
        "not-responding",
        "initialization-failure",
        "excessive-resource-usage",
        "user-requested",
        "dependency-died",
        "package-updated",
    };
    return reason < N_EXIT_REASONS ? names[reason] : "unknown";
}

const char *rank_name(Rank rank) {
    static const char *const names[N_RANKS] = {
        "persistent", "foreground", "visible",  "perceptible", "backup",
        "service",    "home",       "previous", "cached",
    };
    return rank < N_RANKS ? names[rank] : "unknown";
}

bool model_is_due(Model *model, uint64_t when) {
    if (when <= model->now)
        return true;
    model->wake_at = MIN(model->wake_at, when);
    return false;
}
