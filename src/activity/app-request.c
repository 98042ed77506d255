#include "activity/app-request.h"

#include <unistd.h>

#include "activity/access.h"
#include "base/text.h"

int app_request_new(const char *app, const char *name, const char *folder, Sandbox *sandbox,
                    LaunchRequest **ret, Error *error) {
    _cleanup_(launch_request_freep) LaunchRequest *request = launch_request_new();
    if (!request || !(request->sandbox = malloc(sizeof(Sandbox))))
        return error_set_oom(error);
    *request->sandbox = *sandbox;
    *sandbox = (Sandbox){};

    int r = caller_from_self(&request->caller, error);
    if (r < 0)
        return r;

    RunRequest *run = &request->run;
    request->may_share_zygote = true;
    run->detach = run->login_environment = true;
    if (text_replace(&request->app, app) < 0 || text_replace(&run->name, name) < 0 ||
        text_replace(&run->cwd, folder) < 0 || env_set(&run->envp, "HOME", folder ?: "/") < 0 ||
        env_set(&run->envp, "ZYGOTE_APP", app) < 0 ||
        (folder && strv_add(&request->sandbox->isolation.shown_folders, folder) < 0))
        return error_set_oom(error);
    *ret = TAKE_PTR(request);
    return 0;
}

int app_request_add_command(LaunchRequest *request, const Manifest *manifest, Error *error) {
    RunRequest *run = &request->run;

    if (strv_extend(&run->argv, manifest->exec) < 0 || text_replace(&run->zygote, manifest->zygote) < 0 ||
        (manifest->working_directory && text_replace(&run->cwd, manifest->working_directory) < 0))
        return error_set_oom(error);
    STRV_FOREACH(assignment, manifest->environment)
        if (env_put(&run->envp, *assignment) < 0)
            return error_set_oom(error);
    return 0;
}

int app_request_add_process(LaunchRequest *request, const Model *model, const AppProcess *row,
                            const char *runtime_folder, Error *error) {
    const App *app = ROW_FIND(&model->state, App, row->app);
    const ActivitySettings *settings = &model->settings;
    const ChildZygote child = {
        .name = app->name,
        .preload = app->manifest->isolated_preload,
        .uid_range = { settings->isolated_uid_first,
                       settings->isolated_uid_last - settings->isolated_uid_first + 1 },
    };

    /* The app's own account allows no login, but a terminal or an editor must be able to run commands. */
    bool has_own_account = geteuid() == 0 && !app->manifest->sandbox.user;

    request->run.mode = app->manifest->launch_mode;
    request->debuggable = app->manifest->debuggable;
    if ((has_own_account && env_set(&request->run.envp, "SHELL", "/bin/sh") < 0) ||
        text_replace(&request->runtime_folder, runtime_folder) < 0 ||
        (!row->isolated && access_add_to_request(app->manifest, settings, request) < 0) ||
        (row->wrapper && strv_extend(&request->wrapper, row->wrapper) < 0) ||
        (row->isolated && child.preload && record_copy(child_zygote_fields, &child, &request->child) < 0))
        return error_set_oom(error);
    /* Last, so that the manifest's own variables override ours. */
    return app_request_add_command(request, app->manifest, error);
}
