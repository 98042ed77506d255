#include "daemon/bus/intent.h"

#include <inttypes.h>

#include "base/text.h"
#include "config/spelling.h"

#define ENTRIES_MAX 256

typedef union Basic {
    const char *s;
    uint8_t y;
    int16_t n;
    uint16_t q;
    int32_t i;
    uint32_t u;
    int64_t x;
    uint64_t t;
    double d;
} Basic;

static char *extra_text(const char *key, char type, const Basic *value) {
    switch (type) {
    case 's':
        return text_format("%s=%s", key, value->s);
    case 'b':
        return text_format("%s=%s", key, value->i ? "true" : "false");
    case 'd':
        return text_format("%s=%.17g", key, value->d);
    case 'n':
    case 'i':
    case 'x':
        return text_format("%s=%" PRId64, key, type == 'n' ? value->n : type == 'i' ? value->i : value->x);
    default:
        return text_format("%s=%" PRIu64, key,
                           type == 'y'   ? value->y
                           : type == 'q' ? value->q
                           : type == 'u' ? value->u
                                         : value->t);
    }
}

static int set_wrapper(char type, const Basic *value, Request *request, Error *error) {
    int r = type == 's' ? value_words(value->s, &request->wrapper, error) : 0;
    if (r < 0)
        return error_set(error, r, "Wrapper: %s", error->message);
    return request->wrapper ? 0 : error_set(error, EINVAL, "Wrapper must be a string that holds a command");
}

static int set_key(const char *key, char type, const Basic *value, uint32_t allowed, Request *request,
                   char **app, Error *error) {
    /* Only an activity is started for a result. */
    if (streq(key, "Wrapper") && (allowed & FLAG_FOR_RESULT))
        return set_wrapper(type, value, request, error);

    const struct {
        const char *name;
        char **text;
        uint32_t flag;
    } keys[] = {
        { "Action", app ? NULL : &request->intent.action },
        { "Data", &request->intent.data },
        { "App", app },
        { "Permission", app ? (char **)&request->permission : NULL },
        { "ForResult", .flag = allowed & FLAG_FOR_RESULT },
        { "Ordered", .flag = allowed & FLAG_ORDERED },
        { "Foreground", .flag = allowed & FLAG_FOREGROUND },
    };
    Spelling spelling = { .word = key };

    for (size_t i = 0; i < ELEMENTSOF(keys); i++) {
        if (!keys[i].text && !keys[i].flag)
            continue;
        spelling_offer(&spelling, keys[i].name);
        if (!streq(key, keys[i].name))
            continue;

        if (type != (keys[i].text ? 's' : 'b'))
            return error_set(error, EINVAL, "%s must be a %s", key, keys[i].text ? "string" : "boolean");
        if (keys[i].text)
            return text_replace(keys[i].text, value->s);
        request->flags |= value->i ? keys[i].flag : 0;
        return 0;
    }
    int r = spelling_error(&spelling, "intent key", error);
    return error_set(error, r, "%s; the name of an extra begins with a lowercase letter", error->message);
}

static int read_entry(sd_bus_message *message, char ***seen, uint32_t allowed, Request *request, char **app,
                      Error *error) {
    const char *key, *type;
    Basic value = {};

    int r = sd_bus_message_read(message, "s", &key);
    if (r < 0 || (r = sd_bus_message_peek_type(message, NULL, &type)) < 0)
        return r;
    if (!name_is_valid(key))
        return error_set(error, EINVAL, "\"%.80s\" cannot be a key of an intent", key);
    if (strv_contains(*seen, key))
        return error_set(error, EINVAL, "%s is given twice", key);
    if (type[1] || !strchr("sbynqiuxtd", type[0]))
        return error_set(error, EINVAL, "%s has the type %s; an intent holds strings, booleans and numbers",
                         key, type);
    if ((r = strv_add(seen, key)) < 0 || (r = sd_bus_message_read(message, "v", type, &value)) < 0)
        return r;

    r = *key >= 'a' ? strv_consume(&request->intent.extras, extra_text(key, *type, &value))
                    : set_key(key, *type, &value, allowed, request, app, error);
    return r < 0 ? r : intent_check(&request->intent, error);
}

int bus_read_intent(sd_bus_message *message, uint32_t allowed, Request *request, char **app, Error *error) {
    _cleanup_strv_ char **seen = NULL;
    *error = (Error){};

    int r = sd_bus_message_enter_container(message, 'a', "{sv}");
    while (r >= 0 && (r = sd_bus_message_enter_container(message, 'e', "sv")) > 0) {
        r = strv_length(seen) < ENTRIES_MAX
                ? read_entry(message, &seen, allowed, request, app, error)
                : error_set(error, EINVAL, "an intent has at most %d keys", ENTRIES_MAX);
        if (r >= 0)
            r = sd_bus_message_exit_container(message);
    }
    if (r < 0 && !error->message[0])
        return error_set_errno(error, r, "cannot read the intent");
    if (r < 0)
        error->name = "BadIntent";
    return r;
}
