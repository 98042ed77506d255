/* Serves zygoted's name on the bus. The server owns the connection, and replaces it when the bus restarts. It
 * never waits for the bus, so the sockets work meanwhile. */
#pragma once

#include "daemon/bus/connection.h"
#include "daemon/bus/polkit.h"

typedef struct BusServer BusServer;

/* Whatever the members point to must outlive the server. */
typedef struct BusServerOptions {
    BusServices services;
    Polkit *polkit;  /* is given each connection to the system bus */
    bool system_bus; /* else the session bus */
    /* Called once: the name is ours, or the first try has failed or takes long. */
    void (*settled)(void *userdata);
    void *userdata;
} BusServerOptions;

/* Returns NULL if out of memory. */
BusServer *bus_server_new(const BusServerOptions *options);
/* Fails the calls that still wait. */
BusServer *bus_server_free(BusServer *server);

/* Call it once. A failure is logged, and the server keeps trying. */
void bus_server_connect(BusServer *server);
