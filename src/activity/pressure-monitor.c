#include "activity/pressure-monitor.h"

#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/fd.h"
#include "base/file.h"
#include "base/log.h"
#include "config/activity.h"

#define PRESSURE_FILE "/proc/pressure/memory"

struct PressureMonitor {
    sd_event *event;
    PressureHandler handler;
    void *userdata;
    sd_event_source *source;
    uint64_t stall_usec;   /* that `source` was set up with */
    uint64_t total_before; /* and the machine's stalls up to then */
};

PressureMonitor *pressure_monitor_new(sd_event *event, PressureHandler handler, void *userdata) {
    PressureMonitor *monitor = malloc(sizeof(*monitor));
    if (monitor)
        *monitor = (PressureMonitor){ .event = event, .handler = handler, .userdata = userdata };
    return monitor;
}

PressureMonitor *pressure_monitor_free(PressureMonitor *monitor) {
    if (monitor)
        sd_event_source_disable_unref(monitor->source);
    free(monitor);
    return NULL;
}

static uint64_t read_total_usec(uint64_t if_unknown) {
    _cleanup_free_ char *text = NULL;
    const char *total =
        file_read(AT_FDCWD, PRESSURE_FILE, SIZE_MAX, &text, NULL) >= 0 ? strstr(text, "total=") : NULL;
    return total ? strtoull(total + strlen("total="), NULL, 10) : if_unknown;
}

static int on_pressure(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    const PressureMonitor *monitor = userdata;
    if (events & EPOLLERR)
        return sd_event_source_set_enabled(source, SD_EVENT_OFF);
    /* Without CAP_SYS_RESOURCE, the kernel counts all stalls since boot towards a new trigger's first event.
     */
    if (read_total_usec(UINT64_MAX) - monitor->total_before >= monitor->stall_usec)
        monitor->handler(monitor->userdata);
    return 0;
}

void pressure_monitor_set_threshold(PressureMonitor *monitor, uint64_t stall_usec) {
    if (stall_usec == monitor->stall_usec)
        return;
    monitor->stall_usec = stall_usec;
    monitor->source = sd_event_source_disable_unref(monitor->source);
    if (stall_usec == USEC_INFINITY)
        return;

    monitor->total_before = read_total_usec(0);
    char trigger[64];
    (void)snprintf(trigger, sizeof(trigger), "some %ju %ju", (uintmax_t)stall_usec,
                   (uintmax_t)PRESSURE_WINDOW_USEC);
    _cleanup_close_ int fd = check(open(PRESSURE_FILE, O_RDWR | O_NONBLOCK | O_CLOEXEC));
    int r = fd < 0 ? fd : check(write(fd, trigger, strlen(trigger) + 1));
    if (r >= 0)
        r = sd_event_add_io(monitor->event, &monitor->source, fd, EPOLLPRI, on_pressure, monitor);
    if (r < 0) {
        log_info("Memory pressure is not watched, so cached apps are left to the OOM killer: " PRESSURE_FILE
                 ": %s",
                 strerror(-r));
        return;
    }
    (void)sd_event_source_set_io_fd_own(monitor->source, true);
    fd = -1;
}
