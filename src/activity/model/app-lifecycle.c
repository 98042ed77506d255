#include "activity/model/app-lifecycle.h"

#include "activity/model/apps.h"
#include "activity/model/broadcasts.h"
#include "activity/model/calls.h"
#include "activity/model/commands.h"
#include "activity/model/processes.h"
#include "activity/model/resolve.h"
#include "activity/model/teardown.h"
#include "base/text.h"

static void app_retire(Model *model, App *app, const char *what) {
    Error error;
    int r = error_set_named(&error, "AppUpdating", EBUSY, "%s %s", app->name, what);
    app_stop(model, app, EXIT_REASON_PACKAGE_UPDATED, r, &error);

    /* New code starts with a clean record. */
    state_set_app_stopped(&model->state, app, false);
    ROW_FOREACH(Health, health, &model->state)
        if (health->app == app->row.id)
            row_free(&model->state, &health->row);
}

static void app_set_manifest(App *app, Manifest *manifest, Buffer *packed) {
    manifest_free(app->manifest);
    free(app->packed);
    app->manifest = manifest;
    app->packed = (uint8_t *)TAKE_PTR(packed->data);
    app->n_packed = packed->size;
}

int model_put_app(Model *model, const char *name, Manifest *manifest, const char *problem, bool updating) {
    _cleanup_(manifest_freep) Manifest *fresh = manifest;
    _cleanup_(buffer_done) Buffer packed = {};
    if (fresh)
        manifest_pack(fresh, &packed);

    App *app = state_find_app(&model->state, name);
    if (!app) {
        _cleanup_free_ char *copy = strdup(name);
        if (!copy || !(app = ROW_NEW(&model->state, App)))
            return -ENOMEM;
        app->name = TAKE_PTR(copy);
        if (state_index_app(&model->state, app) < 0) {
            row_free(&model->state, &app->row);
            return -ENOMEM;
        }
    }
    state_touch_app(&model->state, app);
    if (packed.failed || text_replace(&app->problem, problem) < 0)
        return -ENOMEM;

    if (updating && !app->updating)
        app_retire(model, app, "is being updated");
    app->updating = updating;

    if (packed.data && (packed.size != app->n_packed || memcmp(packed.data, app->packed, packed.size) != 0)) {
        app_retire(model, app, "has a new manifest");
        app_set_manifest(app, TAKE_PTR(fresh), &packed);
    }
    return 0;
}

void model_remove_app(Model *model, App *app) {
    app_retire(model, app, "was removed");
    app_set_manifest(app, NULL, &(Buffer){});
    free(TAKE_PTR(app->problem));
    app->updating = false;
    state_touch_app(&model->state, app);
}

static int ask_agent(Model *model, const Request *request, CommandKind kind, Error *error) {
    App *app;
    int r = model_find_app(model, request->target, &app, error);
    if (r < 0)
        return r;

    Command *command = command_new(model, kind, app->row.id, COMPONENT_NONE, 0);
    if (!command)
        return error_set_oom(error);
    command->fd = request->fd;
    if (request->call)
        request->call->target = command->row.id;
    return 0;
}

int model_backup(Model *model, const Request *request, Error *error) {
    return ask_agent(model, request, COMMAND_BACKUP, error);
}

int model_restore(Model *model, const Request *request, Error *error) {
    return ask_agent(model, request, COMMAND_RESTORE, error);
}

static bool has_dying_process(const State *state, const App *app) {
    ROW_FOREACH(AppProcess, process, state)
        if (process->app == app->row.id && process->state == APP_PROCESS_DYING)
            return true;
    return false;
}

/* Returns whether a persistent app is still on its first way up. One that has failed, or waits for a display,
 * holds up nobody. */
static bool keep_alive(Model *model, App *app) {
    AppProcess *process;
    Error error;
    if (!app_is_persistent(model, app) || (app->stopped && !app_is_system_server(model, app)) ||
        app_process_obtain(model, app, COMPONENT_NONE, URGENCY_RESTART, &process, &error) < 0)
        return false;
    return process->state != APP_PROCESS_RUNNING && !app_process_lacks_display(model, process) &&
           !FIRST_OF_APP(Health, &model->state, app->row.id);
}

void apps_settle(Model *model) {
    State *state = &model->state;
    bool ready = !system_server_is_awaited(model);

    ROW_FOREACH(Call, call, state) {
        App *app = ROW_FIND(state, App, call->target);
        if (app && !has_dying_process(state, app))
            call_succeed(model, call, NULL);
    }

    /* A change of the settings can make this one persistent. */
    App *server = state_find_app(state, model->settings.system_server);
    if (server && list_is_empty(&server->unsettled))
        state_touch_app(state, server);
    LIST_FOREACH(App, app, &state->unsettled_apps, unsettled) {
        if (keep_alive(model, app))
            ready = false;
        if (app->manifest && !app_is_persistent(model, app))
            list_remove(&app->unsettled);
        else if (!app->manifest && !app->problem && !app->updating && !app->restoring &&
                 !has_dying_process(state, app))
            row_free(state, &app->row);
    }

    state->ready |= ready;
    if (state->ready && !state->booted) {
        Request request = { .target = "", .intent.action = (char *)ACTION_BOOT_COMPLETED };
        Error error;
        state->booted = model_broadcast(model, &request, &error) >= 0;
    }
}
