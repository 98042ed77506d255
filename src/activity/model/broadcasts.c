#include "activity/model/broadcasts.h"

#include "activity/model/apps.h"
#include "activity/model/calls.h"
#include "activity/model/commands.h"
#include "activity/model/resolve.h"
#include "base/strv.h"
#include "base/text.h"

#define OWN_ACTIONS "org.zygote."
/* A broadcast starts no further app while this many processes are on their way up. Were it to start all of
 * its receivers at once, the last would time out in the queue, and anything else would wait behind them. */
#define STARTING_MAX 16U

static int add_receiver(const Request *request, Broadcast *broadcast, const App *app, uint32_t component,
                        Id registration, int32_t priority) {
    bool is_sender = request->process && request->process->app == app->row.id;
    if ((*request->target && !streq(request->target, app->name)) ||
        (request->permission && !is_sender &&
         !strv_contains(app->manifest->permissions, request->permission)))
        return 0;

    Receiver receiver = { app->row.id, registration, component, priority };
    if (broadcast_add_receiver(broadcast, receiver) < 0)
        return -ENOMEM;

    Receiver *place = &broadcast->waiting[broadcast->n_waiting - 1];
    for (; place > broadcast->waiting && place[-1].priority < priority; place--)
        place[0] = place[-1];
    *place = receiver;
    return 0;
}

static int add_receivers(Model *model, const Request *request, Broadcast *broadcast) {
    State *state = &model->state;
    const char *action = request->intent.action;

    ROW_FOREACH(Registration, registration, state) {
        const App *app = ROW_FIND(state, App, ROW_FIND(state, AppProcess, registration->process)->app);
        if (streq(registration->action, action) &&
            request_may_reach(model, request, app->row.id, registration->exported,
                              registration->permission) &&
            add_receiver(request, broadcast, app, COMPONENT_NONE, registration->row.id,
                         registration->priority) < 0)
            return -ENOMEM;
    }

    ROW_FOREACH(App, app, state)
        for (uint32_t i = 0; app->manifest && i < app->manifest->n_components; i++) {
            const Component *component = &app->manifest->components[i];
            if (component->kind == COMPONENT_RECEIVER && strv_contains(component->actions, action) &&
                request_may_reach(model, request, app->row.id, component->exported, component->permission) &&
                add_receiver(request, broadcast, app, i, 0, component->priority) < 0)
                return -ENOMEM;
        }
    return 0;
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
    broadcast->background = !(request->flags & FLAG_FOREGROUND);
    request_charge(request, &broadcast->row);
    if (record_copy(intent_fields, &request->intent, &broadcast->intent) < 0 ||
        add_receivers(model, request, broadcast) < 0) {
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
        broadcast->n_waiting = 0;
}

void broadcasts_lose_app(Model *model, const App *app) {
    ROW_FOREACH(Broadcast, broadcast, &model->state) {
        size_t n_kept = 0;
        for (size_t i = 0; i < broadcast->n_waiting; i++)
            if (broadcast->waiting[i].app == app->row.id)
                broadcast->n_failed++;
            else
                broadcast->waiting[n_kept++] = broadcast->waiting[i];
        broadcast->n_waiting = n_kept;
    }
}

static bool has_command(const State *state, const Broadcast *broadcast) {
    ROW_FOREACH(Command, command, state)
        if (command->target == broadcast->row.id)
            return true;
    return false;
}

/* For one pass over the broadcasts, and counted when the first needs it. */
typedef struct Traffic {
    bool is_counted;
    unsigned n_starting;
    Hashmap apps; /* those that have a process */
    Id newest;    /* of the processes */
} Traffic;

static void traffic_done(Traffic *traffic) {
    hashmap_done(&traffic->apps);
}

static void traffic_count(Traffic *traffic, const Model *model) {
    traffic->is_counted = true;
    ROW_FOREACH(AppProcess, process, &model->state) {
        /* One that waits for its restart, or for someone at a debugger, holds up nobody. */
        traffic->n_starting +=
            process->state < APP_PROCESS_RUNNING && process->not_before <= model->now && !process->wrapper;
        traffic->newest = MAX(traffic->newest, process->row.id);
        /* Without memory, the app's receiver only waits its turn. */
        if (!app_process_is_ending(process))
            (void)hashmap_put(&traffic->apps, process->app, process);
    }
}

static bool takes_turn(const Broadcast *broadcast, const Receiver *receiver, Traffic *traffic) {
    if (receiver->registration != 0 || hashmap_get(&traffic->apps, receiver->app))
        return true;
    if (traffic->n_starting >= (broadcast->background ? STARTING_MAX : 2 * STARTING_MAX))
        return false;
    traffic->n_starting++;
    return true;
}

static void send_to(Model *model, Broadcast *broadcast, const Receiver *receiver) {
    Command *command =
        command_new(model, COMMAND_RECEIVE, receiver->app, receiver->component, broadcast->row.id);
    if (!command) {
        broadcast->n_failed++;
        model->state.changed = true;
        return;
    }
    command->row.payer = broadcast->row.payer;
    command->token = receiver->registration;
    command->number = receiver->priority;
    command->background = broadcast->background;

    /* It goes before what was asked for later. A row is a list's head to list_append(), which so puts the
     * command in front of it. */
    ROW_FOREACH(Command, other, &model->state)
        if ((other->kind == COMMAND_RECEIVE ? other->target : other->row.id) > broadcast->row.id) {
            list_append(&other->row.link, &command->row.link);
            break;
        }
}

/* Behind a receiver that has to wait, only one whose app has a process can go. So the rest are searched only
 * if a process has come since the last search. */
static void send_to_next(Model *model, Broadcast *broadcast, Traffic *traffic) {
    if (!traffic->is_counted)
        traffic_count(traffic, model);
    bool search = broadcast->searched == 0 || broadcast->searched < traffic->newest;
    size_t n_seen = 0, n_kept = 0, end = broadcast->ordered ? 1 : broadcast->n_waiting;

    for (; n_seen < end && (search || n_kept == 0); n_seen++)
        if (takes_turn(broadcast, &broadcast->waiting[n_seen], traffic))
            send_to(model, broadcast, &broadcast->waiting[n_seen]);
        else
            broadcast->waiting[n_kept++] = broadcast->waiting[n_seen];

    if (n_kept < n_seen)
        memmove(broadcast->waiting + n_kept, broadcast->waiting + n_seen,
                (broadcast->n_waiting - n_seen) * sizeof(Receiver));
    broadcast->n_waiting -= n_seen - n_kept;
    broadcast->searched = model->state.last_id;
}

void broadcasts_settle(Model *model) {
    _cleanup_(traffic_done) Traffic traffic = {};

    ROW_FOREACH(Broadcast, broadcast, &model->state) {
        if (broadcast->n_waiting > 0 && !(broadcast->ordered && has_command(&model->state, broadcast)))
            send_to_next(model, broadcast, &traffic);
        if (broadcast->n_waiting > 0 || has_command(&model->state, broadcast))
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
