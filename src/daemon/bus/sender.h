/* Who sent a message. The bus knows what held when the sender connected, and /proc what holds now. No state.
 */
#pragma once

#include <systemd/sd-bus.h>

#include "launch/common/caller.h"

int bus_sender_uid(sd_bus_message *message, uid_t *ret);
/* Fails for a sender whose ids have changed since it connected. */
int bus_sender_inspect(sd_bus_message *message, Caller *ret, Error *error);

/* Root and the instance's own user may see and control everything. */
bool bus_is_administrator(uid_t uid);
