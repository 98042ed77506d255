/* Who sent a message. The bus knows what held when the sender connected, and /proc what holds now. */
#pragma once

#include <systemd/sd-bus.h>

#include "launch/common/caller.h"

/* What the bus reports about the sender. It starts zeroed. */
typedef struct BusSender {
    sd_bus_message *answer; /* which the rest borrows from */
    uint32_t uid, pid;
    int pidfd;              /* negative if the bus offers none */
    const uint32_t *groups; /* with the primary one; NULL if the bus does not tell */
    size_t groups_size;
} BusSender;

int bus_sender_ask(sd_bus *bus, const char *name, sd_bus_slot **ret, sd_bus_message_handler_t answered,
                   void *userdata);
int bus_sender_read(sd_bus_message *answer, BusSender *ret);
void bus_sender_done(BusSender *sender);

/* Fails for a sender whose ids have changed since it connected. */
int bus_sender_inspect(const BusSender *sender, Caller *ret, Error *error);

/* Root and the instance's own user may see and control everything. */
bool bus_is_administrator(uid_t uid);
