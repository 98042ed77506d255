#include "activity/notify-socket.h"

#include <stdio.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/text.h"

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
    char text[4096] = "";
    /* With no room for descriptors, the kernel closes any that were sent. */
    union {
        struct cmsghdr header;
        char bytes[CMSG_SPACE(sizeof(struct ucred))];
    } control = {};
    struct msghdr header = {
        .msg_iov = &(struct iovec){ text, sizeof(text) - 1 },
        .msg_iovlen = 1,
        .msg_control = &control,
        .msg_controllen = sizeof(control),
    };
    if (recvmsg(fd, &header, MSG_DONTWAIT | MSG_CMSG_CLOEXEC) <= 0 ||
        control.header.cmsg_type != SCM_CREDENTIALS || !says_ready(text))
        return 0;

    struct ucred sender;
    memcpy(&sender, control.bytes + CMSG_LEN(0), sizeof(sender));
    notify->handler(notify->userdata, &sender);
    return 0;
}

static int bind_socket(const NotifySocket *notify) {
    struct sockaddr_un address = { .sun_family = AF_UNIX };
    if (snprintf(address.sun_path, sizeof(address.sun_path), "%s", notify->path) >=
        (int)sizeof(address.sun_path))
        return -ENAMETOOLONG;

    (void)unlink(address.sun_path);
    _cleanup_close_ int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (fd < 0 || setsockopt(fd, SOL_SOCKET, SO_PASSCRED, &(int){ 1 }, sizeof(int)) < 0 ||
        bind(fd, (struct sockaddr *)&address, sizeof(address)) < 0 || chmod(address.sun_path, 0666) < 0)
        return negative_errno();

    /* systemd holds it while no zygoted runs, so that a READY=1 from that time is not lost. */
    if (notify->persistent)
        (void)sd_pid_notify_with_fds(0, false, "FDSTORE=1\nFDPOLL=0\nFDNAME=notify", &fd, 1);
    return TAKE_FD(fd);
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

    _cleanup_close_ int fd = find_stored_socket(notify);
    int r = fd >= 0 ? fd : (fd = bind_socket(notify));
    if (r >= 0)
        r = sd_event_add_io(event, &notify->source, fd, EPOLLIN, on_datagram, notify);
    if (r < 0)
        return error_set_errno(error, r, "cannot listen on %s", notify->path);

    (void)sd_event_source_set_io_fd_own(notify->source, true);
    fd = -1;
    *ret = TAKE_PTR(notify);
    return 0;
}

const char *notify_socket_path(const NotifySocket *notify) {
    return notify->path;
}
