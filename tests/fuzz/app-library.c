#include "app-library.h"

#include <stdio.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/text.h"
#include "fuzz.h"
#include "libzygote/handlers.h"

static int on_event(ZygoteEvent *event, void *userdata) {
    REQUIRE(!event->instance || streq_null(event->name, event->instance->handler->name));
    return event->command->number == -1 ? -EIO : 0;
}

/* Returns zygoted's end of the stream. */
static int start_app(ZygoteApp **ret) {
    struct sockaddr_un address = { .sun_family = AF_UNIX };
    (void)snprintf(address.sun_path, sizeof(address.sun_path), "%s/app", fuzz_folders()[0]);
    (void)unlink(address.sun_path);

    int listener = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    REQUIRE(listener >= 0 && bind(listener, (struct sockaddr *)&address, sizeof(address)) == 0 &&
            listen(listener, 1) == 0);
    REQUIRE(fd >= 0 && connect(fd, (struct sockaddr *)&address, sizeof(address)) == 0);

    _cleanup_free_ char *number = text_format("%d", listener);
    REQUIRE(number && setenv(APP_FD_VARIABLE, number, true) == 0 && zygote_app_new(ret) == 0);
    REQUIRE(zygote_app_handle(*ret, NULL, on_event, NULL) == 0);
    STRV_FOREACH(name, STRV("A", "B"))
        REQUIRE(zygote_app_handle(*ret, *name, on_event, NULL) == 0);
    return fd;
}

/* All must be for that serial. */
static unsigned count_answers(int fd, uint64_t serial) {
    for (unsigned n_answers = 0;;) {
        _cleanup_(message_done) Message message = {};
        AppAnswer answer = {};
        if (message_receive(&message, fd, MESSAGE_SIZE_MAX, MSG_DONTWAIT) <= 0)
            return n_answers;
        if (message.header.type == APP_ATTACH)
            continue;

        REQUIRE(message.header.type == APP_ANSWER &&
                message_decode(&message, app_answer_fields, &answer) == 0);
        REQUIRE(answer.serial == serial && answer.error >= 0);
        record_done(app_answer_fields, &answer);
        n_answers++;
    }
}

/* The library would complain on stderr of any other. */
static bool names_known_components(const AppCommand *command) {
    STRV_FOREACH(name, command->providers)
        if (!strv_contains(STRV("A", "B"), *name))
            return false;
    return command->name && strv_contains(STRV("A", "B"), command->name);
}

void read_commands(const uint8_t *data, size_t size) {
    ZygoteApp *app = NULL;
    _cleanup_close_ int fd = start_app(&app);
    uint64_t last_serial = 0;

    for (int r = 0; r >= 0 && size > 0;) {
        const uint8_t *body = data;
        size_t length = fuzz_take_part(&data, &size);
        AppCommand command = {};

        fuzz_check_record(app_command_fields, sizeof(AppCommand), body, length);
        fuzz_check_record(app_reply_fields, sizeof(AppReply), body, length);
        r = record_decode(app_command_fields, body, length, &command);
        bool usable = r < 0 || names_known_components(&command);
        uint64_t serial = command.serial;
        record_done(app_command_fields, &command);
        if (!usable || length > INTENT_SIZE_MAX)
            continue;

        REQUIRE(fuzz_send(fd, APP_COMMAND, body, length, -1));
        REQUIRE(zygote_app_dispatch(app) == (r < 0 ? r : 1));
        /* A repeat goes unanswered if zygoted has called it settled. */
        unsigned n_answers = count_answers(fd, serial);
        REQUIRE(r >= 0 && serial > last_serial ? n_answers == 1 : n_answers <= 1);
        last_serial = MAX(last_serial, serial);
    }
    zygote_app_free(app);
}
