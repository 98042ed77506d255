#include "cli/run/terminal.h"

#include <fcntl.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/fd.h"
#include "cli/run/keyboard.h"
#include "cli/run/readers.h"
#include "cli/run/screen.h"
#include "protocol/plan.h"

#define JOB_CHECK_USEC USEC_PER_SEC

struct Terminal {
    int real, master; /* `master` is -1 once either side has hung up */
    int slave, program_fd, leader_fd, link, events;
    pid_t program; /* 0 before its start and after its end */

    struct termios settings; /* that both had when we last looked; never with EXTPROC */
    struct winsize size;     /* likewise */
    bool program_chose_settings;
    bool is_in_foreground; /* as the leader has been told */
    bool is_orphaned;
    uint64_t next_job_check;

    Keyboard keyboard;
    uint64_t deadline; /* the keyboard's */
    Screen screen;
};

static int read_settings(int fd, struct termios *ret) {
    *ret = (struct termios){};
    int r = check(tcgetattr(fd, ret));
    ret->c_lflag &= ~(tcflag_t)EXTPROC;
    return r;
}

static bool same_settings(const struct termios *a, const struct termios *b) {
    return a->c_iflag == b->c_iflag && a->c_oflag == b->c_oflag && a->c_cflag == b->c_cflag &&
           a->c_lflag == b->c_lflag && memcmp(a->c_cc, b->c_cc, sizeof(a->c_cc)) == 0;
}

static bool job_has_terminal(const Terminal *terminal) {
    return tcgetpgrp(terminal->real) == getpgrp();
}

/* Returns whether the size has changed, in which case the kernel has sent SIGWINCH. */
static bool copy_size(Terminal *terminal, int from, int to) {
    struct winsize size;
    if (ioctl(from, TIOCGWINSZ, &size) < 0 || memcmp(&size, &terminal->size, sizeof(size)) == 0)
        return false;
    terminal->size = size;
    return ioctl(to, TIOCSWINSZ, &size) == 0;
}

static int adopt_settings(Terminal *terminal) {
    struct termios settings;
    int r = read_settings(terminal->real, &settings);
    if (r < 0 || same_settings(&settings, &terminal->settings))
        return r;

    /* A pseudo-terminal does not take every setting of a serial line. */
    (void)tcsetattr(terminal->master, TCSANOW, &settings);
    terminal->program_chose_settings = false;
    return read_settings(terminal->master, &terminal->settings);
}

static void mirror_settings(Terminal *terminal) {
    struct termios settings, real;
    if (terminal->program == 0 || read_settings(terminal->master, &settings) < 0 ||
        same_settings(&settings, &terminal->settings) || !job_has_terminal(terminal) ||
        read_settings(terminal->real, &real) < 0)
        return;

    tcflag_t changed = settings.c_cflag ^ terminal->settings.c_cflag;
    terminal->settings = settings;
    terminal->program_chose_settings = true;
    settings.c_cflag = (real.c_cflag & ~changed) | (settings.c_cflag & changed);
    (void)tcsetattr(terminal->real, TCSADRAIN, &settings);
}

/* No event tells that a shell has taken the terminal from a running job, as after "(zygote-run ... &)". It
 * does not do that while the job's first process runs. */
static void schedule_job_check(Terminal *terminal) {
    bool is_needed = getpgrp() != getpid() && !terminal->is_orphaned;
    terminal->next_job_check = is_needed ? clock_now() + JOB_CHECK_USEC : USEC_INFINITY;
}

static int tell_leader(Terminal *terminal, bool foreground) {
    char place = foreground ? LEADER_FOREGROUND : LEADER_BACKGROUND;
    terminal->is_in_foreground = foreground;
    schedule_job_check(terminal);
    return check(send(terminal->link, &place, 1, MSG_NOSIGNAL));
}

/* A shell does not tell a running job that it has moved, so this is called whenever it could matter. */
static void follow_job(Terminal *terminal, bool was_stopped) {
    bool foreground = job_has_terminal(terminal);

    if (foreground && (was_stopped || !terminal->is_in_foreground)) {
        mirror_settings(terminal);
        (void)adopt_settings(terminal);
        (void)copy_size(terminal, terminal->real, terminal->master);
    }
    if (foreground != terminal->is_in_foreground && !terminal->is_orphaned)
        (void)tell_leader(terminal, foreground);
}

static int open_slave(const Terminal *terminal, int flags) {
    return ioctl(terminal->master, TIOCGPTPEER, O_RDWR | O_NOCTTY | O_CLOEXEC | flags);
}

static int open_pseudo_terminal(Terminal *terminal) {
    int pair[2];

    terminal->master = open("/dev/ptmx", O_RDWR | O_NOCTTY | O_CLOEXEC | O_NONBLOCK);
    if (terminal->master < 0 || unlockpt(terminal->master) < 0 ||
        (terminal->slave = open_slave(terminal, O_NONBLOCK)) < 0 ||
        (terminal->program_fd = open_slave(terminal, 0)) < 0 ||
        ioctl(terminal->master, TIOCPKT, &(int){ 1 }) < 0 ||
        socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0, pair) < 0)
        return negative_errno();
    terminal->link = pair[0];
    terminal->leader_fd = pair[1];

    (void)copy_size(terminal, terminal->real, terminal->master);
    int r = adopt_settings(terminal);
    return r < 0 ? r : tell_leader(terminal, job_has_terminal(terminal));
}

/* By edge, since input may be for someone else. The slave's edge is a change of its settings, and the
 * master's is the program's reading. */
static int watch_edges(Terminal *terminal) {
    const int watched[][2] = { { terminal->real, EPOLLIN },
                               { terminal->slave, EPOLLOUT },
                               { terminal->master, EPOLLOUT } };

    int r = terminal->events = check(epoll_create1(EPOLL_CLOEXEC));
    for (size_t i = 0; r >= 0 && i < ELEMENTSOF(watched); i++)
        r = check(
            epoll_ctl(terminal->events, EPOLL_CTL_ADD, watched[i][0],
                      &(struct epoll_event){ (uint32_t)watched[i][1] | EPOLLET, .data.fd = watched[i][0] }));
    return r;
}

static bool is_alone_in_job(const Terminal *terminal) {
    struct stat output;
    return getpgrp() == getpid() && terminal_owns(terminal, STDIN_FILENO) &&
           fstat(STDOUT_FILENO, &output) == 0 && !S_ISFIFO(output.st_mode) && !S_ISSOCK(output.st_mode);
}

int terminal_new(Terminal **ret) {
    _cleanup_close_ int real = open("/dev/tty", O_RDWR | O_NOCTTY | O_CLOEXEC | O_NONBLOCK);
    if (real < 0 || !isatty(real))
        return 0;

    Terminal *terminal = *ret = malloc(sizeof(*terminal));
    if (!terminal)
        return -ENOMEM;
    *terminal = (Terminal){ .real = TAKE_FD(real), .deadline = USEC_INFINITY };

    int r = screen_open(&terminal->screen);
    if (r >= 0)
        r = open_pseudo_terminal(terminal);
    if (r < 0)
        return r;
    terminal->keyboard =
        (Keyboard){ terminal->real, terminal->master, terminal->slave, is_alone_in_job(terminal) };
    return watch_edges(terminal);
}

/* The first call also works on the master of any pseudo-terminal, which the second excludes. */
bool terminal_owns(const Terminal *terminal, int fd) {
    return terminal && tcgetpgrp(fd) >= 0 && ioctl(fd, TIOCGPTN, &(unsigned){ 0 }) < 0;
}

int terminal_program_fd(const Terminal *terminal) {
    return terminal ? terminal->program_fd : -1;
}

int terminal_leader_fd(const Terminal *terminal) {
    return terminal ? terminal->leader_fd : -1;
}

void terminal_start(Terminal *terminal, pid_t program) {
    if (!terminal)
        return;
    terminal->program = program;
    fd_closep(&terminal->leader_fd);
}

static bool is_open(const Terminal *terminal) {
    return terminal && terminal->master >= 0;
}

static bool is_attended(const Terminal *terminal) {
    return is_open(terminal) && terminal->program > 0;
}

/* The program's descriptors then fail as those of the real terminal do. */
static void hang_up(Terminal *terminal) {
    fd_closep(&terminal->master);
    screen_discard(&terminal->screen);
}

uint64_t terminal_prepare_poll(const Terminal *terminal, struct pollfd fds[static TERMINAL_POLL_FDS]) {
    fds[0] = fds[1] = (struct pollfd){ .fd = -1 };
    if (!is_open(terminal))
        return USEC_INFINITY;

    fds[0] = screen_has_output(&terminal->screen) ? (struct pollfd){ terminal->real, POLLOUT }
                                                  : (struct pollfd){ terminal->master, POLLIN };
    /* Without events, this waits for a hang-up. */
    fds[1] = is_attended(terminal) ? (struct pollfd){ terminal->events, POLLIN }
                                   : (struct pollfd){ terminal->real };
    return is_attended(terminal) ? MIN(terminal->deadline, terminal->next_job_check) : USEC_INFINITY;
}

static bool read_output(Terminal *terminal) {
    Screen *screen = &terminal->screen;

    if (!is_open(terminal) || !screen_read(screen, terminal->master, terminal->slave))
        return false;
    if (screen->has_flushed_input && terminal->program > 0 && job_has_terminal(terminal))
        (void)tcflush(terminal->real, TCIFLUSH);

    /* After the read: a password prompt must not show before echo is off. */
    mirror_settings(terminal);
    if ((terminal->settings.c_oflag & (OPOST | ONLCR)) == (OPOST | ONLCR))
        screen_undo_line_ends(screen);
    return true;
}

static bool write_output(Terminal *terminal) {
    int r = screen_write(&terminal->screen, terminal->real);
    if (r < 0 && r != -EAGAIN)
        hang_up(terminal);
    return r != -EAGAIN;
}

bool terminal_flush(Terminal *terminal) {
    if (!is_open(terminal))
        return true;

    /* The limit keeps a process that never stops writing from holding us here. */
    bool is_written = write_output(terminal);
    for (size_t n_passed = 0; is_written && n_passed < SCREEN_BACKLOG_MAX && read_output(terminal);) {
        n_passed += terminal->screen.n_batch;
        is_written = write_output(terminal);
        if (!terminal->screen.is_behind)
            break;
    }
    return is_written;
}

static Appetite guess_appetite(const Terminal *terminal) {
    struct termios real;
    if (read_settings(terminal->real, &real) < 0 || real.c_lflag != terminal->settings.c_lflag)
        return APPETITE_NONE;
    if (fcntl(terminal->program_fd, F_GETFL) & O_NONBLOCK)
        return APPETITE_KEYS;
    return real.c_lflag & ICANON              ? APPETITE_UNKNOWN
           : terminal->program_chose_settings ? APPETITE_KEYS
                                              : APPETITE_NONE;
}

void terminal_pump(Terminal *terminal) {
    struct epoll_event events[3];

    if (!is_open(terminal))
        return;
    if (terminal->program > 0)
        (void)epoll_wait(terminal->events, events, ELEMENTSOF(events), 0);
    if (poll(&(struct pollfd){ terminal->real }, 1, 0) > 0)
        hang_up(terminal);
    /* One batch only, since signals and input wait meanwhile. */
    if (write_output(terminal) && read_output(terminal))
        (void)write_output(terminal);
    if (!is_attended(terminal))
        return;

    follow_job(terminal, false);
    mirror_settings(terminal);
    terminal->deadline = USEC_INFINITY;
    if (terminal->is_in_foreground && keyboard_has_input(&terminal->keyboard))
        terminal->deadline = keyboard_feed(&terminal->keyboard, terminal->program, guess_appetite(terminal));
}

bool terminal_reads_in_background(Terminal *terminal) {
    if (!is_attended(terminal) || clock_now() < terminal->next_job_check)
        return false;
    if (terminal->is_in_foreground) {
        schedule_job_check(terminal);
        return false;
    }
    /* Once is enough: the leader has had a whole period to act, and the kernel stops any later read. */
    terminal->next_job_check = USEC_INFINITY;
    return terminal_has_reader(terminal->slave);
}

bool terminal_take_signal(Terminal *terminal, int number, bool from_kernel) {
    if (!is_attended(terminal))
        return false;

    /* Without a leader, the program itself has this pid. It then gets the signal from zygoted. */
    bool is_reachable = tcgetpgrp(terminal->master) != terminal->program;
    if (number == SIGWINCH)
        return copy_size(terminal, terminal->real, terminal->master) && is_reachable;
    follow_job(terminal, number == SIGCONT);
    if (!from_kernel || (number != SIGINT && number != SIGQUIT && number != SIGTSTP))
        return false;

    if (!(terminal->settings.c_lflag & NOFLSH))
        keyboard_discard(&terminal->keyboard);
    return is_reachable && ioctl(terminal->master, TIOCSIG, number) == 0;
}

int terminal_stop_signal(const Terminal *terminal) {
    char number = 0;
    while (terminal && read(terminal->link, &number, 1) == 1)
        continue;
    return number;
}

static bool is_for_background(int stop_signal) {
    return stop_signal == SIGTTIN || stop_signal == SIGTTOU;
}

bool terminal_recover(Terminal *terminal, int stop_signal) {
    if (!is_attended(terminal) || !is_for_background(stop_signal) || !job_has_terminal(terminal))
        return false;
    follow_job(terminal, false);
    return true;
}

size_t terminal_release(Terminal *terminal) {
    if (!is_attended(terminal) || !job_has_terminal(terminal))
        return 0;
    mirror_settings(terminal);
    (void)copy_size(terminal, terminal->master, terminal->real);
    return keyboard_give_back(&terminal->keyboard);
}

/* In a direct run the read would fail. An end of file is the closest that we can give. */
void terminal_orphan(Terminal *terminal, int stop_signal) {
    if (!is_attended(terminal) || !is_for_background(stop_signal))
        return;
    terminal->is_orphaned = true;
    terminal->keyboard.is_at_end = true;
    terminal->deadline = 0;
    (void)tell_leader(terminal, true);
}

void terminal_end(Terminal *terminal) {
    if (!terminal)
        return;
    terminal->program = 0;
    fd_closep(&terminal->slave);
    fd_closep(&terminal->program_fd);
}

bool terminal_is_in_use(const Terminal *terminal) {
    struct pollfd master = { is_open(terminal) ? terminal->master : -1, POLLIN };
    return is_open(terminal) &&
           (screen_has_output(&terminal->screen) || poll(&master, 1, 0) == 0 || master.revents != POLLHUP);
}

void terminal_list_fds(const Terminal *terminal, int fds[static TERMINAL_POLL_FDS]) {
    fds[0] = terminal ? terminal->real : -1;
    fds[1] = terminal ? terminal->master : -1;
}
