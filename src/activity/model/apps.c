#include "activity/model/apps.h"

#include "activity/model/calls.h"

int app_check_startable(const App *app, Error *error) {
    if (app->updating)
        return error_set_named(error, "AppUpdating", EBUSY,
                               "%s is being updated; try again when that is done", app->name);
    if (app->restoring)
        return error_set_named(error, "AppUpdating", EBUSY,
                               "the data of %s is being restored; try again when that is done", app->name);
    if (!app->manifest && app->problem)
        return error_set_named(error, "BadManifest", EINVAL, "%s", app->problem);
    if (!app->manifest)
        return error_set_named(error, "NoSuchApp", ENOENT, "%s has been removed", app->name);
    return 0;
}

int app_find(const Model *model, const char *name, App **ret, Error *error) {
    App *app = state_find_app(&model->state, name);
    if (!app)
        return error_set_named(error, "NoSuchApp", ENOENT,
                               "there is no app \"%s\"; install a manifest %s.app", name, name);
    *ret = app;
    return 0;
}

int model_find_app(const Model *model, const char *name, App **ret, Error *error) {
    int r = app_find(model, name, ret, error);
    return r < 0 ? r : app_check_startable(*ret, error);
}

bool app_is_system_server(const Model *model, const App *app) {
    return streq(app->name, model->settings.system_server);
}

bool app_is_persistent(const Model *model, const App *app) {
    return app->manifest && (app->manifest->persistent || app_is_system_server(model, app));
}

bool system_server_is_awaited(const Model *model) {
    const char *name = model->settings.system_server;
    const App *app = *name ? state_find_app(&model->state, name) : NULL;
    if (!app || (!app->manifest && !app->updating))
        return false;

    ROW_FOREACH(AppProcess, process, &model->state)
        if (process->state == APP_PROCESS_RUNNING && !process->isolated && streq(process->name, name))
            return false;
    return true;
}
