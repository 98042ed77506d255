#include "activity/model/process-lifecycle.h"

#include "activity/model/apps.h"
#include "activity/model/calls.h"
#include "activity/model/commands.h"
#include "activity/model/processes.h"
#include "activity/model/teardown.h"
#include "base/text.h"

void model_process_started(Model *model, AppProcess *process, uint32_t pid, const char *via) {
    process->pid = pid;
    process->started_at = model->now;
    process->boost_until = usec_add(model->now, model->settings.boost_usec);
    (void)text_replace(&process->via, via);
    if (process->state != APP_PROCESS_LAUNCHING)
        return;

    ROW_FOREACH(Call, call, &model->state)
        if (call->target == process->row.id)
            call_succeed(model, call, process);
    process->deadline = usec_add(model->now, app_process_attach_usec(model, process));
    bool waits =
        ROW_FIND(&model->state, App, process->app)->manifest->type != APP_TYPE_EXEC && !process->notified;
    app_process_enter(model, process, waits ? APP_PROCESS_ATTACHING : APP_PROCESS_RUNNING);
}

void model_process_relaunch(Model *model, AppProcess *process) {
    process->serial = process->pid = 0;
    process->unconfirmed = process->in_front = false;
    app_process_enter(model, process, APP_PROCESS_LAUNCHING);
}

void model_process_attached(Model *model, AppProcess *process) {
    process->notified = process->state == APP_PROCESS_LAUNCHING;
    if (process->state == APP_PROCESS_BINDING ||
        (process->state == APP_PROCESS_ATTACHING &&
         ROW_FIND(&model->state, App, process->app)->manifest->type == APP_TYPE_NOTIFY)) {
        app_process_enter(model, process, APP_PROCESS_RUNNING);
        return;
    }
    if (process->state != APP_PROCESS_ATTACHING)
        return;

    Command *command = command_new(model, COMMAND_BIND_APPLICATION, process->app, COMPONENT_NONE, 0);
    if (command) {
        command_assign(model, command, process);
        app_process_enter(model, process, APP_PROCESS_BINDING);
    }
}

void model_display_lost(Model *model) {
    ROW_FOREACH(AppProcess, process, &model->state)
        if (process->state != APP_PROCESS_HELD && !app_process_is_ending(process) &&
            app_process_lacks_display(model, process))
            model_process_kill(model, process, EXIT_REASON_DEPENDENCY_DIED, "lost its display");
}

static bool hosts_anything(const State *state, const AppProcess *process) {
    Id id = process->row.id;
    ROW_FOREACH(Activity, activity, state)
        if (activity->process == id)
            return true;
    ROW_FOREACH(Service, service, state)
        if (service->process == id)
            return true;
    ROW_FOREACH(Connection, connection, state)
        if (connection->host == id)
            return true;
    ROW_FOREACH(Command, command, state)
        if (command->process == id)
            return true;
    return false;
}

/* Two of one name never run side by side, since they would fight over files and ports. */
static bool has_predecessor(const State *state, const AppProcess *process) {
    ROW_FOREACH(AppProcess, other, state)
        if (app_process_is_ending(other) && !other->isolated && streq(other->name, process->name))
            return true;
    return false;
}

static bool is_waited_for(const State *state, const AppProcess *process) {
    ROW_FOREACH(Call, call, state) {
        const Activity *activity = ROW_FIND(state, Activity, call->target);
        if (activity && activity->process == process->row.id)
            return true;
    }
    ROW_FOREACH(Command, command, state)
        if (command->process == process->row.id)
            return true;
    return process->ordered;
}

/* A process waits for a display for as long as it takes, but a caller or a broadcast does not. */
static void await_display(Model *model, AppProcess *process) {
    Error error;

    if (!is_waited_for(&model->state, process))
        process->deadline = 0;
    else if (process->deadline == 0)
        process->deadline = usec_add(model->now, model->settings.attach_usec);
    if (process->deadline == 0 || !model_is_due(model, process->deadline))
        return;

    int r =
        error_set_named(&error, "NoDisplay", ENOTCONN,
                        "%s has Display=yes, but there is no display: %s; start zygote-kiosk.service, or set "
                        "DisplaySocket= in zygoted.conf",
                        process->name, model->display_problem);
    app_process_condemn(model, process, EXIT_REASON_DEPENDENCY_DIED, r, &error);
}

static void settle_held(Model *model, AppProcess *process) {
    bool persistent = app_process_is_persistent(model, process);
    bool may_start = app_is_system_server(model, ROW_FIND(&model->state, App, process->app)) ||
                     ((model->state.ready || persistent) && !system_server_is_awaited(model));

    if (!persistent && !process->ordered && !hosts_anything(&model->state, process))
        row_free(&model->state, &process->row);
    else if (app_process_lacks_display(model, process))
        await_display(model, process);
    else if (may_start && !has_predecessor(&model->state, process) &&
             model_is_due(model, process->not_before))
        app_process_enter(model, process, APP_PROCESS_LAUNCHING);
}

/* An empty process is kept as a cache only if a later start can make use of it. */
static void settle_running(Model *model, AppProcess *process) {
    bool plain = ROW_FIND(&model->state, App, process->app)->manifest->type != APP_TYPE_ATTACH;
    if (process->ordered && hosts_anything(&model->state, process))
        process->ordered = false;
    if ((!plain && !process->isolated) || process->ordered || app_process_is_persistent(model, process) ||
        hosts_anything(&model->state, process))
        return;

    Loss loss = { .process = process, .reason = plain ? EXIT_REASON_USER_REQUESTED : EXIT_REASON_SELF };
    loss.code = error_set(&loss.error, ECANCELED, "%s had nothing left to host", process->name);
    app_process_vacate(model, process, APP_PROCESS_QUITTING, &loss);
    process->deadline = usec_add(model->now, model->settings.destroy_usec);
}

void app_processes_settle(Model *model) {
    ROW_FOREACH(AppProcess, process, &model->state) {
        if (process->state == APP_PROCESS_HELD)
            settle_held(model, process);
        else if (process->state == APP_PROCESS_RUNNING)
            settle_running(model, process);
        else if (process->state == APP_PROCESS_QUITTING && model_is_due(model, process->deadline))
            app_process_enter(model, process, APP_PROCESS_DYING);
        else if (process->state == APP_PROCESS_ATTACHING && model_is_due(model, process->deadline)) {
            /* This stops the whole app, and may free the next row. */
            model_process_kill(model, process, EXIT_REASON_INITIALIZATION_FAILURE,
                               process->wrapper ? "did not attach within WrappedAttachTimeoutSec="
                                                : "did not attach within AttachTimeoutSec=; check its Type=");
            return;
        }
    }
}
