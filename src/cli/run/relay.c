#include "cli/run/relay.h"

#include <fcntl.h>
#include <limits.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/fd.h"

int relay_open(Relay *relay, int target) {
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) < 0)
        return negative_errno();

    *relay = (Relay){ .from = ends[0], .to = fcntl(target, F_DUPFD_CLOEXEC, 3), .program_fd = ends[1] };
    return relay->to < 0 ? negative_errno()
                         : check(fcntl(relay->program_fd, F_SETFL, fcntl(target, F_GETFL) & O_NONBLOCK));
}

void relay_prepare_poll(const Relay *relay, struct pollfd fds[static RELAY_POLL_FDS]) {
    fds[0] = (struct pollfd){ relay->is_blocked ? -1 : relay->from, POLLIN };
    fds[1] = (struct pollfd){ relay->to, relay->is_blocked ? POLLOUT : 0 };
}

/* The program then gets SIGPIPE, or the reader its end of file. */
static void end(Relay *relay) {
    fd_closep(&relay->from);
    fd_closep(&relay->to);
}

size_t relay_check(Relay *relay) {
    struct pollfd ready[] = { { relay->from, POLLIN }, { relay->to } };
    int size = 0;

    if (relay->from < 0 || poll(ready, ELEMENTSOF(ready), 0) <= 0)
        return 0;
    if (ready[0].revents == POLLHUP || ready[1].revents)
        end(relay);
    return relay->from >= 0 && ioctl(relay->from, FIONREAD, &size) == 0 ? (size_t)size : 0;
}

/* Both ways keep the program's small writes whole, in case others write to the target too. splice() is
 * faster, but would use up one of the target's sixteen buffers for each line. */
static ssize_t move(const Relay *relay, size_t size) {
    char data[PIPE_BUF];

    if (size > sizeof(data))
        return splice(relay->from, NULL, relay->to, NULL, size, SPLICE_F_NONBLOCK);
    ssize_t got = read(relay->from, data, size);
    while (got > 0 && fd_write_all(relay->to, data, (size_t)got) < 0)
        if (errno != EAGAIN || poll(&(struct pollfd){ relay->to, POLLOUT }, 1, -1) < 0)
            return -1;
    return got;
}

size_t relay_copy(Relay *relay, size_t size) {
    while (size > 0 && relay->to >= 0 && poll(&(struct pollfd){ relay->to, POLLOUT }, 1, 0) > 0) {
        ssize_t moved = move(relay, size);
        if (moved > 0)
            size -= (size_t)moved;
        else if (moved == 0 || errno != EAGAIN)
            end(relay);
    }
    relay->is_blocked = size > 0 && relay->to >= 0;
    return relay->is_blocked ? size : 0;
}
