/* Serves the bus interface on a socket, without a bus, for the instance of `zygotectl run-session`. The
 * server owns the socket and the connections. */
#pragma once

#include "daemon/bus/connection.h"

typedef struct DirectServer DirectServer;

/* Takes ownership of the listening socket, even when it fails. The launcher must be ready. */
int direct_server_new(const BusServices *services, int fd, DirectServer **ret);
DirectServer *direct_server_free(DirectServer *server);
