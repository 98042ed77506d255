#include "activity/model/broadcasts.h"

#include "activity/model/apps.h"
#include "activity/model/calls.h"
#include "activity/model/commands.h"
#include "activity/model/resolve.h"
#include "base/strv.h"
#include "base/text.h"

#define OWN_ACTIONS "org.zygote."

static int add_receiver(Model *model, const Request *request, const Broadcast *broadcast, const App *app,
                        uint32_t component, Id registration, int32_t priority) {
    bool is_sender = request->process && request->process->app == app->row.id;
    if ((*request->target && !streq(request->target, app->name)) ||
        (request->permission && !is_sender &&
         !strv_contains(app->manifest->permissions, request->permission)))
        return 0;

    Command *command = command_new(model, COMMAND_RECEIVE, app->row.id, component, broadcast->row.id);
    if (!command)
        return -ENOMEM;
    command->row.payer = broadcast->row.payer;
    command->token = registration;
    command->number = priority;
    command->background = !(request->flags & FLAG_FOREGROUND);

    /* The broadcast's commands are the last of the table. */
    List *place = &command->row.link;
    while (place->previous != &model->state.tables[TABLE_Command]) {
        const Command *other = CONTAINER_OF(place->previous, Command, row.link);
        if (other->target != broadcast->row.id || other->number >= priority)
            break;
        place = place->previous;
    }
    /* A row is a list's head to list_append(), which so puts the command in front of it. */
    if (place != &command->row.link)
        list_append(place, &command->row.link);
    return 0;
}

static int add_receivers(Model *model, const Request *request, const Broadcast *broadcast) {
    State *state = &model->state;
    const char *action = request->intent.action;

    ROW_FOREACH(Registration, registration, state) {
        const App *app = ROW_FIND(state, App, ROW_FIND(state, AppProcess, registration->process)->app);
        if (streq(registration->action, action) &&
            request_may_reach(model, request, app->row.id, registration->exported,
                              registration->permission) &&
            add_receiver(model, request, broadcast, app, COMPONENT_NONE, registration->row.id,
                         registration->priority) < 0)
            return -ENOMEM;
    }

    ROW_FOREACH(App, app, state)
        for (uint32_t i = 0; app->manifest && i < app->manifest->n_components; i++) {
            const Component *component = &app->manifest->components[i];
            if (component->kind == COMPONENT_RECEIVER && strv_contains(component->actions, action) &&
                request_may_reach(model, request, app->row.id, component->exported, component->permission) &&
                add_receiver(model, request, broadcast, app, i, 0, component->priority) < 0)
                return -ENOMEM;
        }
    return 0;
}

static void drop_unsent(State *state, const Broadcast *broadcast) {
    ROW_FOREACH(Command, command, state)
        if (command->target == broadcast->row.id && command->process == 0)
            row_free(state, &command->row);
}

static int check_action(const Model *model, const Request *request, Error *error) {
    int r = request_check(model, request, error);
    if (r >= 0 && !request->intent.action)
        return error_set_named(error, "BadIntent", EINVAL, "a broadcast needs an action");
    return r;
}

int model_broadcast(Model *model, const Request *request, Error *error) {
    App *app;
    int r = check_action(model, request, error);
    if (r >= 0 && *request->target)
        r = model_find_app(model, request->target, &app, error);
    if (r < 0)
        return r;
    if (request->process && startswith(request->intent.action, OWN_ACTIONS))
        return error_set_named(error, "NotAllowed", EACCES,
                               "apps may not broadcast actions that begin with %s", OWN_ACTIONS);

    Broadcast *broadcast = ROW_NEW(&model->state, Broadcast);
    if (!broadcast)
        return error_set_oom(error);
    broadcast->ordered = request->flags & FLAG_ORDERED;
    request_charge(request, &broadcast->row);
    if (record_copy(intent_fields, &request->intent, &broadcast->intent) < 0 ||
        add_receivers(model, request, broadcast) < 0) {
        drop_unsent(&model->state, broadcast);
        row_free(&model->state, &broadcast->row);
        return error_set_oom(error);
    }
    if (request->call)
        request->call->target = broadcast->row.id;
    return 0;
}

void broadcast_command_done(Model *model, const Command *command, AppAnswer *answer) {
    Broadcast *broadcast = ROW_FIND(&model->state, Broadcast, command->target);

    broadcast->n_delivered++;
    if (!broadcast->ordered)
        return;
    record_done(result_fields, &broadcast->result);
    broadcast->result = (Result){ answer->result.code, TAKE_PTR(answer->result.data) };
    broadcast->aborted = answer->abort;
    if (broadcast->aborted)
        drop_unsent(&model->state, broadcast);
}

static bool is_under_way(const State *state, const Broadcast *broadcast) {
    ROW_FOREACH(Command, command, state)
        if (command->target == broadcast->row.id)
            return true;
    return false;
}

void broadcasts_settle(Model *model) {
    ROW_FOREACH(Broadcast, broadcast, &model->state) {
        if (is_under_way(&model->state, broadcast))
            continue;

        ROW_FOREACH(Call, call, &model->state)
            if (call->target == broadcast->row.id) {
                call->n_delivered = broadcast->n_delivered;
                call->n_failed = broadcast->n_failed;
                call->aborted = broadcast->aborted;
                call->result = (Result){ broadcast->result.code, TAKE_PTR(broadcast->result.data) };
                call_succeed(model, call, NULL);
            }
        row_free(&model->state, &broadcast->row);
    }
}

int model_register(Model *model, const Request *request, uint64_t token, Error *error) {
    int r = check_action(model, request, error);
    if (r < 0)
        return r;

    Registration *registration = ROW_NEW(&model->state, Registration);
    if (!registration)
        return error_set_oom(error);
    registration->process = request->process->row.id;
    registration->token = token;
    registration->priority = request->number;
    registration->exported = request->flags & FLAG_EXPORTED;
    request_charge(request, &registration->row);
    if (text_replace(&registration->action, request->intent.action) < 0 ||
        text_replace(&registration->permission, request->permission) < 0) {
        row_free(&model->state, &registration->row);
        return error_set_oom(error);
    }
    return 0;
}

void model_unregister(Model *model, const AppProcess *process, uint64_t token) {
    ROW_FOREACH(Registration, registration, &model->state)
        if (registration->process == process->row.id && registration->token == token)
            row_free(&model->state, &registration->row);
}
