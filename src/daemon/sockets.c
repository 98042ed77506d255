#include "daemon/sockets.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include "base/fd.h"

static int socket_address(const char *folder, const char *name, struct sockaddr_un *ret, Error *error) {
    *ret = (struct sockaddr_un){ .sun_family = AF_UNIX };
    if (snprintf(ret->sun_path, sizeof(ret->sun_path), "%s/%s", folder, name) >= (int)sizeof(ret->sun_path))
        return error_set(error, ENAMETOOLONG,
                         "%s/%s is too long for a socket's path; choose a shorter folder", folder, name);
    return 0;
}

int socket_inherit(const char *folder, const char *name, Error *error) {
    struct sockaddr_un address;
    int r = socket_address(folder, name, &address, error);
    if (r < 0)
        return r;

    for (int fd = SD_LISTEN_FDS_START, n_fds = sd_listen_fds(false); fd < SD_LISTEN_FDS_START + n_fds; fd++)
        if (sd_is_socket_unix(fd, SOCK_STREAM, true, address.sun_path, 0) > 0)
            return fcntl(fd, F_SETFL, O_NONBLOCK) < 0 ? error_set_errno(error, errno, "%s", address.sun_path)
                                                      : fd;
    return error_set(error, ENOTSOCK,
                     "systemd did not pass the socket %s; start zygote.socket, or use --standalone=DIR",
                     address.sun_path);
}

int socket_create(const char *folder, const char *name, Error *error) {
    struct sockaddr_un address;
    int r = socket_address(folder, name, &address, error);
    if (r < 0)
        return r;

    socket_remove(folder, name);
    _cleanup_close_ int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    mode_t saved = umask(0117);
    r = fd < 0 ? negative_errno() : check(bind(fd, (struct sockaddr *)&address, sizeof(address)));
    umask(saved);
    if (r < 0 || (r = check(listen(fd, SOMAXCONN))) < 0)
        return error_set_errno(error, r, "cannot listen on %s", address.sun_path);
    return TAKE_FD(fd);
}

void socket_remove(const char *folder, const char *name) {
    struct sockaddr_un address;
    struct stat status;
    if (socket_address(folder, name, &address, NULL) >= 0 && lstat(address.sun_path, &status) == 0 &&
        S_ISSOCK(status.st_mode))
        (void)unlink(address.sun_path);
}

int socket_connect_keeper(const char *folder, Error *error) {
    struct sockaddr_un address;
    int r = socket_address(folder, "keeper", &address, error);
    if (r < 0)
        return r;

    _cleanup_close_ int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (fd < 0 || connect(fd, (struct sockaddr *)&address, sizeof(address)) < 0)
        return error_set(error, ENOTCONN,
                         "cannot reach the keeper at %s: %s (is zygote-apps.socket started?)",
                         address.sun_path, strerror(errno));
    return TAKE_FD(fd);
}
