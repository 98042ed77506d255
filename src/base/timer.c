#include "base/timer.h"

#include "base/fd.h"

int timer_set(sd_event *event, sd_event_source **source, uint64_t deadline, sd_event_time_handler_t handler,
              void *userdata) {
    if (!*source)
        return sd_event_add_time(event, source, CLOCK_MONOTONIC, deadline, USEC_PER_MSEC, handler, userdata);

    int r = sd_event_source_set_time(*source, deadline);
    return r < 0 ? r : sd_event_source_set_enabled(*source, SD_EVENT_ONESHOT);
}

int watch_fd_owned(sd_event *event, sd_event_source **source, int fd, sd_event_io_handler_t handler,
                   void *userdata) {
    int r = sd_event_add_io(event, source, fd, EPOLLIN, handler, userdata);
    if (r < 0) {
        fd_close(fd);
        return r;
    }
    return sd_event_source_set_io_fd_own(*source, true);
}
