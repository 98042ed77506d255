/* Reports when a compositor begins and ceases to serve its socket. The monitor holds a connection on which
 * nothing is sent or read, since a compositor that is killed leaves its socket file behind. */
#pragma once

#include <stdbool.h>
#include <systemd/sd-event.h>

typedef struct DisplayMonitor DisplayMonitor;
/* Called from the event loop. `is_lost` is true if the compositor has hung up. */
typedef void (*DisplayHandler)(void *userdata, bool is_lost);

/* It watches nothing until it has a path. Returns NULL if out of memory. */
DisplayMonitor *display_monitor_new(sd_event *event, DisplayHandler handler, void *userdata);
DisplayMonitor *display_monitor_free(DisplayMonitor *monitor);

/* Tries a new path at once, without calling the handler. NULL stops the watch. */
int display_monitor_set_path(DisplayMonitor *monitor, const char *path);
/* Why the display cannot be used, or NULL if it can. Valid until the next event. */
const char *display_monitor_problem(const DisplayMonitor *monitor);
/* Returns true if the compositor has ended and no event has reported that yet. The handler is not called. */
bool display_monitor_check(DisplayMonitor *monitor);
