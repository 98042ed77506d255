/* Running programs on the bus: ListProcesses, an object for each, and the signals about them. The object
 * lasts as long as one connection, and observes the launcher meanwhile. */
#pragma once

#include "daemon/bus/dispatcher.h"

typedef struct ProcessApi ProcessApi;

/* Returns NULL if out of memory. */
ProcessApi *process_api_new(sd_bus *bus, const BusGate *gate, Launcher *launcher);
/* The dispatcher must have been freed. */
ProcessApi *process_api_free(ProcessApi *api);
int process_api_export(ProcessApi *api, BusDispatcher *dispatcher);

#define BUS_PROCESS_PATH_MAX 64
const char *bus_process_path(const Process *process, char path[static BUS_PROCESS_PATH_MAX]);
