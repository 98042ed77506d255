#include "activity/model/teardown.h"

#include "activity/model/activities.h"
#include "activity/model/activity-lifecycle.h"
#include "activity/model/apps.h"
#include "activity/model/broadcasts.h"
#include "activity/model/calls.h"
#include "activity/model/commands.h"
#include "activity/model/processes.h"
#include "activity/model/resolve.h"
#include "activity/model/services.h"
#include "base/text.h"

void app_process_vacate(Model *model, AppProcess *process, AppProcessState state, const Loss *loss) {
    app_process_enter(model, process, state);
    process->reason = loss->reason;
    process->frozen = false;
    (void)text_replace(&process->description, loss->error.message);

    calls_fail(model, process->row.id, loss->code, &loss->error);
    activities_lose_process(model, loss);
    services_lose_process(model, loss);
    commands_lose_process(model, loss);
    ROW_FOREACH(Registration, registration, &model->state)
        if (registration->process == process->row.id)
            row_free(&model->state, &registration->row);
}

void app_process_condemn(Model *model, AppProcess *process, ExitReason reason, int code, const Error *error) {
    bool held = process->state == APP_PROCESS_HELD;
    if (app_process_is_ending(process))
        app_process_enter(model, process, APP_PROCESS_DYING);
    else
        app_process_vacate(model, process, APP_PROCESS_DYING, &(Loss){ process, reason, code, *error });
    if (held)
        row_free(&model->state, &process->row);
}

void app_stop(Model *model, App *app, ExitReason reason, int code, const Error *error) {
    State *state = &model->state;
    Id id = app->row.id;

    for (Activity *activity; (activity = FIRST_OF_APP(Activity, state, id));)
        activity_remove(model, activity, code, error);
    for (Service *service; (service = FIRST_OF_APP(Service, state, id));)
        service_remove(model, service, code, error);
    for (Command *command; (command = FIRST_OF_APP(Command, state, id));)
        command_fail(model, command, code, error);
    broadcasts_lose_app(model, app);
    ROW_FOREACH(AppProcess, process, state)
        if (process->app == id)
            app_process_condemn(model, process, reason, code, error);
}

int model_force_stop(Model *model, const Request *request, Error *error) {
    App *app;
    int r = app_find(model, request->target, &app, error);
    if (r < 0)
        return r;

    Error cause;
    r = error_set_named(&cause, "Cancelled", ECANCELED, "%s was force-stopped", app->name);
    app_stop(model, app, EXIT_REASON_USER_REQUESTED, r, &cause);
    state_set_app_stopped(&model->state, app, true);
    if (request->call)
        request->call->target = app->row.id;
    return 0;
}

void model_process_kill(Model *model, AppProcess *process, ExitReason reason, const char *description) {
    if (app_process_is_ending(process)) {
        app_process_enter(model, process, APP_PROCESS_DYING);
        return;
    }

    /* The death of the keeper is not the app's failure, even in the middle of its start. */
    bool start_failed = process->ready == 0 && reason != EXIT_REASON_DEPENDENCY_DIED;
    if (start_failed)
        reason = EXIT_REASON_INITIALIZATION_FAILURE;
    Error error;
    int r = error_set_named(&error, exit_reason_error_name(reason), EOWNERDEAD, "%s %s", process->name,
                            description);

    app_process_record_health(model, process, reason);
    if (start_failed)
        app_stop(model, ROW_FIND(&model->state, App, process->app), reason, r, &error);
    else
        app_process_condemn(model, process, reason, r, &error);
}

void model_process_ended(Model *model, AppProcess *process, const Exit *exit) {
    uint32_t rank = process->rank;
    model_process_kill(model, process, exit->reason, exit->description);

    Exit whole = *exit;
    whole.app = ROW_FIND(&model->state, App, process->app)->name;
    whole.process = process->name;
    whole.description = process->description;
    whole.pid = process->pid;
    whole.uid = process->uid;
    whole.reason = process->reason;
    whole.rank = rank;

    /* A launch that was called off has run nothing, and is not worth a record. */
    bool notable = process->pid != 0 || process->reason == EXIT_REASON_INITIALIZATION_FAILURE;
    Exit *row = notable ? ROW_NEW(&model->state, Exit) : NULL;
    if (row && record_copy(table_fields(TABLE_Exit), &whole, row) < 0)
        row_free(&model->state, &row->row);
    row_free(&model->state, &process->row);
}
