/* Descriptors. A negative number stands for none. */
#pragma once

#include <signal.h>
#include <sys/types.h>

#include "base/macro.h"

/* Keeps errno, and returns -1 for the variable. */
int fd_close(int fd);
void fd_close_many(int *fds, size_t n_fds);

/* A user can make the close() of some descriptors wait. Those are marked where they come in, and fd_close()
 * then leaves them to the closer, if the process has one. See closer.h. */
#define FD_UNKNOWN_SENDER ((uid_t)UINT32_MAX)

/* For one that `user` has passed, or can queue descriptors in. */
void fd_mark_foreign(int fd, uid_t user);
/* For our end of a UNIX stream socket, which no other process shares. Its peer sees it closed at once. */
void fd_mark_connection(int fd, uid_t peer);
/* The user that it was marked with, or FD_UNKNOWN_SENDER. */
uid_t fd_marked_user(int fd);
/* Returns a copy that is marked as foreign. */
int fd_duplicate(int fd, uid_t user);
/* Whether the process has a closer, and may lack numbers for the descriptors of a message. */
bool fd_may_run_out(void);

typedef struct FdMark {
    enum {
        FD_OWN,
        FD_FOREIGN,
        FD_CONNECTION,
    } kind;
    uid_t user;
} FdMark;

typedef struct FdCloser {
    FdMark (*get_mark)(int fd);
    void (*set_mark)(int fd, FdMark mark);
    void (*close)(int fd);
    bool (*may_run_out)(void);
} FdCloser;

void fd_set_closer(const FdCloser *closer);
/* Does not look at the mark. */
void fd_close_now(int fd);

/* The user who has connected to a socket. For a pair that we made, FD_UNKNOWN_SENDER. */
uid_t fd_peer_uid(int fd);

static inline void fd_closep(int *fd) {
    *fd = fd_close(*fd);
}
#define _cleanup_close_ _cleanup_(fd_closep)

#define TAKE_FD(variable)                                                                                    \
    ({                                                                                                       \
        int taken_ = (variable);                                                                             \
        (variable) = -1;                                                                                     \
        taken_;                                                                                              \
    })

/* Keeps new descriptors off the numbers of closed standard ones. Those are closed again by execve(). */
void fd_reserve_standard(void);

/* Closes every descriptor of the process but those listed, in any order. */
int fd_close_others(const int *keep, size_t n_keep);

/* Lists the process's descriptors. Returns their number, or -EMFILE if they are more than `capacity`. */
int fd_list(int *fds, size_t capacity);

/* What /proc says that the descriptor refers to. */
int fd_describe(int fd, char *text, size_t size);

int fd_write_all(int fd, const void *data, size_t size);

int pidfd_from_pid(pid_t pid);
/* Of the process that has connected a socket, and that SO_PEERCRED names `pid`. Before Linux 6.5 there is
 * only that number. */
int pidfd_from_peer(int fd, pid_t pid);
int pidfd_signal(int pidfd, int signal);
/* To the group that the process leads. Before Linux 6.9 that goes by number, once the pid is seen to be
 * taken. */
int pidfd_signal_group(int pidfd, pid_t pid, int signal);
/* While this is false, the pid that the descriptor was opened with still names the same process. */
bool pidfd_has_ended(int pidfd);
