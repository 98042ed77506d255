/* Reports when tasks stall for lack of memory, from the kernel's pressure stall information (PSI). It owns
 * the trigger, and leaves the response to its handler. */
#pragma once

#include <systemd/sd-event.h>

typedef struct PressureMonitor PressureMonitor;
typedef void (*PressureHandler)(void *userdata);

/* It watches nothing until it has a threshold. Returns NULL if out of memory. */
PressureMonitor *pressure_monitor_new(sd_event *event, PressureHandler handler, void *userdata);
PressureMonitor *pressure_monitor_free(PressureMonitor *monitor);

/* The stall time within PRESSURE_WINDOW_USEC that counts as pressure. USEC_INFINITY stops the watch. A kernel
 * that refuses is logged. */
void pressure_monitor_set_threshold(PressureMonitor *monitor, uint64_t stall_usec);
