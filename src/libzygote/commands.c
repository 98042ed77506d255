/* From a command to the events that it stands for. A command names the state that an activity is to reach,
 * and the way there is found here, so the order of events holds even if zygoted gave up waiting for a step.
 */
#include "libzygote/commands.h"

#include "base/fd.h"
#include "base/strv.h"
#include "base/text.h"
#include "libzygote/handlers.h"

static int call(ZygoteEvent *event, const Handler *handler, ZygoteEventKind kind) {
    if (event->app->quit)
        return -ECANCELED;
    event->kind = kind;
    int r = handler->function(event, handler->userdata);
    return MIN(r, 0);
}

static int emit(ZygoteEvent *event, ZygoteEventKind kind) {
    event->name = event->instance->handler->name;
    return call(event, event->instance->handler, kind);
}

static int emit_two(ZygoteEvent *event, ZygoteEventKind first, ZygoteEventKind second) {
    int r = emit(event, first);
    return r < 0 ? r : emit(event, second);
}

static int emit_to_application(ZygoteEvent *event, ZygoteEventKind kind, int otherwise) {
    const Handler *handler = app_find_handler(event->app, NULL, 0);
    event->instance = NULL;
    event->name = event->app->process;
    return handler ? call(event, handler, kind) : otherwise;
}

static const Handler *require_handler(const ZygoteApp *app, const char *name) {
    const Handler *handler = name ? app_find_handler(app, name, 0) : NULL;
    if (!handler)
        text_complain("the manifest has the component \"%s\", but the program has no handler for it",
                      name ?: "");
    return handler;
}

static int create(ZygoteEvent *event, const char *name, uint64_t id) {
    const Handler *handler = require_handler(event->app, name);
    if (!handler)
        return -ENOSYS;
    if (!(event->instance = malloc(sizeof(Instance))))
        return -ENOMEM;
    *event->instance = (Instance){ .id = id, .handler = handler };
    list_append(&event->app->instances, &event->instance->link);
    return emit(event, ZYGOTE_EVENT_CREATE);
}

static int bind_application(ZygoteEvent *event) {
    int r = text_replace(&event->app->process, event->command->name);
    STRV_FOREACH(provider, event->command->providers)
        if (r >= 0)
            r = create(event, *provider, 0);
    return r < 0 ? r : emit_to_application(event, ZYGOTE_EVENT_CREATE, 0);
}

static int move_to(ZygoteEvent *event, Stage wanted) {
    Instance *activity = event->instance;
    int r = 0;

    while (r >= 0 && activity->stage < wanted)
        r = activity->stage++ == STAGE_STOPPED ? emit_two(event, ZYGOTE_EVENT_RESTART, ZYGOTE_EVENT_START)
                                               : emit(event, ZYGOTE_EVENT_RESUME);
    while (r >= 0 && activity->stage > wanted)
        r = activity->stage-- == STAGE_RESUMED ? emit(event, ZYGOTE_EVENT_PAUSE)
                                               : emit_two(event, ZYGOTE_EVENT_STOP, ZYGOTE_EVENT_SAVE_STATE);
    return r;
}

static int resume(ZygoteEvent *event) {
    return move_to(event, STAGE_RESUMED);
}

static int pause_activity(ZygoteEvent *event) {
    return move_to(event, MIN(event->instance->stage, STAGE_STARTED));
}

static int stop(ZygoteEvent *event) {
    return move_to(event, STAGE_STOPPED);
}

static int launch(ZygoteEvent *event) {
    int r = create(event, event->command->name, event->command->instance);
    if (r < 0)
        return r;

    event->instance->stage = STAGE_STARTED;
    r = emit(event, ZYGOTE_EVENT_START);
    if (r >= 0 && event->command->state)
        r = emit(event, ZYGOTE_EVENT_RESTORE_STATE);
    if (r >= 0)
        r = emit(event, ZYGOTE_EVENT_POST_CREATE);
    return r < 0 ? r : resume(event);
}

static int destroy(ZygoteEvent *event) {
    /* A handler may free any source, so each search begins anew. */
    for (Source *client = NULL;; client = NULL) {
        LIST_FOREACH(Source, source, &event->app->sources, link)
            if (source->host == event->instance)
                client = source;
        if (!client)
            break;
        app_disconnect(event->app, client);
    }

    int r = stop(event);
    if (r >= 0)
        r = emit(event, ZYGOTE_EVENT_DESTROY);
    list_remove(&event->instance->link);
    free(TAKE_PTR(event->instance));
    return r;
}

static int new_intent(ZygoteEvent *event) {
    return emit(event, ZYGOTE_EVENT_NEW_INTENT);
}

static int result(ZygoteEvent *event) {
    return emit(event, ZYGOTE_EVENT_RESULT);
}

static int start_service(ZygoteEvent *event) {
    return emit(event, ZYGOTE_EVENT_START_SERVICE);
}

static int create_service(ZygoteEvent *event) {
    return create(event, event->command->name, event->command->instance);
}

static int accept_client(ZygoteEvent *event) {
    Source *client;
    int r = app_add_client(event->app, event->fd, event->instance, event->command->token, &client);
    if (r < 0)
        return r;

    r = emit(event, ZYGOTE_EVENT_CONNECT);
    if (r < 0)
        app_remove_source(event->app, client);
    event->fd = -1;
    return r;
}

void app_disconnect(ZygoteApp *app, Source *client) {
    ZygoteEvent event = {
        .app = app, .command = &(AppCommand){}, .instance = client->host, .fd = client->fd
    };
    AppCall notice = { .kind = APP_CALL_DISCONNECT, .instance = client->token };

    (void)emit(&event, ZYGOTE_EVENT_DISCONNECT);
    record_done(app_answer_fields, &event.answer);
    app_remove_source(app, client);
    (void)link_call(&app->link, &notice, false, NULL);
}

static int receive(ZygoteEvent *event) {
    const AppCommand *command = event->command;
    const Handler *handler = command->token == 0 ? require_handler(event->app, command->name)
                             : command->token <= INT32_MAX
                                 ? app_find_handler(event->app, NULL, (int)command->token)
                                 : NULL;
    if (!handler)
        return -ENOENT;

    event->name = command->name;
    int r = record_copy(result_fields, &command->result, &event->answer.result);
    return r < 0 ? r : call(event, handler, ZYGOTE_EVENT_RECEIVE);
}

static int backup(ZygoteEvent *event) {
    return emit_to_application(event, ZYGOTE_EVENT_BACKUP, -ENOSYS);
}

static int restore(ZygoteEvent *event) {
    return emit_to_application(event, ZYGOTE_EVENT_RESTORE, -ENOSYS);
}

static int trim_memory(ZygoteEvent *event) {
    return emit_to_application(event, ZYGOTE_EVENT_TRIM_MEMORY, 0);
}

static const struct {
    int (*run)(ZygoteEvent *event);
    bool needs_instance, needs_fd;
} commands[N_COMMAND_KINDS] = {
    [COMMAND_BIND_APPLICATION] = { bind_application },
    [COMMAND_LAUNCH] = { launch },
    [COMMAND_RESUME] = { resume, .needs_instance = true },
    [COMMAND_PAUSE] = { pause_activity, .needs_instance = true },
    [COMMAND_STOP] = { stop, .needs_instance = true },
    [COMMAND_DESTROY] = { destroy, .needs_instance = true },
    [COMMAND_NEW_INTENT] = { new_intent, .needs_instance = true },
    [COMMAND_RESULT] = { result, .needs_instance = true },
    [COMMAND_CREATE_SERVICE] = { create_service },
    [COMMAND_START_SERVICE] = { start_service, .needs_instance = true },
    [COMMAND_DESTROY_SERVICE] = { destroy, .needs_instance = true },
    [COMMAND_CONNECT] = { accept_client, .needs_instance = true, .needs_fd = true },
    [COMMAND_RECEIVE] = { receive },
    [COMMAND_BACKUP] = { backup, .needs_fd = true },
    [COMMAND_RESTORE] = { restore, .needs_fd = true },
    [COMMAND_TRIM_MEMORY] = { trim_memory },
};

static Instance *find_instance(const ZygoteApp *app, const AppCommand *command) {
    LIST_FOREACH(Instance, instance, &app->instances, link)
        if (instance->id == command->instance && streq_null(instance->handler->name, command->name))
            return instance;
    return NULL;
}

static int run(ZygoteEvent *event) {
    uint32_t kind = event->command->kind;
    if (kind >= N_COMMAND_KINDS)
        return -EOPNOTSUPP;
    if (commands[kind].needs_instance && !(event->instance = find_instance(event->app, event->command)))
        return -ENOENT;
    /* It was lost in a restart of zygoted. */
    if (commands[kind].needs_fd && event->fd < 0)
        return -EBADF;
    return commands[kind].run(event);
}

int app_run_command(ZygoteApp *app, Incoming *incoming) {
    ZygoteEvent event = { .app = app, .command = &incoming->command, .fd = TAKE_FD(incoming->fd) };

    int r = run(&event);
    /* Before the answer, so that whoever reads a backup has its end by then. */
    fd_close(event.fd);
    event.answer.serial = incoming->command.serial;
    event.answer.error = -r;
    r = app->quit ? 0 : link_answer(&app->link, &event.answer);
    record_done(app_answer_fields, &event.answer);
    return r;
}
