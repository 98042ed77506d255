#include "activity/model/soundness.h"

static bool manifest_is_sound(const Manifest *manifest) {
    for (size_t i = 0; i < manifest->n_components; i++) {
        const Component *component = &manifest->components[i];
        if (!component->name || component->kind >= N_COMPONENT_KINDS ||
            (component->process && component->process[0] != ':'))
            return false;
    }
    return manifest->exec && manifest->type <= APP_TYPE_ATTACH;
}

static const Manifest *manifest_of_app(const State *state, Id id) {
    const App *app = ROW_FIND(state, App, id);
    return app ? app->manifest : NULL;
}

static bool has_component(const State *state, Id app, uint32_t component) {
    const Manifest *manifest = manifest_of_app(state, app);
    return manifest && component < manifest->n_components;
}

static bool is_live(const State *state, Id id) {
    const AppProcess *process = ROW_FIND(state, AppProcess, id);
    return process && !app_process_is_ending(process);
}

static bool process_is_sound(const State *state, const AppProcess *process) {
    /* An app that was removed has no manifest, and stays until its processes have died. */
    return process->name && process->state < N_APP_PROCESS_STATES && process->rank < N_RANKS &&
           process->reason < N_EXIT_REASONS && ROW_FIND(state, App, process->app) &&
           (process->state == APP_PROCESS_DYING || manifest_of_app(state, process->app));
}

static bool activity_is_sound(const State *state, const Activity *activity) {
    const Command *awaited = ROW_FIND(state, Command, activity->awaited);
    return has_component(state, activity->app, activity->component) &&
           ROW_FIND(state, Task, activity->task) && activity->state < ACTIVITY_DESTROYED &&
           (activity->process == 0 ? activity->state == ACTIVITY_INITIAL
                                   : is_live(state, activity->process)) &&
           activity->awaited <= state->last_id &&
           (!awaited || (awaited->kind >= COMMAND_LAUNCH && awaited->kind <= COMMAND_DESTROY));
}

static bool can_address(const State *state, Id app, uint32_t component) {
    return component == COMPONENT_NONE ? manifest_of_app(state, app) != NULL
                                       : has_component(state, app, component);
}

static bool broadcast_is_sound(const State *state, const Broadcast *broadcast) {
    for (size_t i = 0; i < broadcast->n_waiting; i++)
        if (!can_address(state, broadcast->waiting[i].app, broadcast->waiting[i].component))
            return false;
    return true;
}

static bool command_is_sound(const State *state, const Command *command) {
    return command->kind < N_COMMAND_KINDS && can_address(state, command->app, command->component) &&
           (command->process == 0 ? command->serial == 0 : is_live(state, command->process)) &&
           (command->kind != COMMAND_RECEIVE || ROW_FIND(state, Broadcast, command->target));
}

static bool row_is_sound(const State *state, const Row *row) {
    switch (row->table) {
    case TABLE_App: {
        const App *app = (const App *)row;
        return app->name &&
               (!app->manifest || (name_is_valid(app->name) && manifest_is_sound(app->manifest)));
    }
    case TABLE_Health:
        return ((const Health *)row)->process;
    case TABLE_AppProcess:
        return process_is_sound(state, (const AppProcess *)row);
    case TABLE_Activity:
        return activity_is_sound(state, (const Activity *)row);
    case TABLE_Service: {
        const Service *service = (const Service *)row;
        return has_component(state, service->app, service->component) &&
               (service->process == 0 || is_live(state, service->process));
    }
    case TABLE_Registration: {
        const Registration *registration = (const Registration *)row;
        return registration->action && is_live(state, registration->process);
    }
    case TABLE_Broadcast:
        return broadcast_is_sound(state, (const Broadcast *)row);
    case TABLE_Command:
        return command_is_sound(state, (const Command *)row);
    case TABLE_Exit:
        return ((const Exit *)row)->process;
    case TABLE_Usage:
        return ((const Usage *)row)->app;
    default:
        return true;
    }
}

bool state_is_sound(const State *state) {
    for (Table table = 0; table < N_TABLES; table++)
        LIST_FOREACH(Row, row, &state->tables[table], link)
            if (row->id > state->last_id || !row_is_sound(state, row))
                return false;
    /* Ids must not wrap around. */
    return state->last_id <= INT64_MAX;
}
