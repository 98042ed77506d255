#include "activity/model/commands.h"

#include "activity/model/calls.h"
#include "activity/model/processes.h"
#include "activity/model/resolve.h"

#define TIMEOUT(member) offsetof(ActivitySettings, member)

static const struct {
    const char *what;
    size_t timeout, background_timeout;
    bool is_use;    /* makes the process the most recently used */
    bool may_retry; /* means something to a new process too */
} kinds[N_COMMAND_KINDS] = {
    [COMMAND_BIND_APPLICATION] = { "create its application", TIMEOUT(attach_usec) },
    [COMMAND_LAUNCH] = { "create an activity", TIMEOUT(resume_usec), .is_use = true },
    [COMMAND_RESUME] = { "resume an activity", TIMEOUT(resume_usec), .is_use = true },
    [COMMAND_PAUSE] = { "pause an activity", TIMEOUT(pause_usec), .is_use = true },
    [COMMAND_STOP] = { "stop an activity", TIMEOUT(stop_usec) },
    [COMMAND_DESTROY] = { "destroy an activity", TIMEOUT(destroy_usec) },
    [COMMAND_NEW_INTENT] = { "take a new intent", TIMEOUT(resume_usec), .may_retry = true },
    [COMMAND_RESULT] = { "take a result", TIMEOUT(resume_usec), .may_retry = true },
    [COMMAND_CREATE_SERVICE] = { "create a service", TIMEOUT(service_usec),
                                 TIMEOUT(background_service_usec) },
    [COMMAND_START_SERVICE] = { "start a service", TIMEOUT(service_usec), TIMEOUT(background_service_usec),
                                true, true },
    [COMMAND_DESTROY_SERVICE] = { "destroy a service", TIMEOUT(service_usec),
                                  TIMEOUT(background_service_usec) },
    [COMMAND_CONNECT] = { "accept a client", TIMEOUT(service_usec), TIMEOUT(background_service_usec), true,
                          true },
    [COMMAND_RECEIVE] = { "receive a broadcast", TIMEOUT(broadcast_usec), TIMEOUT(background_broadcast_usec),
                          true, true },
    [COMMAND_BACKUP] = { "write its backup", TIMEOUT(backup_usec), .is_use = true },
    [COMMAND_RESTORE] = { "read its backup", TIMEOUT(backup_usec), .is_use = true },
    [COMMAND_TRIM_MEMORY] = { "trim its memory", TIMEOUT(background_broadcast_usec) },
};

const char *command_purpose(const Command *command) {
    return kinds[command->kind].what;
}

uint64_t command_timeout(const Model *model, const Command *command) {
    const AppProcess *process = ROW_FIND(&model->state, AppProcess, command->process);
    if (process && command->kind == COMMAND_BIND_APPLICATION)
        return app_process_attach_usec(model, process);

    size_t offset =
        command->background ? kinds[command->kind].background_timeout : kinds[command->kind].timeout;
    return *(const uint64_t *)((const char *)&model->settings + offset);
}

Command *command_new(Model *model, CommandKind kind, Id app, uint32_t component, Id target) {
    Command *command = ROW_NEW(&model->state, Command);
    if (command) {
        command->kind = kind;
        command->app = app;
        command->component = component;
        command->target = target;
    }
    return command;
}

Command *command_new_for(Model *model, const Request *request, CommandKind kind, Id app, uint32_t component,
                         Id target) {
    Command *command = command_new(model, kind, app, component, target);
    if (!command)
        return NULL;
    if (record_copy(intent_fields, &request->intent, &command->intent) < 0) {
        row_free(&model->state, &command->row);
        return NULL;
    }
    request_charge(request, &command->row);
    return command;
}

static Connection *command_connection(const Model *model, const Command *command) {
    return command->kind == COMMAND_CONNECT ? ROW_FIND(&model->state, Connection, command->token) : NULL;
}

void command_assign(Model *model, Command *command, AppProcess *process) {
    command->process = process->row.id;
    /* A broadcast has put its commands in their places. */
    if (command->kind != COMMAND_RECEIVE)
        row_move_to_end(&model->state, &command->row);
    if (kinds[command->kind].is_use)
        row_move_to_end(&model->state, &process->row);

    Connection *connection = command_connection(model, command);
    if (connection)
        connection->host = process->row.id;
    model->state.changed = true;
}

void command_fail(Model *model, Command *command, int code, const Error *error) {
    Connection *connection = command_connection(model, command);
    if (connection)
        row_free(&model->state, &connection->row);
    if (command->kind == COMMAND_RECEIVE)
        ROW_FIND(&model->state, Broadcast, command->target)->n_failed++;
    calls_fail(model, command->row.id, code, error);
    row_free(&model->state, &command->row);
}

void commands_lose_process(Model *model, const Loss *loss) {
    ROW_FOREACH(Command, command, &model->state) {
        if (command->process != loss->process->row.id)
            continue;

        bool has_addressee = command->kind == COMMAND_RECEIVE
                                 ? command->token == 0
                                 : command->target == 0 || hashmap_get(&model->state.rows, command->target);
        if (kinds[command->kind].may_retry && has_addressee && loss_allows_retry(loss, command->row.id))
            command->process = command->serial = 0;
        else
            command_fail(model, command, loss->code, &loss->error);
    }
}
