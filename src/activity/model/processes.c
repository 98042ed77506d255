#include "activity/model/processes.h"

#include "activity/model/apps.h"
#include "activity/model/calls.h"
#include "activity/model/resolve.h"
#include "base/strv.h"
#include "base/text.h"

static const struct {
    bool is_crash; /* counts towards the bad mark */
    bool is_blameless;
    const char *error_name;
} reasons[N_EXIT_REASONS] = {
    [EXIT_REASON_SELF] = { .is_blameless = true },
    [EXIT_REASON_SIGNALED] = { .is_blameless = true },
    [EXIT_REASON_CRASH] = { .is_crash = true },
    [EXIT_REASON_LOW_MEMORY] = { .is_blameless = true },
    [EXIT_REASON_NOT_RESPONDING] = { .is_crash = true, .error_name = "NotResponding" },
    [EXIT_REASON_INITIALIZATION_FAILURE] = { .is_crash = true, .error_name = "StartFailed" },
    [EXIT_REASON_EXCESSIVE_RESOURCE_USAGE] = { .is_crash = true },
    [EXIT_REASON_DEPENDENCY_DIED] = { .is_blameless = true },
};

const char *exit_reason_error_name(ExitReason reason) {
    return reasons[reason].error_name ?: "ProcessDied";
}

bool loss_allows_retry(const Loss *loss, Id asked) {
    return reasons[loss->reason].is_blameless && loss->process->ready != 0 && asked > loss->process->ready;
}

void app_process_enter(Model *model, AppProcess *process, AppProcessState state) {
    process->state = state;
    if (state == APP_PROCESS_RUNNING)
        process->ready = state_tick(&model->state);
    model->state.changed = true;
}

static const char *process_suffix(const App *app, uint32_t component) {
    return component == COMPONENT_NONE ? "" : app->manifest->components[component].process ?: "";
}

static bool is_named(const char *name, const char *suffix) {
    return streq(strchrnul(name, ':'), suffix);
}

static Health *find_health(const Model *model, Id app, const char *suffix) {
    ROW_FOREACH(Health, health, &model->state)
        if (health->app == app && is_named(health->process, suffix))
            return health;
    return NULL;
}

static AppProcess *find_reusable(const Model *model, Id app, const char *suffix) {
    ROW_FOREACH(AppProcess, process, &model->state)
        if (process->app == app && !process->isolated && !app_process_is_ending(process) &&
            is_named(process->name, suffix))
            return process;
    return NULL;
}

int app_process_admit(Model *model, App *app, uint32_t component, Urgency urgency, Error *error) {
    int r = app_check_startable(app, error);
    if (r < 0)
        return r;

    Health *health = find_health(model, app->row.id, process_suffix(app, component));
    if (health && health->bad && urgency != URGENCY_EXPLICIT)
        return error_set_named(
            error, "BadProcess", EHOSTDOWN,
            "%s keeps crashing, so it is not started in the background; start it explicitly",
            health->process);
    if (urgency != URGENCY_EXPLICIT)
        return 0;

    if (health && health->bad) {
        health->bad = false;
        health->n_crashes = 0;
    }
    state_set_app_stopped(&model->state, app, false);
    AppProcess *process = find_reusable(model, app->row.id, process_suffix(app, component));
    if (process)
        process->not_before = 0;
    return 0;
}

int app_process_obtain(Model *model, App *app, uint32_t component, Urgency urgency, AppProcess **ret,
                       Error *error) {
    int r = app_process_admit(model, app, component, urgency, error);
    if (r < 0)
        return r;

    const char *suffix = process_suffix(app, component);
    bool isolated = component != COMPONENT_NONE && app->manifest->components[component].isolated;
    AppProcess *process = isolated ? NULL : find_reusable(model, app->row.id, suffix);
    if (!process) {
        _cleanup_free_ char *name = text_format("%s%s", app->name, suffix);
        if (!name || !(process = ROW_NEW(&model->state, AppProcess)))
            return error_set_oom(error);

        const Health *health = find_health(model, app->row.id, suffix);
        process->app = app->row.id;
        process->name = TAKE_PTR(name);
        process->isolated = isolated;
        process->not_before = health && urgency == URGENCY_RESTART ? health->restart_at : 0;
    }
    *ret = process;
    return 0;
}

static int refuse_running(const AppProcess *process, Error *error) {
    return error_set_named(error, "AlreadyRunning", EEXIST,
                           "%s is already running or starting; force-stop it first", process->name);
}

static int check_debuggable(const Request *request, const App *app, Error *error) {
    if (!request->wrapper || request->by_administrator || app->manifest->debuggable)
        return 0;
    return error_set(error, EACCES, "permission denied: a wrapper requires root, or Debuggable=yes in %s.app",
                     app->name);
}

int app_process_check_wrapper(const Model *model, const Request *request, const App *app, uint32_t component,
                              Error *error) {
    int r = check_debuggable(request, app, error);
    if (r < 0 || !request->wrapper || app->manifest->components[component].isolated)
        return r;
    const AppProcess *running = find_reusable(model, app->row.id, process_suffix(app, component));
    return running ? refuse_running(running, error) : 0;
}

uint64_t app_process_attach_usec(const Model *model, const AppProcess *process) {
    return process->wrapper ? model->settings.wrapped_attach_usec : model->settings.attach_usec;
}

int model_start_process(Model *model, const Request *request, Error *error) {
    const char *suffix = strchrnul(request->target, ':');
    _cleanup_free_ char *name = strndup(request->target, (size_t)(suffix - request->target));
    App *app;

    int r = name ? model_find_app(model, name, &app, error) : error_set_oom(error);
    if (r < 0 || (r = check_debuggable(request, app, error)) < 0)
        return r;
    if (*suffix && !name_is_valid(suffix + 1))
        return error_set_named(error, "BadIntent", EINVAL, "\"%.80s\" is not a colon and a name", suffix);
    if (app_is_system_server(model, app))
        return error_set(error, EACCES, "%s is the system server, which zygoted alone starts", name);
    AppProcess *process = find_reusable(model, app->row.id, suffix);
    if (process)
        return refuse_running(process, error);

    _cleanup_strv_ char **wrapper = NULL;
    if ((request->wrapper && strv_extend(&wrapper, request->wrapper) < 0) ||
        text_replace(&name, request->target) < 0 || !(process = ROW_NEW(&model->state, AppProcess)))
        return error_set_oom(error);
    process->app = app->row.id;
    process->name = TAKE_PTR(name);
    process->wrapper = TAKE_PTR(wrapper);
    process->ordered = true;
    process->on_top = request->flags & FLAG_FOREGROUND;
    state_set_app_stopped(&model->state, app, false);
    if (request->call)
        request->call->target = process->row.id;
    return 0;
}

bool app_process_is_persistent(const Model *model, const AppProcess *process) {
    const App *app = ROW_FIND(&model->state, App, process->app);
    return app_is_persistent(model, app) && !process->isolated && is_named(process->name, "");
}

bool app_process_lacks_display(const Model *model, const AppProcess *process) {
    const Manifest *manifest = ROW_FIND(&model->state, App, process->app)->manifest;
    return model->display_problem && manifest && manifest->display && !process->isolated;
}

void app_process_record_health(Model *model, const AppProcess *process, ExitReason reason) {
    const ActivitySettings *settings = &model->settings;
    Health *health = find_health(model, process->app, strchrnul(process->name, ':'));
    if (!health) {
        /* Nothing restarts such a process, and there can be one for each installed app. */
        if (reason == EXIT_REASON_LOW_MEMORY && process->rank == RANK_CACHED &&
            !FIRST_OF_APP(Service, &model->state, process->app))
            return;
        _cleanup_free_ char *name = strdup(process->name);
        if (!name || !(health = ROW_NEW(&model->state, Health)))
            return;
        health->app = process->app;
        health->process = TAKE_PTR(name);
    }

    if (process->ready != 0 && model->now - process->started_at >= settings->crash_window_usec)
        health->delay_usec = 0;
    health->delay_usec = health->delay_usec == 0 ? settings->restart_usec
                                                 : MIN(usec_add(health->delay_usec, health->delay_usec),
                                                       settings->restart_max_usec);
    health->restart_at = usec_add(model->now, health->delay_usec);
    if (!reasons[reason].is_crash)
        return;

    if (model->now - health->crashed_at >= settings->crash_window_usec)
        health->n_crashes = 0;
    health->crashed_at = model->now;
    health->bad = ++health->n_crashes >= settings->crashes_max && !app_process_is_persistent(model, process);
}
