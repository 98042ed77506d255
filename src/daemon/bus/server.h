/* Serves zygoted's name on the bus. The server owns the connection and all that is exported on it, and
 * replaces both when the bus restarts. The sockets work meanwhile. */
#pragma once

#include "activity/manager.h"
#include "daemon/bus/polkit.h"

typedef struct BusServer BusServer;

/* What is pointed to must outlive the server. */
typedef struct BusServerOptions {
    sd_event *event;
    Launcher *launcher;
    Manager *manager;
    Polkit *polkit; /* is given each connection to the system bus */
    char *const *config_folders;
    bool system_bus; /* else the session bus */
} BusServerOptions;

/* Returns NULL if out of memory. */
BusServer *bus_server_new(const BusServerOptions *options);
/* Fails the calls that still wait. */
BusServer *bus_server_free(BusServer *server);

/* Call it once. A failure is logged, and the server keeps trying. */
void bus_server_connect(BusServer *server);
