#include "wire/stderr.h"

#include <fcntl.h>
#include <linux/major.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/text.h"

static void offer_to_pipe(int fd, const char *line) {
    int ends[2];
    if (pipe2(ends, O_CLOEXEC | O_NONBLOCK) < 0)
        return;
    if (write(ends[1], line, strlen(line)) > 0)
        (void)!splice(ends[0], NULL, fd, NULL, strlen(line), SPLICE_F_NONBLOCK);
    fd_close_many(ends, ELEMENTSOF(ends));
}

static void offer_to_terminal(int fd, const char *line) {
    char path[32];
    (void)snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
    _cleanup_close_ int own = open(path, O_WRONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    if (own >= 0)
        (void)!write(own, line, strlen(line));
}

void wire_stderr_offer(int fd, uid_t peer, const char *message) {
    _cleanup_free_ char *escaped = text_escape(message);
    _cleanup_free_ char *line = escaped ? text_format("zygoted: %s\n", escaped) : NULL;
    int flags = fcntl(fd, F_GETFL);
    struct statx status;

    /* Opening it again must not give more access than the peer had. */
    if (!line || flags < 0 || (flags & O_ACCMODE) == O_RDONLY || (flags & O_ACCMODE) == O_ACCMODE ||
        statx(fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_TYPE, &status) < 0)
        return;

    /* What we send carries our credentials, and the journal would take it for root's word. So another user
     * gets none of their own text back. A datagram could go to a service manager, and is never sent. */
    const char *text =
        peer == 0 || peer == geteuid() ? line : "zygoted: the request was refused; the log says why\n";
    int type = 0;
    if (getsockopt(fd, SOL_SOCKET, SO_TYPE, &type, &(socklen_t){ sizeof(type) }) == 0 && type == SOCK_STREAM)
        (void)send(fd, text, strlen(text), MSG_DONTWAIT | MSG_NOSIGNAL);
    else if (S_ISFIFO(status.stx_mode))
        offer_to_pipe(fd, line);
    else if (S_ISCHR(status.stx_mode) && status.stx_rdev_major == UNIX98_PTY_SLAVE_MAJOR)
        offer_to_terminal(fd, line);
    /* Our write would pass a user's disk quota, and could wait for the user's FUSE server. Only a file in
     * memory has seals to tell of. */
    else if (S_ISREG(status.stx_mode) && (peer == 0 || peer == geteuid() || fcntl(fd, F_GET_SEALS) >= 0))
        (void)!write(fd, line, strlen(line));
}
