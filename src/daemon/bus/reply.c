#include "daemon/bus/reply.h"

#include <stdio.h>

#include "base/text.h"
#include "protocol/bus-names.h"

#define QUEUED_MESSAGES_MAX 8192

int bus_set_error(sd_bus_error *bus_error, int code, const Error *error) {
    static const struct {
        int code;
        const char *name;
    } names[] = {
        { EACCES, SD_BUS_ERROR_ACCESS_DENIED },     { EPERM, SD_BUS_ERROR_ACCESS_DENIED },
        { EINVAL, SD_BUS_ERROR_INVALID_ARGS },      { ERANGE, SD_BUS_ERROR_INVALID_ARGS },
        { ENOMEM, SD_BUS_ERROR_NO_MEMORY },         { EDQUOT, SD_BUS_ERROR_LIMITS_EXCEEDED },
        { ETIMEDOUT, BUS_ERROR_PREFIX "TimedOut" }, { EOPNOTSUPP, SD_BUS_ERROR_NOT_SUPPORTED },
    };
    char own[128];
    (void)snprintf(own, sizeof(own), BUS_ERROR_PREFIX "%s", error->name ?: "Failed");

    const char *name = own;
    for (size_t i = 0; !error->name && i < ELEMENTSOF(names); i++)
        if (names[i].code == -code)
            name = names[i].name;
    _cleanup_free_ char *message = text_escape(error->message);
    return sd_bus_error_set(bus_error, name, message);
}

int bus_append_text(sd_bus_message *message, const char *key, const char *text) {
    _cleanup_free_ char *valid = text ? utf8_make_valid(text) : NULL;
    return valid ? bus_append_entry(message, key, "s", valid) : text ? -ENOMEM : 0;
}

int bus_list_begin(sd_bus_message *call, sd_bus_message **ret) {
    int r = sd_bus_message_new_method_return(call, ret);
    return r < 0 ? r : sd_bus_message_open_container(*ret, 'a', "a{sv}");
}

int bus_list_send(sd_bus_message *reply) {
    int r = sd_bus_message_close_container(reply);
    return r < 0 ? r : sd_bus_send(NULL, reply, NULL);
}

bool bus_may_signal(sd_bus *bus) {
    uint64_t n_queued = 0;
    return sd_bus_is_ready(bus) > 0 && sd_bus_get_n_queued_write(bus, &n_queued) >= 0 &&
           n_queued < QUEUED_MESSAGES_MAX;
}
