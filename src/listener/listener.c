#include "listener/listener.h"

#include "base/fd.h"
#include "base/log.h"
#include "base/timer.h"

#define PAUSE_USEC (100 * USEC_PER_MSEC)

struct Listener {
    Launcher *launcher;
    const ListenerHandler *handler;
    void *userdata;
    sd_event_source *source, *pause_timer;
};

static int on_pause_over(sd_event_source *source, uint64_t now, void *userdata) {
    const Listener *listener = userdata;
    return sd_event_source_set_enabled(listener->source, SD_EVENT_ON);
}

static int on_connection(sd_event_source *source, int listening_fd, uint32_t events, void *userdata) {
    Listener *listener = userdata;

    _cleanup_close_ int fd = accept4(listening_fd, NULL, NULL, SOCK_CLOEXEC);
    if (fd < 0) {
        if (errno == EAGAIN || errno == ECONNABORTED || errno == EINTR)
            return 0;
        /* The connection stays queued, and would wake us again at once. */
        log_warning("Cannot accept a connection: %s", strerror(errno));
        if (timer_set(sd_event_source_get_event(source), &listener->pause_timer, clock_now() + PAUSE_USEC,
                      on_pause_over, listener) >= 0)
            (void)sd_event_source_set_enabled(source, SD_EVENT_OFF);
        return 0;
    }

    fd_mark_connection(fd, fd_peer_uid(fd));

    _cleanup_(caller_done) Caller caller = CALLER_INIT;
    _cleanup_(charge_release) Charge charge = {};
    Error error;
    if (caller_from_socket(fd, &caller, &error) < 0 ||
        quotas_charge(launcher_quotas(listener->launcher), caller.identity.uid, QUOTA_CONNECTIONS, &charge,
                      &error) < 0) {
        listener->handler->refused(listener->userdata, fd, &error);
        return 0;
    }
    listener->handler->accepted(listener->userdata, TAKE_FD(fd), &caller, &charge);
    caller = CALLER_INIT;
    return 0;
}

int listener_new(sd_event *event, Launcher *launcher, int fd, const ListenerHandler *handler, void *userdata,
                 Listener **ret) {
    _cleanup_free_ Listener *listener = malloc(sizeof(*listener));
    if (!listener)
        return -ENOMEM;
    *listener = (Listener){ .launcher = launcher, .handler = handler, .userdata = userdata };

    int r = sd_event_add_io(event, &listener->source, fd, EPOLLIN, on_connection, listener);
    if (r < 0)
        return r;
    *ret = TAKE_PTR(listener);
    return 0;
}

Listener *listener_free(Listener *listener) {
    if (!listener)
        return NULL;
    sd_event_source_disable_unref(listener->source);
    sd_event_source_disable_unref(listener->pause_timer);
    free(listener);
    return NULL;
}
