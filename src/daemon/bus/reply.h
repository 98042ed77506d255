/* Helpers that build replies and signals. No state. */
#pragma once

#include <systemd/sd-bus.h>

#include "base/error.h"

/* The name is BUS_ERROR_PREFIX and error->name, or follows from the errno. Returns a negative errno. */
int bus_set_error(sd_bus_error *bus_error, int code, const Error *error);

/* One entry of an open a{sv}. The text may be any bytes; NULL appends nothing. */
int bus_append_text(sd_bus_message *message, const char *key, const char *text);
#define bus_append_entry(message, key, type, value) sd_bus_message_append(message, "{sv}", key, type, value)

/* Begins the reply to a call that returns aa{sv}. `ret` needs an unref even after a failure. */
int bus_list_begin(sd_bus_message *call, sd_bus_message **ret);
int bus_list_send(sd_bus_message *reply);

/* False while the other side does not read, so that signals do not pile up without end. */
bool bus_may_signal(sd_bus *bus);
