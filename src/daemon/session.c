#include "daemon/session.h"

#include <sys/socket.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/log.h"
#include "base/timer.h"
#include "launch/processes/leftovers.h"

struct Session {
    sd_event *event;
    Launcher *launcher;
    sd_event_source *hang_up, *one_end, *timer;
};

static int on_one_ended(sd_event_source *source, int fd, uint32_t events, void *userdata);

static int await_busy(Session *session) {
    int fd = -ESRCH;

    session->one_end = sd_event_source_disable_unref(session->one_end);
    for (bool any = true; any && fd == -ESRCH;) {
        _cleanup_(buffer_done) Buffer pids = {};
        launcher_list_busy(session->launcher, &pids);
        if ((any = pids.size > 0))
            fd = pidfd_from_pid(*(const pid_t *)pids.data);
    }
    if (fd < 0 || watch_fd_owned(session->event, &session->one_end, fd, on_one_ended, session) < 0)
        return sd_event_exit(session->event, EXIT_SUCCESS);
    return 0;
}

static int on_one_ended(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    return await_busy(userdata);
}

static int on_deadline(sd_event_source *source, uint64_t now, void *userdata) {
    const Session *session = userdata;
    _cleanup_(buffer_done) Buffer pids = {};

    launcher_list_busy(session->launcher, &pids);
    _cleanup_free_ char *names = pids_describe(&pids);
    if (names)
        log_warning("The session has ended, so this is killed: %s", names);
    return sd_event_exit(session->event, EXIT_SUCCESS);
}

static int on_hang_up(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    Session *session = userdata;
    uint64_t deadline = clock_now() + sandbox_stop_timeout(&(Sandbox){});

    session->hang_up = sd_event_source_disable_unref(session->hang_up);
    if (timer_set(session->event, &session->timer, deadline, on_deadline, session) < 0)
        return on_deadline(NULL, deadline, session);
    return await_busy(session);
}

int session_new(sd_event *event, Launcher *launcher, Session **ret) {
    _cleanup_free_ Session *session = malloc(sizeof(*session));
    if (!session)
        return -ENOMEM;
    *session = (Session){ .event = event, .launcher = launcher };

    int r = sd_event_add_io(event, &session->hang_up, STDIN_FILENO, EPOLLIN, on_hang_up, session);
    if (r >= 0)
        *ret = TAKE_PTR(session);
    return r;
}

Session *session_free(Session *session) {
    if (!session)
        return NULL;
    sd_event_source_disable_unref(session->hang_up);
    sd_event_source_disable_unref(session->one_end);
    sd_event_source_disable_unref(session->timer);
    free(session);
    return NULL;
}

void session_announce_ready(const Session *session) {
    if (session)
        (void)send(STDIN_FILENO, "", 1, MSG_DONTWAIT | MSG_NOSIGNAL);
}
