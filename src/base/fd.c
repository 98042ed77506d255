#include "base/fd.h"

#include <dirent.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

/* PIDFD_SIGNAL_PROCESS_GROUP */
#define SIGNAL_PROCESS_GROUP 4

#ifndef SO_PEERPIDFD
#define SO_PEERPIDFD 77
#endif

static const FdCloser *installed;

void fd_set_closer(const FdCloser *closer) {
    installed = closer;
}

void fd_close_now(int fd) {
    /* zygoted has a close() of its own, for libsystemd. */
    (void)syscall(SYS_close, fd);
}

int fd_close(int fd) {
    if (fd >= 0) {
        int saved = errno;
        (installed ? installed->close : fd_close_now)(fd);
        errno = saved;
    }
    return -1;
}

void fd_close_many(int *fds, size_t n_fds) {
    for (size_t i = 0; i < n_fds; i++)
        fd_closep(&fds[i]);
}

void fd_mark_foreign(int fd, uid_t user) {
    if (installed && fd >= 0)
        installed->set_mark(fd, (FdMark){ FD_FOREIGN, user });
}

void fd_mark_connection(int fd, uid_t peer) {
    if (!installed || fd < 0)
        return;
    /* Otherwise a read skips an urgent byte, and the kernel closes the descriptors that came with it. */
    (void)setsockopt(fd, SOL_SOCKET, SO_OOBINLINE, &(int){ 1 }, sizeof(int));
    /* Then each message says whom its descriptors count against. */
    if (peer == FD_UNKNOWN_SENDER)
        (void)setsockopt(fd, SOL_SOCKET, SO_PASSCRED, &(int){ 1 }, sizeof(int));
    installed->set_mark(fd, (FdMark){ FD_CONNECTION, peer });
}

uid_t fd_marked_user(int fd) {
    FdMark mark = installed && fd >= 0 ? installed->get_mark(fd) : (FdMark){};
    return mark.kind == FD_OWN ? FD_UNKNOWN_SENDER : mark.user;
}

int fd_duplicate(int fd, uid_t user) {
    int copy = check(fcntl(fd, F_DUPFD_CLOEXEC, 3));
    fd_mark_foreign(copy, user);
    return copy;
}

bool fd_may_run_out(void) {
    return installed && installed->may_run_out();
}

uid_t fd_peer_uid(int fd) {
    struct ucred peer;
    return getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){ sizeof(peer) }) < 0 ||
                   peer.pid == getpid()
               ? FD_UNKNOWN_SENDER
               : peer.uid;
}

int fd_close_others(const int *keep, size_t n_keep) {
    for (unsigned first = 0;;) {
        unsigned kept = ~0U;
        for (size_t i = 0; i < n_keep; i++)
            if (keep[i] >= 0 && (unsigned)keep[i] >= first)
                kept = MIN(kept, (unsigned)keep[i]);

        if (kept > first && close_range(first, kept - 1, 0) < 0)
            return negative_errno();
        if (kept == ~0U)
            return 0;
        first = kept + 1;
    }
}

int fd_list(int *fds, size_t capacity) {
    _cleanup_close_ int folder = open("/proc/self/fd", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (folder < 0)
        return negative_errno();

    _Alignas(struct dirent64) char entries[2048];
    size_t n_fds = 0;
    ssize_t size;
    while ((size = getdents64(folder, entries, sizeof(entries))) > 0)
        for (ssize_t at = 0; at < size;) {
            const struct dirent64 *entry = (const struct dirent64 *)(entries + at);
            at += entry->d_reclen;

            int fd = (int)strtol(entry->d_name, NULL, 10);
            if (entry->d_name[0] == '.' || fd == folder)
                continue;
            if (n_fds == capacity)
                return -EMFILE;
            fds[n_fds++] = fd;
        }
    return size < 0 ? negative_errno() : (int)n_fds;
}

int fd_describe(int fd, char *text, size_t size) {
    char path[32];
    (void)snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
    ssize_t length = readlink(path, text, size);
    if (length < 0)
        return negative_errno();
    if ((size_t)length == size)
        return -ENAMETOOLONG;
    text[length] = '\0';
    return 0;
}

int fd_write_all(int fd, const void *data, size_t size) {
    for (const char *rest = data; size > 0;) {
        ssize_t written = TEMP_FAILURE_RETRY(write(fd, rest, size));
        if (written < 0)
            return negative_errno();
        rest += written;
        size -= (size_t)written;
    }
    return 0;
}

int pidfd_from_pid(pid_t pid) {
    return check(syscall(SYS_pidfd_open, pid, 0));
}

int pidfd_from_peer(int fd, pid_t pid) {
    int pidfd;
    if (getsockopt(fd, SOL_SOCKET, SO_PEERPIDFD, &pidfd, &(socklen_t){ sizeof(pidfd) }) < 0)
        return errno == ENOPROTOOPT ? pidfd_from_pid(pid) : negative_errno();
    return pidfd;
}

int pidfd_signal(int pidfd, int signal) {
    return check(syscall(SYS_pidfd_send_signal, pidfd, signal, NULL, 0));
}

int pidfd_signal_group(int pidfd, pid_t pid, int signal) {
    int r = check(syscall(SYS_pidfd_send_signal, pidfd, signal, NULL, SIGNAL_PROCESS_GROUP));
    if (r != -EINVAL)
        return r;
    r = pidfd_signal(pidfd, 0);
    return r < 0 ? r : check(kill(-pid, signal));
}

bool pidfd_has_ended(int pidfd) {
    return poll(&(struct pollfd){ .fd = pidfd, .events = POLLIN }, 1, 0) != 0;
}

void fd_reserve_standard(void) {
    for (int fd = 0; fd <= STDERR_FILENO; fd++)
        if (fcntl(fd, F_GETFD) < 0)
            (void)open("/", O_PATH | O_CLOEXEC);
}
