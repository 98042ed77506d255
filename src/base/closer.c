#include "base/closer.h"

#include <fcntl.h>
#include <linux/major.h>
#include <sys/ioctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>

#include "base/fd.h"
#include "base/lanes.h"

#define BACKLOG_MAX 8192
/* LimitNOFILE= of the units. A higher number counts as foreign. */
#define MARKS_MAX 524288
/* Several messages' worth of descriptors. */
#define HEADROOM 1024

static void close_item(LaneItem item) {
    fd_close_now(item.fd);
}

static Lanes lanes = LANES_INIT("closer", close_item);
/* An entry belongs to the thread that holds the descriptor. */
static FdMark marks[MARKS_MAX];
static uid_t blamed = FD_UNKNOWN_SENDER;
static rlim_t fds_max;
static bool is_crowded;

static FdMark get_mark(int fd) {
    return fd < MARKS_MAX ? marks[fd] : (FdMark){ FD_FOREIGN, FD_UNKNOWN_SENDER };
}

static void set_mark(int fd, FdMark mark) {
    if (fd < MARKS_MAX)
        marks[fd] = mark;
    /* The kernel gives out the lowest free number, so all below it are taken. */
    is_crowded |= 2 * (rlim_t)fd + HEADROOM > fds_max;
}

static bool may_run_out(void) {
    return is_crowded;
}

/* Folders, /dev/null and files in memory, which alone have seals to tell of. Not pipes: their last close
 * takes a lock that splice() holds while it sleeps. */
static bool closes_at_once(int fd) {
    struct statx status;
    return statx(fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_TYPE, &status) == 0
               ? S_ISDIR(status.stx_mode) ||
                     (S_ISCHR(status.stx_mode) && status.stx_rdev_major == MEM_MAJOR) ||
                     (S_ISREG(status.stx_mode) && fcntl(fd, F_GET_SEALS) >= 0)
               : errno == EBADF;
}

/* Tells whether anything is left unread. After the shutdown nothing more can arrive. */
static bool hang_up(int fd) {
    int n_unread = 0;

    if (shutdown(fd, SHUT_RD) == 0 && ioctl(fd, FIONREAD, &n_unread) == 0 && n_unread == 0)
        return false;
    (void)shutdown(fd, SHUT_WR);
    return true;
}

static void close_marked(int fd) {
    FdMark mark = get_mark(fd);
    if (mark.kind != FD_OWN && fd < MARKS_MAX)
        marks[fd] = (FdMark){};

    bool may_wait = mark.kind == FD_CONNECTION ? hang_up(fd) : mark.kind == FD_FOREIGN && !closes_at_once(fd);
    /* To keep it open would leave its peer waiting for ever. */
    if (!may_wait || lanes_submit(&lanes, mark.user, (LaneItem){ .fd = fd }) < 0)
        fd_close_now(fd);
}

void closer_install(void) {
    static const FdCloser closer = { get_mark, set_mark, close_marked, may_run_out };
    struct rlimit limit = {};

    (void)getrlimit(RLIMIT_NOFILE, &limit);
    fds_max = limit.rlim_cur;
    fd_set_closer(&closer);
}

uid_t closer_blame(uid_t uid) {
    uid_t before = blamed;
    blamed = uid;
    return before;
}

void closer_close_blamed(int fd) {
    if (fd >= 0 && get_mark(fd).kind == FD_OWN)
        fd_mark_foreign(fd, blamed);
    fd_close(fd);
}

size_t closer_backlog(uid_t uid) {
    return lanes_backlog(&lanes, uid);
}

bool closer_is_jammed(void) {
    return lanes_total_backlog(&lanes) > BACKLOG_MAX;
}
