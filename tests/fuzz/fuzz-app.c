/* What apps and zygoted say to each other. The input speaks for the main process of the app "a", through the
 * real channel and into the real model. activity-world.c plays all other processes, and checks the model's
 * invariants after each step. */
#include <stdio.h>
#include <sys/un.h>
#include <unistd.h>

#include "../unit/activity-world.h"
#include "activity/app-channel.h"
#include "activity/notify-socket.h"
#include "app-library.h"
#include "base/clock.h"
#include "base/fd.h"
#include "fuzz.h"

#define STEPS_MAX 100
#define ACTIONS(...) .actions = (char **)STRV(__VA_ARGS__)

typedef struct Rig {
    World world;
    AppProcess *process; /* NULL while there is no channel */
    AppChannel *channel;
    int fd; /* the process's end of the stream */
    uint64_t unanswered[STEPS_MAX];
    size_t n_received, n_answered;
} Rig;

static uint64_t now;

/* Stands in for base/clock.c, so that the channel and the world have the same time. */
uint64_t clock_now(void) {
    return now;
}

/* The event loop never runs while there is a channel, and a drain reports nothing. */
static void on_changed(void *userdata) {
    REQUIRE(false);
}

static void rig_init(Rig *rig) {
    *rig = (Rig){ .fd = -1 };
    world_init(&rig->world);
    /* Low enough for a short input to reach. */
    rig->world.model.settings.app_calls_per_second = 4;
    rig->world.model.settings.app_objects_max = 12;
}

static void hang_up(Rig *rig) {
    rig->channel = app_channel_free(rig->channel);
    rig->process = NULL;
    fd_closep(&rig->fd);
    rig->n_received = rig->n_answered = 0;
}

static void open_stream(Rig *rig, AppProcess *process) {
    if (process->state == APP_PROCESS_LAUNCHING)
        model_process_started(&rig->world.model, process, (uint32_t)getpid(), "spare");
    world_settle(&rig->world);
    if (process->frozen)
        return;

    const char *folder = fuzz_folders()[0];
    _cleanup_close_ int listener = app_socket_listen(folder, process, NULL);
    rig->process = process;
    rig->channel = app_channel_new(fuzz_event(), &rig->world.model, process, folder, on_changed, NULL);
    REQUIRE(listener >= 0 && rig->channel);
    app_channel_flush(rig->channel);
    REQUIRE((rig->fd = accept4(listener, NULL, NULL, SOCK_CLOEXEC)) >= 0);
    app_socket_unlink(folder, process);
}

/* One app must not be able to make zygoted pass on what it would refuse itself. */
static void check_command(Rig *rig, const Message *message) {
    AppCommand command = {};
    REQUIRE(message_decode(message, app_command_fields, &command) == 0);
    REQUIRE(command.kind < N_COMMAND_KINDS && command.name && command.settled <= command.serial);
    REQUIRE(intent_check(&command.intent, NULL) == 0 && result_check(&command.result, NULL) == 0);
    REQUIRE(rig->n_received == 0 || command.serial > rig->unanswered[rig->n_received - 1]);
    if (rig->n_received < ELEMENTSOF(rig->unanswered))
        rig->unanswered[rig->n_received++] = command.serial;
    record_done(app_command_fields, &command);
}

/* Returns the number of replies. */
static unsigned receive(Rig *rig) {
    ROW_FOREACH(Command, command, &rig->world.model.state)
        if (command->serial != 0 && command->process == rig->process->row.id)
            app_channel_announce(rig->channel, command);
    app_channel_flush(rig->channel);

    for (unsigned n_replies = 0;;) {
        _cleanup_(message_done) Message message = {};
        AppReply reply = {};
        if (message_receive(&message, rig->fd, APP_MESSAGE_MAX, MSG_DONTWAIT) <= 0)
            return n_replies;
        if (message.header.type == APP_COMMAND) {
            check_command(rig, &message);
            continue;
        }
        REQUIRE(message.header.type == APP_REPLY && message_decode(&message, app_reply_fields, &reply) == 0);
        REQUIRE(reply.serial != 0 && reply.error >= 0 && (reply.error == 0 || message.n_fds == 0));
        record_done(app_reply_fields, &reply);
        n_replies++;
    }
}

/* Does what a commit would. Returns the number of replies that the process gets. */
static unsigned commit(Rig *rig) {
    world_settle(&rig->world);
    if (rig->process && rig->process->state >= APP_PROCESS_QUITTING) {
        AppProcess *process = rig->process;
        hang_up(rig);
        world_end(&rig->world, process, EXIT_REASON_SIGNALED);
    }
    AppProcess *process = world_process(&rig->world, "a");
    if (!rig->process && process && process->state != APP_PROCESS_HELD)
        open_stream(rig, process);
    return rig->process ? receive(rig) : 0;
}

static void say(Rig *rig, uint16_t type, const void *body, size_t size) {
    if (!rig->process || size > SAVED_STATE_MAX * 3 / 2)
        return;
    REQUIRE(fuzz_send(rig->fd, type, body, size, -1));

    now = rig->world.model.now;
    app_channel_drain(rig->channel, 1);

    bool lives = rig->process->state < APP_PROCESS_QUITTING;
    REQUIRE(!lives || app_channel_is_attached(rig->channel));
    Id id = rig->process->row.id;
    unsigned n_replies = commit(rig);
    if (rig->process && rig->process->row.id == id)
        REQUIRE(n_replies == (type == APP_CALL));
}

/* No mutation would find the serial, so it is put in front of the other fields. */
static void answer_oldest(Rig *rig, const uint8_t *data, size_t size) {
    _cleanup_(buffer_done) Buffer body = {};
    if (rig->n_answered == rig->n_received)
        return;
    record_encode(app_answer_fields, &(AppAnswer){ .serial = rig->unanswered[rig->n_answered++] }, &body);
    buffer_append(&body, data, size);
    say(rig, APP_ANSWER, body.data, body.size);
}

static bool step_another(Rig *rig) {
    ROW_FOREACH(AppProcess, process, &rig->world.model.state)
        if ((!streq(process->name, "a") || process->state >= APP_PROCESS_QUITTING) &&
            (!rig->process || process != rig->process) && world_step(&rig->world, process))
            return true;
    return false;
}

static void take_step(Rig *rig, uint8_t kind, const uint8_t *data, size_t size) {
    switch (kind) {
    case 'a':
        answer_oldest(rig, data, size);
        return;
    case 'o':
        while (step_another(rig))
            commit(rig);
        break;
    case 't':
        world_pass(&rig->world, (size > 0 ? data[0] : 1) * 100 * USEC_PER_MSEC);
        break;
    case 's':
        world_ask(&rig->world, model_start_activity, (Request){ .target = "a/Main" });
        break;
    case 'r':
        hang_up(rig);
        world_restart(&rig->world);
        break;
    default:
        say(rig, kind, data, size);
        return;
    }
    commit(rig);
}

/* Each part of the input is a step: a message's type and its body, or one of the letters above. */
static void read_messages(const uint8_t *data, size_t size) {
    const Component components[] = {
        { COMPONENT_ACTIVITY, .name = "Main", .exported = true, ACTIONS("view") },
        { COMPONENT_ACTIVITY, .name = "Top", .mode = ACTIVITY_MODE_SINGLE_TOP },
        { COMPONENT_ACTIVITY, .name = "Task", .process = ":other", .exported = true,
          .mode = ACTIVITY_MODE_SINGLE_TASK },
        { COMPONENT_SERVICE, .name = "Service", .exported = true, .sticky = true },
        { COMPONENT_SERVICE, .name = "Alone", .process = ":alone", .isolated = true },
        { COMPONENT_SERVICE, .name = "Guarded", .process = ":guarded", .exported = true,
          .permission = "key" },
        { COMPONENT_RECEIVER, .name = "Receiver", .exported = true, ACTIONS("ping") },
        { COMPONENT_PROVIDER, .name = "Provider", .exported = true },
        {},
    };
    Rig rig;
    rig_init(&rig);
    STRV_FOREACH(name, STRV("a", "b"))
        world_install(&rig.world, *name, manifest_of(APP_TYPE_ATTACH, components));
    world_settle(&rig.world);
    take_step(&rig, 's', NULL, 0);

    for (unsigned i = 0; i < STEPS_MAX && size > 0; i++) {
        const uint8_t *part = data;
        size_t length = fuzz_take_part(&data, &size);
        if (length > 0)
            take_step(&rig, part[0], part + 1, length - 1);
        /* One is not exported, and for the other "a" lacks the permission. */
        REQUIRE(!world_process(&rig.world, "b:alone") && !world_process(&rig.world, "b:guarded"));
    }
    hang_up(&rig);
    world_done(&rig.world);
}

static bool has_ready_line(const uint8_t *data, size_t size) {
    _cleanup_free_ char *text = strndup((const char *)data, size);
    for (char *rest = text; rest;)
        if (streq(strsep(&rest, "\n"), "READY=1"))
            return true;
    return false;
}

static void on_ready(void *userdata, const struct ucred *sender) {
    REQUIRE(sender->pid == getpid() && sender->uid == getuid());
    *(bool *)userdata = true;
}

static void read_notification(const uint8_t *data, size_t size) {
    /* As much as systemd takes. */
    if (size >= 4096)
        return;

    NotifySocket *notify = NULL;
    bool ready = false;
    REQUIRE(notify_socket_new(fuzz_event(), fuzz_folders()[0], false, on_ready, &ready, &notify, NULL) == 0);

    struct sockaddr_un address = { .sun_family = AF_UNIX };
    (void)snprintf(address.sun_path, sizeof(address.sun_path), "%s", notify_socket_path(notify));
    _cleanup_close_ int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    REQUIRE(fd >= 0 &&
            sendto(fd, data, size, 0, (struct sockaddr *)&address, sizeof(address)) == (ssize_t)size);

    REQUIRE(sd_event_run(fuzz_event(), 0) > 0);
    REQUIRE(ready == has_ready_line(data, size));
    notify_socket_free(notify);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    static const FuzzReader readers[] = {
        { 'D', read_messages },
        { 'C', read_commands },
        { 'N', read_notification }, /* a datagram from a Type=notify app */
        {},
    };
    return fuzz_dispatch(readers, data, size);
}
