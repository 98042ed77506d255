/* The input describes the arguments of a Spawn call, and an intent. The first line holds the command's words.
 * Each further line is KEY TYPE VALUE, where the type is a basic one, or "as" for the words of the value. */
#include <sys/socket.h>
#include <unistd.h>

#include "daemon/bus/intent.h"
#include "daemon/bus/spawn-options.h"
#include "fuzz.h"

/* A message needs a connection, though none is ever sent. */
static sd_bus *idle_bus(void) {
    static sd_bus *bus;
    int pair[2];

    if (!bus)
        REQUIRE(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair) == 0 && sd_bus_new(&bus) >= 0 &&
                sd_bus_set_fd(bus, pair[0], pair[0]) >= 0 && sd_bus_start(bus) >= 0);
    return bus;
}

static int append_words(sd_bus_message *message, char *words) {
    int r = sd_bus_message_open_container(message, 'a', "s");
    for (const char *word; r >= 0 && (word = strsep(&words, " "));)
        r = sd_bus_message_append(message, "s", word);
    return r < 0 ? r : sd_bus_message_close_container(message);
}

static int append_entry(sd_bus_message *message, char *line) {
    const char *key = strsep(&line, " "), *type = strsep(&line, " ") ?: "s", *text = line ?: "";
    uint64_t number = strtoull(text, NULL, 0);

    if (!streq(type, "as") && (strlen(type) != 1 || !strchr("sogybnqiuxtd", *type)))
        return -EINVAL;
    int r = sd_bus_message_open_container(message, 'e', "sv");
    if (r < 0 || (r = sd_bus_message_append(message, "s", key)) < 0 ||
        (r = sd_bus_message_open_container(message, 'v', type)) < 0)
        return r;
    r = *type == 'a' ? append_words(message, line)
                     : sd_bus_message_append_basic(message, *type,
                                                   strchr("sog", *type) ? (const void *)text : &number);
    return r < 0 || (r = sd_bus_message_close_container(message)) < 0
               ? r
               : sd_bus_message_close_container(message);
}

static int build(sd_bus_message *message, char *text) {
    int r = append_words(message, strsep(&text, "\n"));
    if (r >= 0)
        r = sd_bus_message_open_container(message, 'a', "{sv}");
    for (char *line; r >= 0 && (line = strsep(&text, "\n")) && *line;)
        r = append_entry(message, line);
    return r < 0 || (r = sd_bus_message_close_container(message)) < 0 ? r
                                                                      : sd_bus_message_seal(message, 1, 0);
}

static void read_as_spawn(sd_bus_message *message) {
    _cleanup_(launch_request_freep) LaunchRequest *request = launch_request_new();
    _cleanup_(sandbox_done) Sandbox sandbox = {};
    Error error;

    if (bus_read_spawn(message, request, &error) < 0) {
        REQUIRE(error.message[0]);
        return;
    }
    REQUIRE(request->run.mode <= LAUNCH_MODE_EXEC && request->run.n_fds == 0);
    STRV_FOREACH(entry, request->run.envp)
        REQUIRE(strchr(*entry, '=') > *entry);
    STRV_FOREACH(property, request->run.properties)
        (void)sandbox_assign(&sandbox, *property, SANDBOX_FROM_REQUEST, &error);
    REQUIRE(sandbox.capabilities == 0);
}

static void read_as_intent(sd_bus_message *message, uint32_t allowed, bool is_broadcast) {
    _cleanup_free_ char *app = NULL;
    Request request = {};
    Error error;

    REQUIRE(sd_bus_message_rewind(message, true) >= 0 && sd_bus_message_skip(message, "as") >= 0);
    if (bus_read_intent(message, allowed, &request, is_broadcast ? &app : NULL, &error) < 0)
        REQUIRE(error.message[0]);
    else
        REQUIRE((request.flags & ~allowed) == 0 && intent_check(&request.intent, &error) >= 0 &&
                !(is_broadcast && request.wrapper));
    record_done(intent_fields, &request.intent);
    free((char *)request.permission);
    strv_free(request.wrapper);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *message = NULL;
    _cleanup_free_ char *text = strndup((const char *)data, size);

    REQUIRE(text && sd_bus_message_new_method_call(idle_bus(), &message, NULL, "/", NULL, "Spawn") >= 0);
    if (build(message, text) < 0)
        return 0;
    read_as_spawn(message);
    read_as_intent(message, FLAG_FOR_RESULT, false);
    read_as_intent(message, FLAG_ORDERED | FLAG_FOREGROUND, true);
    return 0;
}
