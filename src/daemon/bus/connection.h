/* All that zygoted exports on one connection, be it to a bus or directly to a client. */
#pragma once

#include <systemd/sd-bus.h>

#include "activity/manager.h"

typedef struct BusConnection BusConnection;

/* Whatever the members point to must outlive the connections. */
typedef struct BusServices {
    sd_event *event;
    Launcher *launcher;
    Manager *manager;
    Authority *authority;
    char *const *config_folders;
} BusServices;

/* Takes ownership of `bus`, even when it fails. `peer` is as for bus_gate_new(). `closed` must not free the
 * connection from within the call. */
int bus_connection_new(const BusServices *services, sd_bus *bus, const Caller *peer,
                       sd_bus_message_handler_t closed, void *userdata, BusConnection **ret);
/* Fails the calls that still wait. */
BusConnection *bus_connection_free(BusConnection *connection);
