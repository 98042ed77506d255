#include "daemon/bus/spawn-options.h"

#include <inttypes.h>
#include <unistd.h>

#include "base/strv.h"
#include "base/text.h"

#define OPTIONS_MAX 256

typedef struct Option Option;
struct Option {
    const char *name, *type;
    int (*read)(const Option *option, sd_bus_message *message, LaunchRequest *request, Error *error);
    size_t argument;
};

/* In linear time, and no more than a program can be given. */
static int bus_read_strings(sd_bus_message *message, char ***ret) {
    _cleanup_(buffer_done) Buffer vector = {};
    const char *text;
    size_t size = 0;

    int r = sd_bus_message_enter_container(message, 'a', "s");
    while (r >= 0 && (r = sd_bus_message_read_basic(message, 's', &text)) > 0) {
        size += sizeof(text) + strlen(text) + 1;
        r = size > MESSAGE_SIZE_MAX ? -E2BIG : r;
        buffer_append(&vector, &text, sizeof(text));
    }
    buffer_append(&vector, &(char *){ NULL }, sizeof(char *));
    if (r >= 0)
        r = vector.failed ? -ENOMEM : strv_extend(ret, (char **)vector.data);
    return r < 0 ? r : sd_bus_message_exit_container(message);
}

static int read_text(const Option *option, sd_bus_message *message, LaunchRequest *request, Error *error) {
    const char *text;
    int r = sd_bus_message_read(message, "s", &text);
    return r < 0 ? r : text_replace((char **)((char *)&request->run + option->argument), text);
}

static int read_mode(const Option *option, sd_bus_message *message, LaunchRequest *request, Error *error) {
    const char *text;
    int r = sd_bus_message_read(message, "s", &text);
    if (r >= 0 && (r = launch_mode_from_name(text)) < 0)
        return error_set(error, r, "unknown mode \"%s\"; use auto, fork or exec", text);
    request->run.mode = (uint32_t)r;
    return r;
}

static int read_environment(const Option *option, sd_bus_message *message, LaunchRequest *request,
                            Error *error) {
    int r = bus_read_strings(message, &request->run.envp);
    STRV_FOREACH(entry, request->run.envp)
        if (**entry == '=' || !strchr(*entry, '='))
            return error_set(error, EINVAL, "\"%s\" in Environment is not NAME=VALUE", *entry);
    return r;
}

static int read_fd(const Option *option, sd_bus_message *message, LaunchRequest *request, Error *error) {
    int fd;
    int r = sd_bus_message_read(message, "h", &fd);
    return r < 0 ? r : launch_request_add_fd(request, fd, (int)option->argument);
}

static const Option options[] = {
    { "Mode", "s", read_mode },
    { "Zygote", "s", read_text, offsetof(RunRequest, zygote) },
    { "Name", "s", read_text, offsetof(RunRequest, name) },
    { "WorkingDirectory", "s", read_text, offsetof(RunRequest, cwd) },
    { "Environment", "as", read_environment },
    { "StandardInput", "h", read_fd, STDIN_FILENO },
    { "StandardOutput", "h", read_fd, STDOUT_FILENO },
    { "StandardError", "h", read_fd, STDERR_FILENO },
};

/* Each element of a list is one word, whatever is in it. */
static int read_words(sd_bus_message *message, Buffer *value) {
    _cleanup_strv_ char **words = NULL;
    int r = bus_read_strings(message, &words);

    STRV_FOREACH(word, words) {
        buffer_printf(value, "%s\"", word == words ? "" : " ");
        for (const char *at = *word; *at; at++) {
            buffer_append(value, "\\", *at == '"' || *at == '\\');
            buffer_append(value, at, 1);
        }
        buffer_append(value, "\"", 1);
    }
    return r;
}

/* A sandbox key takes its text form, or the bus type that is natural for it. Either way it is parsed as in a
 * file. */
static int read_sandbox_key(sd_bus_message *message, const char *key, const char *type,
                            LaunchRequest *request, Error *error) {
    _cleanup_(buffer_done) Buffer value = {};
    union {
        const char *text;
        int32_t i;
        uint32_t u;
        int64_t x;
        uint64_t t;
    } basic = {};

    bool is_list = streq(type, "as");
    if (!is_list && (type[1] || !strchr("sbiuxt", type[0])))
        return error_set(error, EINVAL, "option %s has the type %s; give it as a string", key, type);
    int r = is_list ? read_words(message, &value) : sd_bus_message_read_basic(message, type[0], &basic);
    if (r < 0)
        return r;

    if (type[0] == 's' || type[0] == 'b')
        buffer_printf(&value, "%s", type[0] == 's' ? basic.text : basic.i ? "yes" : "no");
    else if (type[0] == 't' && basic.t == UINT64_MAX)
        buffer_printf(&value, "infinity");
    else if (type[0] == 't' || type[0] == 'u')
        buffer_printf(&value, "%" PRIu64, type[0] == 't' ? basic.t : basic.u);
    else if (!is_list)
        buffer_printf(&value, "%" PRId64, type[0] == 'x' ? basic.x : basic.i);
    return value.failed ? -ENOMEM : strv_addf(&request->run.properties, "%s=%s", key, value.data ?: "");
}

static int read_option(sd_bus_message *message, unsigned *seen, LaunchRequest *request, Error *error) {
    const char *key, *type;
    int r = sd_bus_message_read(message, "s", &key);
    if (r < 0 || (r = sd_bus_message_peek_type(message, NULL, &type)) < 0 ||
        (r = sd_bus_message_enter_container(message, 'v', type)) < 0)
        return r;

    size_t i = 0;
    while (i < ELEMENTSOF(options) && !streq(key, options[i].name))
        i++;

    if (strchr(key, '='))
        return error_set(error, EINVAL, "unknown option \"%s\"", key);
    if (i == ELEMENTSOF(options))
        r = read_sandbox_key(message, key, type, request, error);
    else if (!streq(type, options[i].type))
        return error_set(error, EINVAL, "option %s must have the type %s, not %s", key, options[i].type,
                         type);
    else if (*seen & (1U << i))
        return error_set(error, EINVAL, "option %s is given twice", key);
    else
        r = options[i].read(&options[i], message, request, error);
    *seen |= 1U << i;
    return r < 0 ? r : sd_bus_message_exit_container(message);
}

int bus_read_spawn(sd_bus_message *message, LaunchRequest *request, Error *error) {
    unsigned seen = 0;
    *error = (Error){};

    int r = bus_read_strings(message, &request->run.argv);
    if (r >= 0)
        r = sd_bus_message_enter_container(message, 'a', "{sv}");
    for (unsigned n = 0; r >= 0 && (r = sd_bus_message_enter_container(message, 'e', "sv")) > 0; n++) {
        r = n < OPTIONS_MAX ? read_option(message, &seen, request, error)
                            : error_set(error, EINVAL, "more than %d options were given", OPTIONS_MAX);
        if (r >= 0)
            r = sd_bus_message_exit_container(message);
    }
    return r < 0 && !error->message[0] ? error_set_errno(error, r, "cannot read the arguments") : MIN(r, 0);
}
