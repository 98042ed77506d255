#include "activity/display-monitor.h"

#include <fcntl.h>
#include <linux/openat2.h>
#include <poll.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/log.h"
#include "base/proc.h"
#include "base/text.h"
#include "base/timer.h"
#include "base/watch.h"

/* No event marks the moment between a compositor's bind() and its listen(), or the end of a shortage. */
#define RETRY_FIRST_USEC (10 * USEC_PER_MSEC)
#define RETRY_MAX_USEC (30 * USEC_PER_SEC)
/* A compositor that shuts down hangs up on its clients some time before it stops listening. */
#define SHUTDOWN_USEC USEC_PER_SEC

struct DisplayMonitor {
    sd_event *event;
    DisplayHandler handler;
    void *userdata;

    char *path;
    sd_event_source *connection;
    pid_t compositor;  /* of the last connection, or 0 */
    int compositor_fd; /* its pidfd, or -1 */
    uint64_t lost_usec;
    /* These are in use while there is no connection. */
    Error problem;
    Watch *watch;
    sd_event_source *watch_source, *timer;
    uint64_t retry_usec;
};

static void attempt(DisplayMonitor *monitor);

DisplayMonitor *display_monitor_new(sd_event *event, DisplayHandler handler, void *userdata) {
    DisplayMonitor *monitor = malloc(sizeof(*monitor));
    if (monitor)
        *monitor =
            (DisplayMonitor){ .event = event, .handler = handler, .userdata = userdata, .compositor_fd = -1 };
    return monitor;
}

static void stop(DisplayMonitor *monitor) {
    monitor->connection = sd_event_source_disable_unref(monitor->connection);
    monitor->timer = sd_event_source_disable_unref(monitor->timer);
    monitor->watch_source = sd_event_source_disable_unref(monitor->watch_source);
    monitor->watch = watch_free(monitor->watch);
}

DisplayMonitor *display_monitor_free(DisplayMonitor *monitor) {
    if (!monitor)
        return NULL;
    stop(monitor);
    fd_close(monitor->compositor_fd);
    free(monitor->path);
    free(monitor);
    return NULL;
}

/* The folder belongs to the compositor's user, who must not get root to connect to another socket. */
static int connect_without_links(const char *path) {
    struct open_how how = { .flags = O_PATH | O_CLOEXEC, .resolve = RESOLVE_NO_SYMLINKS };
    struct sockaddr_un address = { .sun_family = AF_UNIX };

    _cleanup_close_ int file = check(syscall(SYS_openat2, AT_FDCWD, path, &how, sizeof(how)));
    if (file < 0)
        return file;
    (void)snprintf(address.sun_path, sizeof(address.sun_path), "/proc/self/fd/%d", file);
    _cleanup_close_ int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    /* With our side shut for reading, the compositor cannot pass descriptors that we would have to close. */
    if (fd < 0 || shutdown(fd, SHUT_RD) < 0 || connect(fd, (struct sockaddr *)&address, sizeof(address)) < 0)
        return negative_errno();
    return TAKE_FD(fd);
}

static int on_retry(sd_event_source *source, uint64_t now, void *userdata) {
    DisplayMonitor *monitor = userdata;
    attempt(monitor);
    monitor->handler(monitor->userdata, false);
    return 0;
}

static int on_file_event(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    DisplayMonitor *monitor = userdata;
    if (!watch_read(monitor->watch))
        return 0;
    monitor->retry_usec = 0;
    return on_retry(NULL, 0, monitor);
}

static void retry_later(DisplayMonitor *monitor) {
    monitor->retry_usec = MIN(MAX(2 * monitor->retry_usec, RETRY_FIRST_USEC), RETRY_MAX_USEC);
    (void)timer_set(monitor->event, &monitor->timer, clock_now() + monitor->retry_usec, on_retry, monitor);
}

static void lose(DisplayMonitor *monitor) {
    stop(monitor);
    monitor->lost_usec = clock_now();
    error_format(&monitor->problem, ECONNRESET, false, "the compositor at %s has ended", monitor->path);
    log_info("Apps with Display=yes are ended, and wait for a display: %s", monitor->problem.message);
    monitor->retry_usec = 0;
    retry_later(monitor);
}

static int on_hangup(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    DisplayMonitor *monitor = userdata;
    lose(monitor);
    monitor->handler(monitor->userdata, true);
    return 0;
}

/* Once the process has been reaped, the answer is about whichever has its pid. */
static bool is_exiting(pid_t pid, int pidfd) {
    return pid > 0 && pidfd >= 0 && process_is_exiting(pid) && pidfd_signal(pidfd, 0) != -ESRCH;
}

bool display_monitor_check(DisplayMonitor *monitor) {
    if (!monitor->connection)
        return false;

    /* The kernel closes a dying compositor's sockets one by one, and ours may come after an app's. */
    struct pollfd connection = { sd_event_source_get_io_fd(monitor->connection) };
    if (!is_exiting(monitor->compositor, monitor->compositor_fd) && poll(&connection, 1, 0) <= 0)
        return false;
    lose(monitor);
    return true;
}

static int note_compositor(DisplayMonitor *monitor, int fd) {
    struct ucred peer;
    if (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){ sizeof(peer) }) < 0)
        return negative_errno();
    if (peer.pid == monitor->compositor && monitor->lost_usec != 0 &&
        clock_now() < monitor->lost_usec + SHUTDOWN_USEC)
        return -ECONNRESET;

    fd_close(monitor->compositor_fd);
    monitor->compositor_fd = pidfd_from_peer(fd, peer.pid);
    /* The process that created the socket may have handed it on. */
    monitor->compositor = is_exiting(peer.pid, monitor->compositor_fd) ? 0 : peer.pid;
    return 0;
}

static int open_connection(DisplayMonitor *monitor) {
    int fd = connect_without_links(monitor->path);
    int r = fd < 0 ? fd : watch_fd_owned(monitor->event, &monitor->connection, fd, on_hangup, monitor);
    if (r >= 0)
        r = note_compositor(monitor, fd);
    if (r >= 0)
        r = sd_event_source_set_io_events(monitor->connection, EPOLLHUP);
    if (r < 0)
        monitor->connection = sd_event_source_disable_unref(monitor->connection);
    return r;
}

static void attempt(DisplayMonitor *monitor) {
    stop(monitor);

    /* The watch comes first, so that a socket cannot appear unnoticed. */
    bool is_watched = watch_new(&monitor->watch, NULL) >= 0 &&
                      watch_add(monitor->watch, monitor->path, WATCH_FILE, NULL) >= 0;
    int r = open_connection(monitor);
    if (r >= 0) {
        monitor->watch = watch_free(monitor->watch);
        return;
    }

    error_format(&monitor->problem, r, false, "cannot connect to %s: %s", monitor->path,
                 r == -ELOOP ? "the path contains a symlink" : strerrordesc_np(-r));
    if (!is_watched ||
        sd_event_add_io(monitor->event, &monitor->watch_source, watch_fd(monitor->watch), EPOLLIN,
                        on_file_event, monitor) < 0 ||
        r != -ENOENT)
        retry_later(monitor);
}

int display_monitor_set_path(DisplayMonitor *monitor, const char *path) {
    if (streq_null(path, monitor->path))
        return 0;
    int r = text_replace(&monitor->path, path);
    if (r < 0)
        return r;

    stop(monitor);
    monitor->retry_usec = 0;
    if (path)
        attempt(monitor);
    if (display_monitor_problem(monitor))
        log_info("Apps with Display=yes wait for a display: %s", monitor->problem.message);
    return 0;
}

const char *display_monitor_problem(const DisplayMonitor *monitor) {
    return monitor->path && !monitor->connection ? monitor->problem.message : NULL;
}
