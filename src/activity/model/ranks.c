#include "activity/model/ranks.h"

#include "activity/model/apps.h"
#include "activity/model/commands.h"
#include "activity/model/teardown.h"
#include "base/strv.h"

#define OOM_SCORE_CACHED_MAX 999

static bool lift(const State *state, Id id, Rank rank) {
    AppProcess *process = ROW_FIND(state, AppProcess, id);
    if (!process || process->rank <= rank)
        return false;
    process->rank = rank;
    return true;
}

static Rank activity_rank(const State *state, const Activity *activity) {
    if (activity->row.id == state->top)
        return RANK_FOREGROUND;
    if (activity->visible || activity->state == ACTIVITY_PAUSING || activity->state == ACTIVITY_PAUSED)
        return RANK_VISIBLE;
    if (activity->state == ACTIVITY_STOPPING)
        return RANK_PERCEPTIBLE;
    if (strv_contains(COMPONENT_OF(state, activity)->actions, ACTION_HOME))
        return RANK_HOME;
    return activity->process == state->previous ? RANK_PREVIOUS : RANK_CACHED;
}

static Rank command_rank(const Command *command) {
    switch (command->kind) {
    case COMMAND_BACKUP:
    case COMMAND_RESTORE:
        return RANK_BACKUP;
    case COMMAND_CREATE_SERVICE:
    case COMMAND_START_SERVICE:
    case COMMAND_CONNECT:
    case COMMAND_RECEIVE:
        return command->background ? RANK_SERVICE : RANK_FOREGROUND;
    default:
        return RANK_SERVICE;
    }
}

static void rank_processes(const Model *model) {
    const State *state = &model->state;
    const Activity *top = ROW_FIND(state, Activity, state->top);

    ROW_FOREACH(AppProcess, process, state) {
        process->is_trimming = false;
        if (app_process_is_ending(process))
            continue;
        const App *app = ROW_FIND(state, App, process->app);
        bool persistent =
            app_is_persistent(model, app) && streq(process->name, app->name) && !process->isolated;
        process->rank = persistent ? RANK_PERSISTENT : process->ready == 0 ? RANK_SERVICE : RANK_CACHED;
        if (process->ordered)
            lift(state, process->row.id,
                 process->on_top && (!top || top->asked < process->row.id) ? RANK_FOREGROUND : RANK_SERVICE);
    }
    ROW_FOREACH(Activity, activity, state)
        lift(state, activity->process, activity_rank(state, activity));
    ROW_FOREACH(Service, service, state)
        if (service->started)
            lift(state, service->process,
                 COMPONENT_OF(state, service)->perceptible ? RANK_PERCEPTIBLE : RANK_SERVICE);
    ROW_FOREACH(Command, command, state) {
        AppProcess *process = ROW_FIND(state, AppProcess, command->process);
        if (process && command->kind == COMMAND_TRIM_MEMORY)
            process->is_trimming = true;
        else if (process)
            lift(state, command->process, command_rank(command));
    }

    /* Ranks only ever rise here, so this ends, whatever circles the connections form. */
    for (bool again = true; again;) {
        again = false;
        ROW_FOREACH(Connection, connection, state) {
            const AppProcess *client = ROW_FIND(state, AppProcess, connection->client);
            again |= lift(state, connection->host, client ? client->rank : RANK_VISIBLE);
        }
    }
}

static bool is_cached(const AppProcess *process) {
    return process->state == APP_PROCESS_RUNNING && process->rank == RANK_CACHED;
}

static AppProcess *oldest_cached(const State *state) {
    ROW_FOREACH(AppProcess, process, state)
        if (is_cached(process))
            return process;
    return NULL;
}

static bool has_command(const State *state, const AppProcess *process, CommandKind kind) {
    ROW_FOREACH(Command, command, state)
        if (command->process == process->row.id && command->kind == kind)
            return true;
    return false;
}

static void settle_freezer(Model *model, AppProcess *process) {
    /* Any other command has lifted it out of the cache. */
    if (!is_cached(process) || process->is_trimming)
        process->idle_since = 0;
    else if (process->idle_since == 0)
        process->idle_since = model->now;
    process->frozen = process->idle_since != 0 &&
                      model_is_due(model, usec_add(process->idle_since, model->settings.freeze_usec));
}

void ranks_settle(Model *model) {
    const ActivitySettings *settings = &model->settings;
    State *state = &model->state;
    unsigned n_newer = 0;

    rank_processes(model);
    ROW_FOREACH(AppProcess, process, state)
        n_newer += is_cached(process);
    if (n_newer > settings->cached_max) {
        model_process_kill(model, oldest_cached(state), EXIT_REASON_LOW_MEMORY,
                           "was the oldest of more cached processes than CachedProcessesMax= allows");
        return;
    }

    ROW_FOREACH(AppProcess, process, state) {
        if (app_process_is_ending(process))
            continue;
        process->oom_score_adjust = settings->oom_score_adjust[process->rank];
        if (is_cached(process) && process->oom_score_adjust < OOM_SCORE_CACHED_MAX)
            process->oom_score_adjust =
                MIN(process->oom_score_adjust + (int)n_newer - 1, OOM_SCORE_CACHED_MAX);
        n_newer -= is_cached(process);

        bool boosted = process->rank <= RANK_FOREGROUND && !model_is_due(model, process->boost_until);
        process->cpu_weight = boosted ? settings->boost_weight : settings->cpu_weight[process->rank];
        settle_freezer(model, process);
    }
}

bool model_memory_pressure(Model *model) {
    State *state = &model->state;
    bool is_first =
        state->pressed_at == 0 || model->now - state->pressed_at >= model->settings.pressure_calm_usec;
    state->pressed_at = model->now;

    if (!is_first) {
        AppProcess *process = oldest_cached(state);
        if (process)
            model_process_kill(model, process, EXIT_REASON_LOW_MEMORY,
                               "was the oldest cached process when memory was short");
        return false;
    }

    ROW_FOREACH(AppProcess, process, state) {
        if (process->state != APP_PROCESS_RUNNING || has_command(state, process, COMMAND_TRIM_MEMORY))
            continue;
        Command *command = command_new(model, COMMAND_TRIM_MEMORY, process->app, COMPONENT_NONE, 0);
        if (command)
            command_assign(model, command, process);
    }
    return true;
}
