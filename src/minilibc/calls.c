/* The functions that are one system call and nothing else. */

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdarg.h>
#include <stdint.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/personality.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/xattr.h>
#include <time.h>
#include <unistd.h>

#define ERRNO_MAX 4095
#define SIGNAL_SET_SIZE sizeof(uint64_t)

/* It also runs before there is a stack guard. */
__attribute__((no_stack_protector)) long syscall(long number, ...) {
    va_list list;
    va_start(list, number);
    long a = va_arg(list, long), b = va_arg(list, long), c = va_arg(list, long), later[3];
    for (size_t i = 0; i < 3; i++)
        later[i] = va_arg(list, long);
    va_end(list);

    register long d __asm__("r10") = later[0], e __asm__("r8") = later[1], f __asm__("r9") = later[2];
    __asm__ volatile("syscall"
                     : "+a"(number)
                     : "D"(a), "S"(b), "d"(c), "r"(d), "r"(e), "r"(f)
                     : "rcx", "r11", "memory");
    if (number >= 0 || number < -ERRNO_MAX)
        return number;
    errno = (int)-number;
    return -1;
}

#define CALL(type, name, parameters, ...)                                                                    \
    type name parameters {                                                                                   \
        return (type)syscall(__VA_ARGS__);                                                                   \
    }
/* For a function with an optional argument after `last`, which is called `more`. */
#define CALL_WITH_MORE(name, parameters, last, ...)                                                          \
    int name parameters {                                                                                    \
        va_list list;                                                                                        \
        va_start(list, last);                                                                                \
        long more = va_arg(list, long);                                                                      \
        va_end(list);                                                                                        \
        return (int)syscall(__VA_ARGS__);                                                                    \
    }

/* clang-format off */
CALL(int, chdir, (const char *path), SYS_chdir, path)
CALL(int, clock_gettime, (clockid_t clock, struct timespec *time), SYS_clock_gettime, clock, time)
CALL(int, close, (int fd), SYS_close, fd)
CALL(int, close_range, (unsigned first, unsigned last, int flags), SYS_close_range, first, last, flags)
CALL(int, connect, (int fd, __CONST_SOCKADDR_ARG address, socklen_t size), SYS_connect, fd, address.__sockaddr__, size)
CALL(int, dup3, (int from, int to, int flags), SYS_dup3, from, to, flags)
CALL(int, epoll_create1, (int flags), SYS_epoll_create1, flags)
CALL(int, epoll_ctl, (int set, int action, int fd, struct epoll_event *event), SYS_epoll_ctl, set, action, fd, event)
CALL(int, epoll_wait, (int set, struct epoll_event *events, int n, int msec), SYS_epoll_wait, set, events, n, msec)
CALL(int, execve, (const char *path, char *const argv[], char *const envp[]), SYS_execve, path, argv, envp)
CALL(int, faccessat, (int folder, const char *path, int mode, int flags), SYS_faccessat2, folder, path, mode, flags)
CALL(ssize_t, fgetxattr, (int fd, const char *name, void *data, size_t size), SYS_fgetxattr, fd, name, data, size)
CALL(pid_t, fork, (void), SYS_clone, (long)SIGCHLD, NULL, NULL, NULL, NULL)
CALL(int, fstat, (int fd, struct stat *status), SYS_newfstatat, fd, "", status, AT_EMPTY_PATH)
CALL(int, fstatat, (int folder, const char *path, struct stat *status, int flags), SYS_newfstatat, folder, path, status, flags)
CALL(ssize_t, getdents64, (int fd, void *data, size_t size), SYS_getdents64, fd, data, size)
CALL(uid_t, geteuid, (void), SYS_geteuid)
CALL(int, getpeername, (int fd, __SOCKADDR_ARG address, socklen_t *size), SYS_getpeername, fd, address.__sockaddr__, size)
CALL(pid_t, getpgrp, (void), SYS_getpgrp)
CALL(pid_t, getpid, (void), SYS_getpid)
CALL(int, getsockopt, (int fd, int level, int name, void *data, socklen_t *size), SYS_getsockopt, fd, level, name, data, size)
CALL(int, kill, (pid_t pid, int number), SYS_kill, pid, number)
CALL(int, personality, (unsigned long persona), SYS_personality, persona)
CALL(int, pipe2, (int fds[2], int flags), SYS_pipe2, fds, flags)
CALL(int, poll, (struct pollfd *fds, nfds_t n_fds, int msec), SYS_poll, fds, n_fds, msec)
CALL(ssize_t, pread, (int fd, void *data, size_t size, off_t offset), SYS_pread64, fd, data, size, offset)
CALL(ssize_t, read, (int fd, void *data, size_t size), SYS_read, fd, data, size)
CALL(ssize_t, readlink, (const char *path, char *text, size_t size), SYS_readlink, path, text, size)
CALL(ssize_t, readlinkat, (int folder, const char *path, char *text, size_t size), SYS_readlinkat, folder, path, text, size)
CALL(ssize_t, recvmsg, (int fd, struct msghdr *message, int flags), SYS_recvmsg, fd, message, flags)
CALL(ssize_t, send, (int fd, const void *data, size_t size, int flags), SYS_sendto, fd, data, size, flags, NULL, 0L)
CALL(ssize_t, sendmsg, (int fd, const struct msghdr *message, int flags), SYS_sendmsg, fd, message, flags)
CALL(int, signalfd, (int fd, const sigset_t *set, int flags), SYS_signalfd4, fd, set, SIGNAL_SET_SIZE, flags)
CALL(int, sigpending, (sigset_t *set), SYS_rt_sigpending, set, SIGNAL_SET_SIZE)
CALL(int, sigprocmask, (int how, const sigset_t *set, sigset_t *old), SYS_rt_sigprocmask, how, set, old, SIGNAL_SET_SIZE)
CALL(int, socket, (int family, int type, int protocol), SYS_socket, family, type, protocol)
CALL(int, socketpair, (int family, int type, int protocol, int fds[2]), SYS_socketpair, family, type, protocol, fds)
CALL(ssize_t, splice, (int from, off64_t *from_offset, int to, off64_t *to_offset, size_t size, unsigned flags),
     SYS_splice, from, from_offset, to, to_offset, size, flags)
CALL(int, stat, (const char *path, struct stat *status), SYS_newfstatat, AT_FDCWD, path, status, 0)
CALL(mode_t, umask, (mode_t mask), SYS_umask, mask)
CALL(ssize_t, write, (int fd, const void *data, size_t size), SYS_write, fd, data, size)

CALL_WITH_MORE(fcntl, (int fd, int command, ...), command, SYS_fcntl, fd, command, more)
CALL_WITH_MORE(ioctl, (int fd, unsigned long request, ...), request, SYS_ioctl, fd, request, more)
CALL_WITH_MORE(open, (const char *path, int flags, ...), flags, SYS_openat, AT_FDCWD, path, flags, more)
CALL_WITH_MORE(openat, (int folder, const char *path, int flags, ...), flags, SYS_openat, folder, path, flags, more)
/* Only for the options that take one argument. */
CALL_WITH_MORE(prctl, (int option, ...), option, SYS_prctl, option, (long)(int)more, 0L, 0L, 0L)
/* clang-format on */

int ppoll(struct pollfd *fds, nfds_t n_fds, const struct timespec *timeout, const sigset_t *set) {
    /* The kernel writes the time that is left. */
    struct timespec copy = timeout ? *timeout : (struct timespec){};
    return (int)syscall(SYS_ppoll, fds, n_fds, timeout ? &copy : NULL, set, SIGNAL_SET_SIZE);
}

void _exit(int status) {
    for (;;)
        (void)syscall(SYS_exit_group, status);
}
