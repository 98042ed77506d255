#include "activity/model/delivery.h"

#include <stdio.h>

#include "activity/model/activity-lifecycle.h"
#include "activity/model/broadcasts.h"
#include "activity/model/calls.h"
#include "activity/model/commands.h"
#include "activity/model/process-lifecycle.h"
#include "activity/model/processes.h"
#include "activity/model/teardown.h"
#include "base/strv.h"

static void command_succeed(Model *model, Command *command, AppProcess *process, AppAnswer *answer) {
    if (command->kind == COMMAND_BIND_APPLICATION)
        model_process_attached(model, process);
    if (command->kind == COMMAND_RECEIVE)
        broadcast_command_done(model, command, answer);
    ROW_FOREACH(Call, call, &model->state)
        if (call->target == command->row.id) {
            call->launch_state = process->ready > call->row.id ? "cold" : "warm";
            call_succeed(model, call, process);
        }

    Command done = { .row.id = command->row.id, .kind = command->kind, .target = command->target };
    row_free(&model->state, &command->row);
    activity_command_done(model, &done, answer);
}

static void command_refused(Model *model, Command *command, AppProcess *process, int code) {
    char text[256];
    (void)snprintf(text, sizeof(text), "could not %s: %s", command_purpose(command),
                   strerrordesc_np(code) ?: "Unknown error");

    if (command->kind <= COMMAND_CREATE_SERVICE) {
        /* The state of its components is unknown now. */
        model_process_kill(model, process, EXIT_REASON_CRASH, text);
        return;
    }
    Error error;
    int r = error_set_named(&error, "Refused", ECONNREFUSED, "%s %s", process->name, text);
    command_fail(model, command, r, &error);
}

/* A process takes its commands in turn. Were they all timed from their sending, another app could get it
 * killed just by asking much of it. */
static void note_progress(Model *model, const AppProcess *process) {
    ROW_FOREACH(Command, command, &model->state)
        if (command->process == process->row.id && command->kind != COMMAND_PAUSE)
            command->deadline = usec_add(model->now, command_timeout(model, command));
}

int model_process_answered(Model *model, AppProcess *process, AppAnswer *answer) {
    ROW_FOREACH(Command, command, &model->state) {
        if (command->process != process->row.id || command->serial == 0 || command->serial != answer->serial)
            continue;
        note_progress(model, process);
        if (answer->error != 0)
            command_refused(model, command, process, answer->error);
        else
            command_succeed(model, command, process, answer);
        return 1;
    }
    return 0;
}

/* Those for an activity are routed when it comes to the top. */
static void route(Model *model, Command *command) {
    State *state = &model->state;
    const Service *service = ROW_FIND(state, Service, command->target);
    const Broadcast *broadcast = ROW_FIND(state, Broadcast, command->target);

    if (service) {
        if (service->process != 0)
            command_assign(model, command, ROW_FIND(state, AppProcess, service->process));
        return;
    }
    if (command->target != 0 && !broadcast)
        return;

    AppProcess *process = NULL;
    Error error;
    int r = 0;
    if (broadcast && command->token != 0) {
        const Registration *registration = ROW_FIND(state, Registration, command->token);
        if (registration)
            process = ROW_FIND(state, AppProcess, registration->process);
        else
            r = error_set(&error, ENOENT, "the receiver is gone");
    } else
        r = app_process_obtain(model, ROW_FIND(state, App, command->app), command->component,
                               broadcast || command->background ? URGENCY_BACKGROUND : URGENCY_EXPLICIT,
                               &process, &error);
    if (r < 0)
        command_fail(model, command, r, &error);
    else
        command_assign(model, command, process);
}

static void time_out(Model *model, Command *command, AppProcess *process) {
    if (command->kind == COMMAND_PAUSE) {
        /* The next activity waits no longer. If the app does hang, the stop that follows will show it. */
        command_succeed(model, command, process, NULL);
        return;
    }
    char text[256];
    (void)snprintf(text, sizeof(text), "did not %s within %g s", command_purpose(command),
                   (double)command_timeout(model, command) / USEC_PER_SEC);
    model_process_kill(model, process, EXIT_REASON_NOT_RESPONDING, text);
}

void commands_settle(Model *model) {
    State *state = &model->state;

    ROW_FOREACH(Command, command, state)
        if (command->process == 0)
            route(model, command);

    ROW_FOREACH(Command, command, state) {
        AppProcess *process = ROW_FIND(state, AppProcess, command->process);
        if (!process || (process->state != APP_PROCESS_RUNNING && command->kind != COMMAND_BIND_APPLICATION))
            continue;

        /* Both ways out may free other commands. The caller comes back, since the state has changed. */
        if (ROW_FIND(state, App, process->app)->manifest->type != APP_TYPE_ATTACH) {
            /* An unmodified program answers no commands. That it runs counts as the answer. */
            command_succeed(model, command, process, &(AppAnswer){});
            return;
        }
        if (command->serial == 0) {
            command->serial = state_tick(state);
            command->deadline = usec_add(model->now, command_timeout(model, command));
        }
        if (model_is_due(model, command->deadline)) {
            time_out(model, command, process);
            return;
        }
    }
}

void model_renew_deadlines(Model *model) {
    ROW_FOREACH(Command, command, &model->state)
        command->deadline = usec_add(model->now, command_timeout(model, command));
    ROW_FOREACH(AppProcess, process, &model->state)
        if (process->state == APP_PROCESS_ATTACHING)
            process->deadline = usec_add(model->now, app_process_attach_usec(model, process));
}

static int list_providers(const Manifest *manifest, const AppProcess *process, char ***ret) {
    for (size_t i = 0; i < manifest->n_components; i++) {
        const Component *component = &manifest->components[i];
        if (component->kind == COMPONENT_PROVIDER && component->isolated == process->isolated &&
            streq(component->process ?: "", strchrnul(process->name, ':')) &&
            strv_add(ret, component->name) < 0)
            return -ENOMEM;
    }
    return 0;
}

int model_describe_command(const Model *model, const Command *command, AppCommand *ret) {
    const State *state = &model->state;
    const AppProcess *process = ROW_FIND(state, AppProcess, command->process);
    const Activity *activity = ROW_FIND(state, Activity, command->target);
    const Broadcast *broadcast = ROW_FIND(state, Broadcast, command->target);

    *ret = (AppCommand){
        .revision = APP_REVISION,
        .kind = command->kind,
        .serial = command->serial,
        .settled = command->serial,
        .instance = command->target,
        .token = command->token,
        .name = command->component == COMPONENT_NONE ? process->name : COMPONENT_OF(state, command)->name,
        .intent = command->intent,
        .result = command->result,
        .number = command->number,
    };
    ROW_FOREACH(Command, other, state)
        if (other->process == command->process && other->serial != 0)
            ret->settled = MIN(ret->settled, other->serial);

    if (command->kind == COMMAND_LAUNCH && activity) {
        ret->intent = activity->intent;
        ret->state = activity->saved;
        ret->n_state = activity->n_saved;
    }
    if (broadcast) {
        const Registration *registration = ROW_FIND(state, Registration, command->token);
        ret->intent = broadcast->intent;
        ret->result = broadcast->result;
        /* A registration that has gone gets a token that the app has never given out. */
        ret->token = registration ? registration->token : command->token != 0 ? UINT64_MAX : 0;
    }
    if (command->kind == COMMAND_BIND_APPLICATION)
        return list_providers(ROW_FIND(state, App, command->app)->manifest, process, &ret->providers);
    return 0;
}
