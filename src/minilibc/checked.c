/* What _FORTIFY_SOURCE and the stack protector call. `room` is the size that the compiler knows a buffer to
 * have. */

#include <fcntl.h>
#include <poll.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/select.h>
#include <unistd.h>

#include "minilibc/minilibc.h"

static size_t within(size_t size, size_t room) {
    if (size > room)
        minilibc_fail("a buffer would overflow\n");
    return size;
}

/* Depending on its version, the compiler or glibc has declared some of these. */
#define CHECKED(type, name, parameters, ...)                                                                 \
    type name parameters; /* NOLINT(readability-redundant-declaration) */                                    \
    type name parameters {                                                                                   \
        __VA_ARGS__;                                                                                         \
    }

/* clang-format off */
CHECKED(void, __stack_chk_fail, (void), minilibc_fail("the stack is damaged\n"))
CHECKED(long, __fdelt_chk, (long fd), return (long)within((size_t)fd, FD_SETSIZE - 1) / NFDBITS)

CHECKED(void *, __memcpy_chk, (void *to, const void *from, size_t size, size_t room),
        return memcpy(to, from, within(size, room)))
CHECKED(void *, __memmove_chk, (void *to, const void *from, size_t size, size_t room),
        return memmove(to, from, within(size, room)))
CHECKED(void *, __memset_chk, (void *to, int byte, size_t size, size_t room),
        return memset(to, byte, within(size, room)))

CHECKED(int, __open64_2, (const char *path, int flags), return open(path, flags, 0))
CHECKED(int, __openat64_2, (int folder, const char *path, int flags), return openat(folder, path, flags, 0))
CHECKED(int, __poll_chk, (struct pollfd *fds, nfds_t n_fds, int msec, size_t room),
        return poll(fds, within(n_fds, room / sizeof(*fds)), msec))
CHECKED(int, __ppoll_chk, (struct pollfd *fds, nfds_t n_fds, const struct timespec *timeout, const sigset_t *set, size_t room),
        return ppoll(fds, within(n_fds, room / sizeof(*fds)), timeout, set))
CHECKED(ssize_t, __read_chk, (int fd, void *data, size_t size, size_t room),
        return read(fd, data, within(size, room)))
CHECKED(ssize_t, __pread64_chk, (int fd, void *data, size_t size, off_t offset, size_t room),
        return pread(fd, data, within(size, room), offset))
CHECKED(ssize_t, __readlink_chk, (const char *path, char *text, size_t size, size_t room),
        return readlink(path, text, within(size, room)))
CHECKED(ssize_t, __readlinkat_chk, (int folder, const char *path, char *text, size_t size, size_t room),
        return readlinkat(folder, path, text, within(size, room)))

CHECKED(int, __vsnprintf_chk, (char *text, size_t size, int flag, size_t room, const char *format, va_list list),
        return vsnprintf(text, within(size, room), format, list))
CHECKED(int, __snprintf_chk, (char *text, size_t size, int flag, size_t room, const char *format, ...),
        RETURN_WITH_LIST(format, vsnprintf(text, within(size, room), format, list)))
CHECKED(int, __vasprintf_chk, (char **ret, int flag, const char *format, va_list list),
        return vasprintf(ret, format, list))
CHECKED(int, __dprintf_chk, (int fd, int flag, const char *format, ...),
        RETURN_WITH_LIST(format, vdprintf(fd, format, list)))
/* clang-format on */
