/* The launcher on the bus: Spawn, ListZygotes, Reload and the properties. The object lasts as long as one
 * connection. A launch belongs to the call that waits for it. */
#pragma once

#include "daemon/bus/dispatcher.h"

typedef struct LaunchApi LaunchApi;

/* Returns NULL if out of memory. */
LaunchApi *launch_api_new(const BusGate *gate, Launcher *launcher, char *const *config_folders);
/* The dispatcher must have been freed. */
LaunchApi *launch_api_free(LaunchApi *api);
int launch_api_export(LaunchApi *api, BusDispatcher *dispatcher);
