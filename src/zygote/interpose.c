/* The libc functions through which a preload reads variables, and, for a load without the observer, those
 * through which it looks at files. Each passes the call on, and tells the recorder. Once the preload is done
 * that costs the test of one flag.
 *
 * No libc header that declares them is included: those rename and inline them, depending on the build's
 * flags. */

#include <linux/fcntl.h>
#include <stdarg.h>
#include <stddef.h>

#include "zygote/interpose.h"
#include "zygote/untraced.h"

#ifdef __clang__
#pragma clang diagnostic ignored "-Wbuiltin-requires-header"
#endif

static void note_open(int folder, const char *path, int flags, int fd) {
    if (folder == AT_FDCWD || (path && path[0] == '/'))
        untraced_open(path, flags, fd >= 0);
}

#define READ_MODE                                                                                            \
    unsigned mode = 0;                                                                                       \
    if ((flags & O_CREAT) || (flags & O_TMPFILE) == O_TMPFILE) {                                             \
        va_list rest;                                                                                        \
        va_start(rest, flags);                                                                               \
        mode = va_arg(rest, unsigned);                                                                       \
        va_end(rest);                                                                                        \
    }

#define OPEN(name)                                                                                           \
    INTERPOSE(int, name, (const char *path, int flags, ...), READ_MODE, (path, flags, mode),                 \
              note_open(AT_FDCWD, path, flags, result))
#define OPEN_FORTIFIED(name)                                                                                 \
    INTERPOSE(int, name, (const char *path, int flags), , (path, flags),                                     \
              note_open(AT_FDCWD, path, flags, result))
#define OPEN_AT(name)                                                                                        \
    INTERPOSE(int, name, (int folder, const char *path, int flags, ...), READ_MODE,                          \
              (folder, path, flags, mode), note_open(folder, path, flags, result))
#define OPEN_AT_FORTIFIED(name)                                                                              \
    INTERPOSE(int, name, (int folder, const char *path, int flags), , (folder, path, flags),                 \
              note_open(folder, path, flags, result))
#define OPEN_STREAM(name)                                                                                    \
    INTERPOSE(void *, name, (const char *path, const char *mode), , (path, mode),                            \
              note_open(AT_FDCWD, path,                                                                      \
                        mode[0] == 'a'   ? O_WRONLY | O_APPEND                                               \
                        : mode[0] == 'w' ? O_WRONLY                                                          \
                                         : O_RDONLY,                                                         \
                        result ? 0 : -1))
#define STAT(name)                                                                                           \
    INTERPOSE(int, name, (const char *path, void *status), , (path, status), untraced_look(path))
/* What a program calls if it was built against a glibc before 2.33. */
#define OLD_STAT(name, current)                                                                              \
    __attribute__((visibility("default"))) int name(int version, const char *path, void *status);            \
    int name(int version, const char *path, void *status) {                                                  \
        return current(path, status);                                                                        \
    }

/* clang-format off */
OPEN(open)
OPEN(open64)
OPEN_AT(openat)
OPEN_AT(openat64)
OPEN_STREAM(fopen)
OPEN_STREAM(fopen64)
STAT(stat)
STAT(stat64)
STAT(lstat)
STAT(lstat64)
/* NOLINTBEGIN(bugprone-reserved-identifier) */
OLD_STAT(__xstat, stat)
OLD_STAT(__xstat64, stat64)
OLD_STAT(__lxstat, lstat)
OLD_STAT(__lxstat64, lstat64)
OPEN_AT_FORTIFIED(__openat_2)
OPEN_AT_FORTIFIED(__openat64_2)
OPEN_FORTIFIED(__open_2)
OPEN_FORTIFIED(__open64_2)
/* NOLINTEND(bugprone-reserved-identifier) */
INTERPOSE(int, access, (const char *path, int mode), , (path, mode), untraced_look(path))
INTERPOSE(void *, opendir, (const char *path), , (path), untraced_list(path))
INTERPOSE(int, mkdir, (const char *path, unsigned mode), , (path, mode), if (result == 0) untraced_make_folder(path))
INTERPOSE(char *, getcwd, (char *text, size_t size), , (text, size), untraced_look_at_cwd())
INTERPOSE(int, isatty, (int fd), , (fd), untraced_look_at_terminal(fd))
INTERPOSE(char *, getenv, (const char *name), , (name), recorder_note_variable(name))
INTERPOSE(char *, secure_getenv, (const char *name), , (name), recorder_note_variable(name))
/* clang-format on */
