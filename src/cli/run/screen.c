#include "cli/run/screen.h"

#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include "base/fd.h"

#define BATCH_MAX ((size_t)16 * 1024)
/* The most that one read() of a terminal returns. */
#define PACKET_MAX ((size_t)4096)
/* While we wait for either terminal, no signal or input is passed on. So the wait ends after this long. */
#define PATIENCE_SEC 1
/* It interrupts a write. Every other signal is the program's. */
#define TIMER_SIGNAL SIGCHLD

int screen_open(Screen *screen) {
    screen->data = malloc(BATCH_MAX);
    return screen->data ? 0 : -ENOMEM;
}

/* Returns false if there was nothing to read. */
static bool read_packet(Screen *screen, int master) {
    char packet[1 + PACKET_MAX];

    ssize_t size = read(master, packet, 1 + MIN(PACKET_MAX, BATCH_MAX - screen->n_data));
    if (size <= 0)
        return false;
    screen->has_flushed_input |= (packet[0] & TIOCPKT_FLUSHREAD) != 0;
    memcpy(screen->data + screen->n_data, packet + 1, (size_t)size - 1);
    screen->n_data += (size_t)size - 1;
    return true;
}

/* Waits for more output, or for a moment at which nobody is in the middle of a write. The kernel reports
 * POLLOUT only at such a moment. Returns false if only the output came. */
static bool await_pause(int master, int slave) {
    _cleanup_close_ int own = slave < 0 ? ioctl(master, TIOCGPTPEER, O_RDWR | O_NOCTTY | O_CLOEXEC) : -1;
    struct pollfd ready[] = { { slave < 0 ? own : slave, POLLOUT }, { master, POLLIN } };

    return ready[0].fd < 0 || poll(ready, ELEMENTSOF(ready), PATIENCE_SEC * 1000) <= 0 || ready[0].revents;
}

/* Returns the length up to the last line end. Without one, a CR at the end still stays with its LF. */
static size_t measure_lines(const char *data, size_t size) {
    for (size_t length = size; length > 0; length--)
        if (data[length - 1] == '\n')
            return length;
    return size - (data[size - 1] == '\r');
}

bool screen_read(Screen *screen, int master, int slave) {
    screen->n_data -= screen->n_batch;
    memmove(screen->data, screen->data + screen->n_batch, screen->n_data);
    screen->n_written = screen->n_batch = 0;
    screen->is_behind = screen->has_flushed_input = false;

    if (!read_packet(screen, master) && screen->n_data == 0)
        return false;

    /* If nothing can be read after a pause, all that we have was written before it. */
    for (bool has_paused = false; screen->n_data < BATCH_MAX;)
        if (read_packet(screen, master))
            has_paused = false;
        else if (has_paused || screen->n_data == 0)
            break;
        else
            has_paused = await_pause(master, slave);

    screen->is_behind = screen->n_data == BATCH_MAX;
    screen->n_batch = screen->is_behind ? measure_lines(screen->data, BATCH_MAX) : screen->n_data;
    return true;
}

void screen_undo_line_ends(Screen *screen) {
    char *data = screen->data;
    size_t kept = 0, n_next = screen->n_data - screen->n_batch;

    for (size_t i = 0; i < screen->n_batch; i++)
        if (data[i] != '\r' || i + 1 == screen->n_batch || data[i + 1] != '\n')
            data[kept++] = data[i];
    memmove(data + kept, data + screen->n_batch, n_next);
    screen->n_batch = kept;
    screen->n_data = kept + n_next;
}

static void interrupt(int number) {
}

/* A write that does not block stops wherever the terminal is full, and lets others in. So this one blocks,
 * until a timer interrupts it. The timer repeats, in case it first fires before the write has begun. */
static int write_patiently(int fd, const char *data, size_t size) {
    struct sigevent event = { .sigev_notify = SIGEV_SIGNAL, .sigev_signo = TIMER_SIGNAL };
    struct itimerspec period = { { .tv_sec = PATIENCE_SEC }, { .tv_sec = PATIENCE_SEC } };
    struct sigaction saved_action;
    sigset_t one, saved_mask;
    int timer = 0;

    if (syscall(SYS_timer_create, (long)CLOCK_MONOTONIC, &event, &timer) < 0)
        return check(write(fd, data, size));

    sigemptyset(&one);
    sigaddset(&one, TIMER_SIGNAL);
    (void)sigaction(TIMER_SIGNAL, &(struct sigaction){ .sa_handler = interrupt }, &saved_action);
    (void)sigprocmask(SIG_UNBLOCK, &one, &saved_mask);
    if (syscall(SYS_timer_settime, (long)timer, 0L, &period, NULL) == 0)
        (void)fcntl(fd, F_SETFL, 0);

    int written = check(write(fd, data, size));

    (void)fcntl(fd, F_SETFL, O_NONBLOCK);
    (void)syscall(SYS_timer_delete, (long)timer);
    (void)sigprocmask(SIG_SETMASK, &saved_mask, NULL);
    (void)sigaction(TIMER_SIGNAL, &saved_action, NULL);
    return written;
}

int screen_write(Screen *screen, int real) {
    if (screen->n_written == screen->n_batch)
        return 0;
    if (screen->is_stalled && poll(&(struct pollfd){ real, POLLOUT }, 1, 0) == 0)
        return -EAGAIN;

    int size = write_patiently(real, screen->data + screen->n_written, screen->n_batch - screen->n_written);
    if (size < 0 && size != -EAGAIN && size != -EINTR)
        return size;
    screen->n_written += (size_t)MAX(size, 0);
    screen->is_stalled = screen->n_written < screen->n_batch;
    return screen->is_stalled ? -EAGAIN : 0;
}

bool screen_has_output(const Screen *screen) {
    return screen->n_written < screen->n_data;
}

void screen_discard(Screen *screen) {
    *screen = (Screen){ .data = screen->data };
}
