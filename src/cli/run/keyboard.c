#include "cli/run/keyboard.h"

#include <poll.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/fd.h"
#include "cli/run/readers.h"

/* While input waits, the program is looked at ever less often, between these two periods. */
#define LOOK_MIN_USEC UINT64_C(100)
#define LOOK_MAX_USEC (50 * USEC_PER_MSEC)
/* A line editor needs a moment to leave its mode, after which the next line may be for someone else. */
#define AFTER_LINE_USEC (20 * USEC_PER_MSEC)
/* A program may test for input without ever waiting for it, and that cannot be seen. */
#define UNSEEN_READER_USEC (200 * USEC_PER_MSEC)
/* This much at once is a file transfer, and is not searched for the ends of lines. */
#define BULK_SIZE 1024

static bool is_readable(int fd) {
    struct pollfd ready = { fd, POLLIN };
    return poll(&ready, 1, 0) > 0 && ready.revents == POLLIN;
}

bool keyboard_has_input(Keyboard *keyboard) {
    /* The kernel wakes the master when the program has read the last piece. */
    bool has_input = (keyboard->is_at_end || is_readable(keyboard->real)) && !is_readable(keyboard->slave);
    keyboard->waiting_since = has_input ? keyboard->waiting_since ?: clock_now() : 0;
    return has_input;
}

static bool can_give_back(const Keyboard *keyboard) {
    return ioctl(keyboard->real, TIOCSTI, NULL) < 0 && errno == EFAULT;
}

static bool ends_line(char key) {
    return key == '\n' || key == '\r';
}

static size_t take_piece(Keyboard *keyboard, const struct termios *mode) {
    char *piece = keyboard->piece;
    size_t size = 0;
    int waiting = 0;

    if (!(mode->c_lflag & ICANON) && ioctl(keyboard->real, FIONREAD, &waiting) == 0 && waiting < BULK_SIZE) {
        while (size < BULK_SIZE && read(keyboard->real, piece + size, 1) == 1 && !ends_line(piece[size++]))
            continue;
        return size;
    }

    ssize_t got = keyboard->is_at_end ? 0 : read(keyboard->real, piece, sizeof(keyboard->piece));
    if (got != 0 || !(mode->c_lflag & ICANON))
        return (size_t)MAX(got, 0);
    piece[0] = (char)mode->c_cc[VEOF];
    return 1;
}

static void pass_piece(Keyboard *keyboard) {
    struct termios mode;
    if (tcgetattr(keyboard->slave, &mode) < 0)
        return;

    /* With EXTPROC the input is not edited and echoed a second time. A program may have cleared it. */
    if (!(mode.c_lflag & EXTPROC)) {
        mode.c_lflag |= EXTPROC;
        (void)tcsetattr(keyboard->slave, TCSANOW, &mode);
    }
    size_t size = take_piece(keyboard, &mode);
    if (size == 0)
        return;

    keyboard->size = size;
    keyboard->waiting_since = 0;
    keyboard->line_usec = ends_line(keyboard->piece[size - 1]) ? clock_now() : 0;
    (void)fd_write_all(keyboard->master, keyboard->piece, size);
}

uint64_t keyboard_feed(Keyboard *keyboard, pid_t program, Appetite appetite) {
    uint64_t now = clock_now(), waited = now - keyboard->waiting_since;

    if ((appetite == APPETITE_KEYS && now - keyboard->line_usec >= AFTER_LINE_USEC) ||
        terminal_has_reader(keyboard->slave) ||
        (appetite == APPETITE_UNKNOWN && keyboard->is_alone && waited >= UNSEEN_READER_USEC &&
         can_give_back(keyboard)) ||
        terminal_is_polled(keyboard->slave, program)) {
        pass_piece(keyboard);
        waited = 0;
    }
    return now + MIN(MAX(waited, LOOK_MIN_USEC), LOOK_MAX_USEC);
}

static size_t count_unread(const Keyboard *keyboard) {
    int unread = 0;
    return keyboard->size > 0 && is_readable(keyboard->slave) &&
                   ioctl(keyboard->slave, FIONREAD, &unread) == 0
               ? MIN((size_t)unread, keyboard->size)
               : 0;
}

/* Not tcflush(), which would look like the program's own and be repeated on the real terminal. */
void keyboard_discard(Keyboard *keyboard) {
    if (count_unread(keyboard) > 0 && read(keyboard->slave, keyboard->piece, sizeof(keyboard->piece)) >= 0)
        keyboard->size = 0;
}

/* Takes out all that was typed, the unfinished line included. */
static size_t take_all(int real, const struct termios *mode, char *text, size_t capacity) {
    struct termios unedited = *mode;
    size_t size = 0;
    ssize_t got;

    while ((mode->c_lflag & ICANON) && size < capacity &&
           (got = read(real, text + size, capacity - size)) >= 0)
        if (got > 0)
            size += (size_t)got;
        else
            text[size++] = (char)mode->c_cc[VEOF];

    unedited.c_lflag &= ~(tcflag_t)ICANON;
    (void)tcsetattr(real, TCSANOW, &unedited);
    got = read(real, text + size, capacity - size);
    return size + (size_t)MAX(got, 0);
}

size_t keyboard_give_back(Keyboard *keyboard) {
    size_t size = keyboard->is_at_end ? 0 : count_unread(keyboard);
    char text[2 * sizeof(keyboard->piece)];
    struct termios mode;

    if (size == 0 || !can_give_back(keyboard) || tcgetattr(keyboard->real, &mode) < 0)
        return size;

    /* From our own copy, so that the program cannot choose what the shell reads. */
    memcpy(text, keyboard->piece + keyboard->size - size, size);
    keyboard_discard(keyboard);
    size += take_all(keyboard->real, &mode, text + size, sizeof(text) - size);

    /* It has been echoed and edited once. */
    struct termios quiet = mode;
    quiet.c_lflag &= ~(tcflag_t)(ECHO | ECHONL | ISIG | IEXTEN);
    quiet.c_iflag &= ~(tcflag_t)IXON;
    quiet.c_cc[VERASE] = quiet.c_cc[VKILL] = _POSIX_VDISABLE;
    (void)tcsetattr(keyboard->real, TCSANOW, &quiet);
    size_t n_put = 0;
    while (n_put < size && ioctl(keyboard->real, TIOCSTI, &text[n_put]) == 0)
        n_put++;
    (void)tcsetattr(keyboard->real, TCSANOW, &mode);
    return size - n_put;
}
