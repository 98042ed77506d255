/* The activity manager's methods and signals. The object lasts as long as one connection, and observes the
 * manager meanwhile. A waiter belongs to the call that it answers. */
#pragma once

#include "activity/manager.h"
#include "daemon/bus/dispatcher.h"

typedef struct ActivityApi ActivityApi;

/* Returns NULL if out of memory. */
ActivityApi *activity_api_new(sd_bus *bus, Launcher *launcher, Manager *manager);
/* The dispatcher must have been freed. */
ActivityApi *activity_api_free(ActivityApi *api);
int activity_api_export(ActivityApi *api, BusDispatcher *dispatcher);
