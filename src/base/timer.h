/* Two common kinds of source on the event loop. */
#pragma once

#include <systemd/sd-event.h>

#include "base/clock.h"

/* Makes *source on first use, and moves it afterwards. `deadline` is absolute; USEC_INFINITY turns it off. */
int timer_set(sd_event *event, sd_event_source **source, uint64_t deadline, sd_event_time_handler_t handler,
              void *userdata);

/* Waits for input on a descriptor that the source then owns. It is closed on failure too. */
int watch_fd_owned(sd_event *event, sd_event_source **source, int fd, sd_event_io_handler_t handler,
                   void *userdata);
