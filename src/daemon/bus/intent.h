/* Reads an intent from an a{sv}. A key with a capital is ours, so a misspelt one is an error. Any other is an
 * extra. No state. */
#pragma once

#include <systemd/sd-bus.h>

#include "activity/model/model.h"

/* Fills in the request's intent, flags, permission and wrapper, which the caller frees. Only the flags in
 * `allowed` may be set. `app` is NULL except for a broadcast, which may name one. */
int bus_read_intent(sd_bus_message *message, uint32_t allowed, Request *request, char **app, Error *error);
