#include "cli/run/streams.h"

#include <fcntl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/text.h"

static bool is_journal(int fd) {
    struct sockaddr_un peer = {};
    return getpeername(fd, (struct sockaddr *)&peer, &(socklen_t){ sizeof(peer) - 1 }) == 0 &&
           peer.sun_family == AF_UNIX && startswith(peer.sun_path, "/run/systemd/journal") &&
           endswith(peer.sun_path, "/stdout");
}

static bool same_file(const struct stat *a, const struct stat *b) {
    return a->st_dev == b->st_dev && a->st_ino == b->st_ino;
}

static bool writes_to(int fd, const struct stat *file) {
    struct stat status;
    return fstat(fd, &status) == 0 && same_file(&status, file) &&
           (fcntl(fd, F_GETFL) & O_ACCMODE) != O_RDONLY;
}

static int add_relay(Streams *streams, int target, const struct stat *file, int *fds, size_t n_fds) {
    Relay *relay = &streams->relays[streams->n_relays];

    int r = relay_open(relay, target);
    if (r < 0)
        return r;
    streams->n_relays++;
    for (size_t i = 0; i < n_fds; i++)
        if (writes_to(fds[i], file))
            fds[i] = relay->program_fd;
    return 0;
}

static int add_relays(Streams *streams, int *fds, size_t n_fds) {
    struct stat files[2] = {};
    (void)fstat(STDOUT_FILENO, &files[0]);
    (void)fstat(STDERR_FILENO, &files[1]);

    /* With two pipes, a program collects the output, and it would lose the order between them. */
    bool is_shared = same_file(&files[0], &files[1]);
    bool pipe_is_shown =
        streams->terminal && (is_shared || !S_ISFIFO(files[0].st_mode) || !S_ISFIFO(files[1].st_mode));

    int r = 0;
    for (int fd = STDOUT_FILENO; r >= 0 && fd <= (is_shared ? STDOUT_FILENO : STDERR_FILENO); fd++) {
        const struct stat *file = &files[fd - STDOUT_FILENO];
        if (S_ISSOCK(file->st_mode) ? is_journal(fd)
                                    : pipe_is_shown && S_ISFIFO(file->st_mode) && writes_to(fd, file))
            r = add_relay(streams, fd, file, fds, n_fds);
    }
    return r;
}

int streams_open(Streams *streams, int *fds, size_t n_fds, Error *error) {
    int r = terminal_new(&streams->terminal);
    if (r < 0)
        return error_set_errno(error, r, "cannot make a terminal for the program");
    for (size_t i = 0; i < n_fds; i++)
        if (terminal_owns(streams->terminal, fds[i]))
            fds[i] = terminal_program_fd(streams->terminal);

    r = add_relays(streams, fds, n_fds);
    return r < 0 ? error_set_errno(error, r, "cannot make a pipe for the program's output") : 0;
}

void streams_start(Streams *streams, pid_t program) {
    terminal_start(streams->terminal, program);
    for (size_t i = 0; i < streams->n_relays; i++)
        fd_closep(&streams->relays[i].program_fd);
}

uint64_t streams_prepare_poll(const Streams *streams, struct pollfd fds[static STREAMS_POLL_FDS]) {
    uint64_t deadline = terminal_prepare_poll(streams->terminal, fds);
    bool waits_for_terminal = fds[0].events == POLLOUT;

    for (size_t i = 0; i < STREAMS_RELAYS_MAX; i++)
        relay_prepare_poll(i < streams->n_relays && !waits_for_terminal ? &streams->relays[i]
                                                                        : &(Relay){ -1, -1 },
                           fds + TERMINAL_POLL_FDS + i * RELAY_POLL_FDS);
    return deadline;
}

/* The pipes are measured first. So all that was written to the terminal before their data is shown before it.
 */
static void measure(Streams *streams, size_t sizes[static STREAMS_RELAYS_MAX]) {
    for (size_t i = 0; i < STREAMS_RELAYS_MAX; i++)
        sizes[i] = i < streams->n_relays ? relay_check(&streams->relays[i]) : 0;
}

static bool copy(Streams *streams, size_t sizes[static STREAMS_RELAYS_MAX]) {
    if (!terminal_flush(streams->terminal))
        return false;

    bool is_done = true;
    for (size_t i = 0; i < STREAMS_RELAYS_MAX && i < streams->n_relays; i++)
        is_done &= (sizes[i] = relay_copy(&streams->relays[i], sizes[i])) == 0;
    return is_done;
}

void streams_pump(Streams *streams) {
    size_t sizes[STREAMS_RELAYS_MAX];

    measure(streams, sizes);
    if (sizes[0] > 0 || sizes[1] > 0)
        (void)copy(streams, sizes);
    terminal_pump(streams->terminal);
}

static void await_streams(const Streams *streams, bool only_targets) {
    struct pollfd fds[STREAMS_POLL_FDS];

    (void)streams_prepare_poll(streams, fds);
    for (size_t i = 0; only_targets && i < ELEMENTSOF(fds); i++)
        if (fds[i].events != POLLOUT)
            fds[i].fd = -1;
    (void)poll(fds, ELEMENTSOF(fds), -1);
}

void streams_drain(Streams *streams) {
    size_t sizes[STREAMS_RELAYS_MAX];

    measure(streams, sizes);
    while (!copy(streams, sizes))
        await_streams(streams, true);
}

static bool is_in_use(Streams *streams) {
    bool in_use = terminal_is_in_use(streams->terminal);

    /* A pseudo-terminal that nobody has open would wake us without end. */
    if (!in_use)
        streams->terminal = NULL;
    for (size_t i = 0; i < streams->n_relays; i++) {
        (void)relay_check(&streams->relays[i]);
        in_use |= streams->relays[i].from >= 0;
    }
    return in_use;
}

static _Noreturn void serve_leftovers(Streams *streams) {
    int kept[STREAMS_POLL_FDS];
    size_t n_kept = TERMINAL_POLL_FDS;

    terminal_list_fds(streams->terminal, kept);
    for (size_t i = 0; i < streams->n_relays; i++) {
        kept[n_kept++] = streams->relays[i].from;
        kept[n_kept++] = streams->relays[i].to;
    }
    if (fd_close_others(kept, n_kept) < 0 || chdir("/") < 0)
        _exit(EXIT_FAILURE);

    while (is_in_use(streams)) {
        await_streams(streams, false);
        streams_pump(streams);
    }
    _exit(EXIT_SUCCESS);
}

void streams_end(Streams *streams) {
    terminal_end(streams->terminal);
    if (!is_in_use(streams))
        return;

    pid_t child = fork();
    if (child == 0)
        serve_leftovers(streams);
    if (child < 0)
        text_complain("cannot pass on the output of what the program left running: %s",
                      strerrordesc_np(errno));
}
