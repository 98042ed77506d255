#include "base/closer.h"

#include <fcntl.h>
#include <linux/major.h>
#include <pthread.h>
#include <sys/stat.h>

#include "base/buffer.h"
#include "base/fd.h"
#include "base/list.h"

#define STACK_SIZE ((size_t)128 * 1024)
/* One descriptor that hangs must not hold up the next, above all where users share the lane. */
#define USER_THREADS_MAX 4
#define SHARED_THREADS_MAX 128
#define IDLE_SECONDS 2
#define BACKLOG_MAX 8192

/* It exists while it has a thread. */
typedef struct Lane {
    List link;
    uid_t uid;
    Buffer fds; /* of int */
    pthread_cond_t has_work;
    unsigned n_threads, n_closing;
} Lane;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER; /* guards the lanes */
static List lanes;
static size_t total_backlog;
static uid_t blamed = FD_UNKNOWN_SENDER;

static void lane_free(Lane *lane) {
    list_remove(&lane->link);
    pthread_cond_destroy(&lane->has_work);
    buffer_done(&lane->fds);
    free(lane);
}

static void *work(void *userdata);

static void start_thread(Lane *lane) {
    pthread_attr_t attributes;
    pthread_t thread;
    sigset_t all;

    sigfillset(&all);
    if (pthread_attr_init(&attributes) != 0)
        return;
    if (pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED) == 0 &&
        pthread_attr_setstacksize(&attributes, STACK_SIZE) == 0 &&
        pthread_attr_setsigmask_np(&attributes, &all) == 0 &&
        pthread_create(&thread, &attributes, work, lane) == 0)
        lane->n_threads++;
    pthread_attr_destroy(&attributes);
}

static void call_for_thread(Lane *lane) {
    if (lane->n_threads > lane->n_closing)
        pthread_cond_signal(&lane->has_work);
    else if (lane->n_threads < (lane->uid == FD_UNKNOWN_SENDER ? SHARED_THREADS_MAX : USER_THREADS_MAX))
        start_thread(lane);
}

static bool await_work(Lane *lane) {
    struct timespec end;

    (void)clock_gettime(CLOCK_MONOTONIC, &end);
    end.tv_sec += IDLE_SECONDS;
    while (lane->fds.size == 0 && pthread_cond_clockwait(&lane->has_work, &lock, CLOCK_MONOTONIC, &end) == 0)
        ;
    return lane->fds.size > 0;
}

static void *work(void *userdata) {
    Lane *lane = userdata;

    (void)pthread_setname_np(pthread_self(), "closer");
    pthread_mutex_lock(&lock);
    while (await_work(lane)) {
        int fd;
        lane->fds.size -= sizeof(fd);
        memcpy(&fd, lane->fds.data + lane->fds.size, sizeof(fd));
        total_backlog--;
        lane->n_closing++;
        if (lane->fds.size > 0)
            call_for_thread(lane);

        pthread_mutex_unlock(&lock);
        fd_close(fd);
        pthread_mutex_lock(&lock);
        lane->n_closing--;
    }
    if (--lane->n_threads == 0)
        lane_free(lane);
    pthread_mutex_unlock(&lock);
    return NULL;
}

static Lane *find_lane(uid_t uid) {
    LIST_FOREACH(Lane, lane, &lanes, link)
        if (lane->uid == uid)
            return lane;
    return NULL;
}

/* Otherwise a thousand apps that end in a row would each get a thread. */
static Lane *take_idle_lane(uid_t uid) {
    LIST_FOREACH(Lane, lane, &lanes, link)
        if (lane->fds.size == 0 && lane->n_closing == 0 && lane->n_threads <= USER_THREADS_MAX) {
            lane->uid = uid;
            return lane;
        }
    return NULL;
}

static Lane *lane_new(uid_t uid) {
    Lane *lane = malloc(sizeof(*lane));
    if (!lane)
        return NULL;
    *lane = (Lane){ .uid = uid, .has_work = PTHREAD_COND_INITIALIZER };
    list_append(&lanes, &lane->link);
    return lane;
}

static bool enqueue(Lane *lane, int fd) {
    call_for_thread(lane);
    if (lane->n_threads == 0) {
        lane_free(lane);
        return false;
    }
    buffer_append(&lane->fds, &fd, sizeof(fd));
    bool is_queued = !lane->fds.failed;
    lane->fds.failed = false;
    total_backlog += is_queued;
    return is_queued;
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

static void close_for(int fd, uid_t uid) {
    if (closes_at_once(fd)) {
        fd_close(fd);
        return;
    }

    pthread_mutex_lock(&lock);
    Lane *lane = find_lane(uid) ?: take_idle_lane(uid) ?: lane_new(uid);
    bool is_queued = lane && enqueue(lane, fd);
    pthread_mutex_unlock(&lock);

    /* To keep it open would leave its peer waiting for ever. */
    if (!is_queued)
        fd_close(fd);
}

void closer_install(void) {
    fd_set_foreign_closer(close_for);
}

uid_t closer_blame(uid_t uid) {
    uid_t before = blamed;
    blamed = uid;
    return before;
}

void closer_close_blamed(int fd) {
    fd_close_foreign(fd, blamed);
}

size_t closer_backlog(uid_t uid) {
    pthread_mutex_lock(&lock);
    const Lane *lane = find_lane(uid);
    size_t n_fds = lane ? lane->fds.size / sizeof(int) : 0;
    pthread_mutex_unlock(&lock);
    return n_fds;
}

bool closer_is_jammed(void) {
    pthread_mutex_lock(&lock);
    bool is_jammed = total_backlog > BACKLOG_MAX;
    pthread_mutex_unlock(&lock);
    return is_jammed;
}
