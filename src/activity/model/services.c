#include "activity/model/services.h"

#include "activity/model/calls.h"
#include "activity/model/commands.h"
#include "activity/model/processes.h"
#include "activity/model/resolve.h"

static Service *find_service(const State *state, const App *app, uint32_t component) {
    ROW_FOREACH(Service, service, state)
        if (service->app == app->row.id && service->component == component)
            return service;
    return NULL;
}

static bool is_background(const Request *request) {
    return request->process && request->process->rank > RANK_VISIBLE;
}

/* Makes the command, and the service's row if there is none. Left idle, that goes at the next settling. */
static int queue_command(Model *model, const Request *request, ComponentKind kind, CommandKind command_kind,
                         Command **ret, Error *error) {
    App *app;
    uint32_t component;
    int r = request_check(model, request, error);
    if (r >= 0)
        r = request_resolve(model, request, kind, &app, &component, error);
    if (r >= 0)
        r = app_process_admit(model, app, component,
                              is_background(request) ? URGENCY_BACKGROUND : URGENCY_EXPLICIT, error);
    if (r < 0)
        return r;

    Service *service = find_service(&model->state, app, component);
    if (!service && kind == COMPONENT_SERVICE) {
        if (!(service = ROW_NEW(&model->state, Service)))
            return error_set_oom(error);
        service->app = app->row.id;
        service->component = component;
    }

    Command *command =
        command_new_for(model, request, command_kind, app->row.id, component, service ? service->row.id : 0);
    if (!command)
        return error_set_oom(error);
    command->background = is_background(request);

    AppProcess *process = service ? ROW_FIND(&model->state, AppProcess, service->process) : NULL;
    if (process && !command->background)
        process->not_before = 0;
    if (request->call)
        request->call->target = command->row.id;
    *ret = command;
    return 0;
}

int model_start_service(Model *model, const Request *request, Error *error) {
    Command *command;
    int r = queue_command(model, request, COMPONENT_SERVICE, COMMAND_START_SERVICE, &command, error);
    if (r < 0)
        return r;
    ROW_FIND(&model->state, Service, command->target)->started = true;
    return 0;
}

static int connect_to(Model *model, const Request *request, ComponentKind kind, Error *error) {
    Command *command;
    int r = queue_command(model, request, kind, COMMAND_CONNECT, &command, error);
    if (r < 0)
        return r;

    Connection *connection = ROW_NEW(&model->state, Connection);
    if (!connection) {
        row_free(&model->state, &command->row);
        return error_set_oom(error);
    }
    connection->row.payer = command->row.payer;
    connection->client = request->process ? request->process->row.id : 0;
    connection->service = command->target;
    command->token = connection->row.id;
    command->fd = request->fd;
    return 0;
}

int model_bind_service(Model *model, const Request *request, Error *error) {
    return connect_to(model, request, COMPONENT_SERVICE, error);
}

int model_open_provider(Model *model, const Request *request, Error *error) {
    return connect_to(model, request, COMPONENT_PROVIDER, error);
}

bool model_disconnect(Model *model, const AppProcess *host, Id id) {
    Connection *connection = ROW_FIND(&model->state, Connection, id);
    if (!connection || connection->host != host->row.id)
        return false;
    row_free(&model->state, &connection->row);
    return true;
}

void service_remove(Model *model, Service *service, int code, const Error *error) {
    ROW_FOREACH(Command, command, &model->state)
        if (command->target == service->row.id)
            command_fail(model, command, code, error);
    ROW_FOREACH(Connection, connection, &model->state)
        if (connection->service == service->row.id)
            row_free(&model->state, &connection->row);
    row_free(&model->state, &service->row);
}

static bool is_wanted(const State *state, const Service *service) {
    ROW_FOREACH(Connection, connection, state)
        if (connection->service == service->row.id)
            return true;
    /* A start that was accepted is delivered, even if a stop follows at once. */
    ROW_FOREACH(Command, command, state)
        if (command->target == service->row.id && command->process == 0)
            return true;
    return service->started;
}

static void destroy(Model *model, Service *service, Call *call) {
    State *state = &model->state;
    AppProcess *process = ROW_FIND(state, AppProcess, service->process);

    if (!process || (process->state == APP_PROCESS_HELD && service->restarting)) {
        Error error;
        service_remove(model, service,
                       error_set_named(&error, "Cancelled", ECANCELED, "the service was stopped"), &error);
        call_succeed(model, call, NULL);
        return;
    }

    Command *command =
        command_new(model, COMMAND_DESTROY_SERVICE, service->app, service->component, service->row.id);
    if (!command) {
        call_succeed(model, call, process);
        return;
    }
    command->background = !call;
    command_assign(model, command, process);
    if (call)
        call->target = command->row.id;
    row_free(state, &service->row);
}

int model_stop_service(Model *model, const Request *request, Error *error) {
    App *app;
    uint32_t component;
    int r = request_resolve(model, request, COMPONENT_SERVICE, &app, &component, error);
    if (r < 0)
        return r;

    Service *service = find_service(&model->state, app, component);
    if (request->process && request->process->isolated &&
        (!service || service->process != request->process->row.id))
        return error_set_named(error, "NotAllowed", EACCES,
                               "an isolated process can stop only its own service");

    if (service)
        service->started = false;
    if (service && !is_wanted(&model->state, service))
        destroy(model, service, request->call);
    else
        call_succeed(model, request->call,
                     service ? ROW_FIND(&model->state, AppProcess, service->process) : NULL);
    return 0;
}

static bool will_retry(const State *state, const Loss *loss, CommandKind kind, Id target, Id token) {
    ROW_FOREACH(Command, command, state)
        if (command->kind == kind && command->target == target && command->token == token &&
            loss_allows_retry(loss, command->row.id))
            return true;
    return false;
}

void services_lose_process(Model *model, const Loss *loss) {
    State *state = &model->state;
    Id id = loss->process->row.id;

    ROW_FOREACH(Connection, connection, state) {
        if (connection->host == id &&
            will_retry(state, loss, COMMAND_CONNECT, connection->service, connection->row.id))
            connection->host = 0;
        else if (connection->host == id) {
            row_free(state, &connection->row);
            continue;
        }
        if (connection->client == id)
            row_free(state, &connection->row);
    }

    ROW_FOREACH(Service, service, state) {
        if (service->process != id)
            continue;
        bool asked_anew = will_retry(state, loss, COMMAND_START_SERVICE, service->row.id, 0);
        service->process = 0;
        service->started &= asked_anew || COMPONENT_OF(state, service)->sticky;
        service->restarting = service->started && !asked_anew;
    }
}

static void create(Model *model, Service *service) {
    State *state = &model->state;
    Urgency urgency = URGENCY_RESTART;
    ROW_FOREACH(Command, command, state)
        if (command->target == service->row.id)
            urgency = MIN(urgency, (Urgency)(command->background ? URGENCY_BACKGROUND : URGENCY_EXPLICIT));

    AppProcess *process;
    Error error;
    int r = app_process_obtain(model, ROW_FIND(state, App, service->app), service->component, urgency,
                               &process, &error);
    if (r < 0) {
        service_remove(model, service, r, &error);
        return;
    }

    static const CommandKind kinds[] = { COMMAND_CREATE_SERVICE, COMMAND_START_SERVICE };
    for (size_t i = 0; i < (service->restarting ? 2U : 1U); i++) {
        Command *command = command_new(model, kinds[i], service->app, service->component, service->row.id);
        if (!command) {
            service_remove(model, service, error_set_oom(&error), &error);
            return;
        }
        command->background = urgency != URGENCY_EXPLICIT;
        command->number = service->restarting;
        command_assign(model, command, process);
    }
    service->process = process->row.id;
}

void services_settle(Model *model) {
    ROW_FOREACH(Service, service, &model->state)
        if (!is_wanted(&model->state, service))
            destroy(model, service, NULL);
        else if (service->process == 0)
            create(model, service);
}
