#include "observer/descriptor-rules.h"

#include <fcntl.h>
#include <linux/fs.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "observer/path-rules.h"
#include "observer/tracee.h"

/* TCGETS2, whose structure is not in the C library's headers. */
#define IOCTL_TERMINAL_SETTINGS 0x802C542AU
/* What 32-bit programs have for F_GETLK, F_SETLK and F_SETLKW. */
#define FCNTL_LOCK64_FIRST 12
#define FCNTL_LOCK64_LAST 14

int refuse_with_fd(Load *load, const Thread *thread, const char *action) {
    char path[PATH_MAX];

    if (!thread->call->class->fd)
        return load_refuse(load, thread, action, NULL);
    return load_refuse(load, thread, action,
                       tracee_fd_path(thread->tid, thread_fd(thread), path) > 0 ? path : "a descriptor");
}

static int judge_read_of(Load *load, const Thread *thread, int fd) {
    return load_find_stream(load, thread, fd) >= 0 ? load_refuse(load, thread, "reads stdin", NULL) : 0;
}

int judge_read(Load *load, Thread *thread) {
    return judge_read_of(load, thread, thread_fd(thread));
}

int judge_write(Load *load, Thread *thread) {
    unsigned source = thread->call->class->detail;
    char path[PATH_MAX];
    struct stat status;

    int r = source ? judge_read_of(load, thread, (int)thread_argument(thread, source)) : 0;
    if (r >= 0)
        r = tracee_stat_fd(thread->tid, thread_fd(thread), &status);
    if (r < 0)
        return r == -ENOENT ? 0 : r == -EPERM ? r : refuse_with_fd(load, thread, "writes to");

    /* The runtime refuses a module that prints. But if the loader cannot load the runtime, it only complains,
     * and would go on to run the program. The complaint is worth quoting. */
    if (load_is_stream(load, &status)) {
        thread->expectation = load->notes->runtime_started ? EXPECT_NOTHING : EXPECT_END;
        return 0;
    }
    if ((!S_ISREG(status.st_mode) && !S_ISDIR(status.st_mode)) || status.st_nlink == 0 ||
        (tracee_fd_path(thread->tid, thread_fd(thread), path) > 0 && path_is_disposable(load, path)))
        return 0;
    return refuse_with_fd(load, thread, "writes to");
}

int judge_look_at_fd(Load *load, Thread *thread) {
    /* Any program does this to choose its buffering, which does not show in what it writes. */
    if (!thread->in_zygote || load_find_stream(load, thread, thread_fd(thread)) < 0)
        return 0;
    return load_note_caller(load, thread, NOTE_STREAM_TYPE);
}

static int judge_wait_for(Load *load, const Thread *thread, int fd) {
    return load_find_stream(load, thread, fd) >= 0
               ? load_refuse(load, thread, "waits for a standard stream", NULL)
               : 0;
}

/* Where memory cannot be read, the call fails by itself. */
int judge_poll(Load *load, Thread *thread) {
    struct pollfd entry;
    int r = 0;

    for (uint32_t i = 0;
         r >= 0 && i < (uint32_t)thread_argument(thread, 2) &&
         tracee_read(thread->tid, thread_argument(thread, 1) + i * sizeof(entry), &entry, sizeof(entry)) >= 0;
         i++)
        r = judge_wait_for(load, thread, entry.fd);
    return r;
}

int judge_select(Load *load, Thread *thread) {
    size_t n_fds = MIN((uint32_t)thread_argument(thread, 1), (size_t)FD_SETSIZE);
    int r = 0;

    for (unsigned argument = 2; argument <= 4; argument++) {
        uint8_t set[FD_SETSIZE / 8];
        if (!thread_argument(thread, argument) ||
            tracee_read(thread->tid, thread_argument(thread, argument), set, (n_fds + 7) / 8) < 0)
            continue;
        for (size_t fd = 0; r >= 0 && fd < n_fds; fd++)
            if (set[fd / 8] & (1U << fd % 8))
                r = judge_wait_for(load, thread, (int)fd);
    }
    return r;
}

int judge_copy_fd(Load *load, Thread *thread) {
    load->streams_copied |= load_find_stream(load, thread, thread_fd(thread)) >= 0;
    return 0;
}

static int judge_change_of_fd(Load *load, const Thread *thread) {
    if (load_find_stream(load, thread, thread_fd(thread)) < 0)
        return 0;
    return load_refuse(load, thread, "changes a standard stream", NULL);
}

int judge_fcntl(Load *load, Thread *thread) {
    int command = (int)thread_argument(thread, 2);

    switch (command) {
    case F_GETFD:
    case F_SETFD:
    case F_GET_SEALS:
    case F_GETPIPE_SZ:
        return 0;
    case F_GETFL:
        return judge_look_at_fd(load, thread);
    case F_SETFL:
    case F_ADD_SEALS:
    case F_SETPIPE_SZ:
        return judge_change_of_fd(load, thread);
    case F_DUPFD:
    case F_DUPFD_CLOEXEC:
        return judge_copy_fd(load, thread);
    case F_GETLK:
    case F_SETLK:
    case F_SETLKW:
    case FCNTL_LOCK64_FIRST ... FCNTL_LOCK64_LAST:
    case F_OFD_GETLK:
    case F_OFD_SETLK:
    case F_OFD_SETLKW:
        return refuse_with_fd(load, thread, "takes a lock on");
    default:
        return refuse_with_fd(load, thread, "makes a request whose effect is not known of");
    }
}

int judge_ioctl(Load *load, Thread *thread) {
    switch ((uint32_t)thread_argument(thread, 2)) {
    case TCGETS:
    case IOCTL_TERMINAL_SETTINGS:
    case TIOCGWINSZ:
    case TIOCGPGRP:
        if (load_find_stream(load, thread, thread_fd(thread)) < 0)
            return 0;
        return load_note(load, NOTE_TERMINAL, thread->call->name);
    case FIOCLEX:
    case FIONCLEX:
        return 0;
    case FIONREAD:
        return judge_read(load, thread);
    case FIONBIO:
        return judge_change_of_fd(load, thread);
    case FICLONE:
        return judge_write(load, thread);
    default:
        return refuse_with_fd(load, thread, "makes a request whose effect is not known of");
    }
}

int judge_map(Load *load, Thread *thread) {
    uint64_t protection = thread_argument(thread, 3), flags = thread_argument(thread, 4);

    if ((flags & MAP_ANONYMOUS) || !(flags & MAP_SHARED) || !(protection & PROT_WRITE))
        return 0;
    return judge_write(load, thread);
}
