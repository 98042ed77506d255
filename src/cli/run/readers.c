#include "cli/run/readers.h"

#include <limits.h>
#include <poll.h>
#include <stdio.h>
#include <sys/epoll.h>
#include <sys/select.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/file.h"
#include "base/proc.h"

typedef struct Thread {
    int folder; /* in /proc */
    const char *terminal;
    unsigned long arguments[2]; /* of the system call that it sleeps in */
} Thread;

/* A reader holds a lock while it sleeps, and a read that must not block fails on that lock. */
bool terminal_has_reader(int slave) {
    char nothing;
    return read(slave, &nothing, 0) < 0 && errno == EAGAIN;
}

static bool is_terminal(const Thread *thread, int fd) {
    char name[32], target[PATH_MAX] = "";
    (void)snprintf(name, sizeof(name), "fd/%d", fd);
    return readlinkat(thread->folder, name, target, sizeof(target) - 1) > 0 &&
           (streq(target, thread->terminal) || streq(target, "/dev/tty"));
}

static bool read_memory(const Thread *thread, unsigned long address, void *data, size_t size) {
    _cleanup_close_ int fd = openat(thread->folder, "mem", O_RDONLY | O_CLOEXEC);
    return fd >= 0 && pread(fd, data, size, (off_t)address) == (ssize_t)size;
}

static bool in_poll(const Thread *thread) {
    struct pollfd fds[FD_SETSIZE];
    size_t n_fds = MIN(thread->arguments[1], ELEMENTSOF(fds));

    if (!read_memory(thread, thread->arguments[0], fds, n_fds * sizeof(*fds)))
        return false;
    for (size_t i = 0; i < n_fds; i++)
        if ((fds[i].events & (POLLIN | POLLRDNORM)) && is_terminal(thread, fds[i].fd))
            return true;
    return false;
}

static bool in_select(const Thread *thread) {
    int n_fds = (int)MIN((unsigned)thread->arguments[0], (unsigned)FD_SETSIZE);
    fd_set readable = {};

    if (!read_memory(thread, thread->arguments[1], &readable, ((size_t)n_fds + CHAR_BIT - 1) / CHAR_BIT))
        return false;
    for (int fd = 0; fd < n_fds; fd++)
        if (FD_ISSET(fd, &readable) && is_terminal(thread, fd))
            return true;
    return false;
}

static bool in_epoll(const Thread *thread) {
    _cleanup_free_ char *text = NULL;
    char name[32];

    (void)snprintf(name, sizeof(name), "fdinfo/%d", (int)thread->arguments[0]);
    if (file_read(thread->folder, name, SIZE_MAX, &text, NULL) < 0)
        return false;
    for (char *at = text; (at = strstr(at, "tfd:"));) {
        int fd = (int)strtol(at + strlen("tfd:"), &at, 10);
        const char *events = startswith(at, " events:");
        if (events && (strtoul(events, NULL, 16) & EPOLLIN) && is_terminal(thread, fd))
            return true;
    }
    return false;
}

static const struct {
    long number;
    bool (*includes_terminal)(const Thread *thread);
} waits[] = {
#ifdef SYS_poll
    { SYS_poll, in_poll },          { SYS_select, in_select },   { SYS_epoll_wait, in_epoll },
#endif
    { SYS_ppoll, in_poll },         { SYS_pselect6, in_select }, { SYS_epoll_pwait, in_epoll },
    { SYS_epoll_pwait2, in_epoll },
};

static bool thread_polls(Thread *thread) {
    _cleanup_free_ char *call = NULL, *place = NULL;

    if (file_read(thread->folder, "syscall", 4096, &call, NULL) >= 0) {
        char *rest;
        long number = strtol(call, &rest, 10);
        if (rest == call) /* "running" */
            return false;
        for (size_t i = 0; i < ELEMENTSOF(thread->arguments); i++)
            thread->arguments[i] = strtoul(rest, &rest, 16);
        for (size_t i = 0; i < ELEMENTSOF(waits); i++)
            if (waits[i].number == number)
                return waits[i].includes_terminal(thread);
    } else if (faccessat(thread->folder, "fd", R_OK, 0) < 0 && errno == EACCES)
        return true;

    /* Yama hides the call, and a 32-bit program has other numbers. The kernel function is still named. */
    return file_read(thread->folder, "wchan", 4096, &place, NULL) >= 0 &&
           (strstr(place, "poll") || strstr(place, "select"));
}

static int visit_thread(pid_t pid, int folder, void *userdata) {
    return thread_polls(&(Thread){ .folder = folder, .terminal = userdata });
}

bool terminal_is_polled(int slave, pid_t program) {
    char name[PATH_MAX];
    return fd_describe(slave, name, sizeof(name)) < 0 || process_tree_walk(program, visit_thread, name) != 0;
}
