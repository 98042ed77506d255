#include "activity/notify-socket.h"

#include <systemd/sd-daemon.h>
#include <unistd.h>

#include "base/text.h"
#include "base/timer.h"
#include "protocol/message.h"
#include "protocol/notify.h"

struct NotifySocket {
    char *path;
    bool persistent;
    sd_event_source *source;
    ReadyHandler handler;
    void *userdata;
};

static bool says_ready(const char *text) {
    for (const char *at = text; (at = strstr(at, "READY=1")); at++)
        if ((at == text || at[-1] == '\n') && strchr("\n", at[strlen("READY=1")]))
            return true;
    return false;
}

static int on_datagram(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    const NotifySocket *notify = userdata;
    _cleanup_(message_done) Message message = {};
    char text[4096] = "";

    int r = message_receive_part(&message, fd, text, sizeof(text) - 1, MSG_DONTWAIT);
    if (r > 0 && message.sender.pid > 0 && says_ready(text))
        notify->handler(notify->userdata, &message.sender);
    return 0;
}

static int bind_socket(const NotifySocket *notify) {
    int fd = notify_bind(notify->path);

    /* systemd holds it while no zygoted runs, so that a READY=1 from that time is not lost. */
    if (fd >= 0 && notify->persistent)
        (void)sd_pid_notify_with_fds(0, false, "FDSTORE=1\nFDPOLL=0\nFDNAME=notify", &fd, 1);
    return fd;
}

static int find_stored_socket(const NotifySocket *notify) {
    int n_fds = notify->persistent ? sd_listen_fds(false) : 0;
    for (int fd = SD_LISTEN_FDS_START; fd < SD_LISTEN_FDS_START + n_fds; fd++)
        if (sd_is_socket_unix(fd, SOCK_DGRAM, -1, notify->path, 0) > 0)
            return fd;
    return -1;
}

NotifySocket *notify_socket_free(NotifySocket *notify) {
    if (!notify)
        return NULL;
    if (notify->source && !notify->persistent)
        (void)unlink(notify->path);
    sd_event_source_disable_unref(notify->source);
    free(notify->path);
    free(notify);
    return NULL;
}
DEFINE_CLEANUP(NotifySocket *, notify_socket_free)

int notify_socket_new(sd_event *event, const char *folder, bool persistent, ReadyHandler handler,
                      void *userdata, NotifySocket **ret, Error *error) {
    _cleanup_(notify_socket_freep) NotifySocket *notify = malloc(sizeof(NotifySocket));
    if (!notify)
        return error_set_oom(error);
    *notify = (NotifySocket){
        .path = text_format("%s/notify", folder),
        .persistent = persistent,
        .handler = handler,
        .userdata = userdata,
    };
    if (!notify->path)
        return error_set_oom(error);

    int r = find_stored_socket(notify);
    if (r >= 0 || (r = bind_socket(notify)) >= 0)
        r = watch_fd_owned(event, &notify->source, r, on_datagram, notify);
    if (r < 0)
        return error_set_errno(error, r, "cannot listen on %s", notify->path);
    *ret = TAKE_PTR(notify);
    return 0;
}

const char *notify_socket_path(const NotifySocket *notify) {
    return notify->path;
}
