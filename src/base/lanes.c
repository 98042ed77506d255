#include "base/lanes.h"

#include "base/buffer.h"
#include "base/fd.h"

#define STACK_SIZE ((size_t)128 * 1024)
/* One call that hangs must not hold up the next, above all where users share the lane. */
#define USER_THREADS_MAX 4
#define SHARED_THREADS_MAX 128
#define IDLE_SECONDS 2

/* It exists while it has a thread. */
typedef struct Lane {
    Lanes *lanes;
    List link;
    uid_t uid;
    Buffer items; /* of LaneItem */
    pthread_cond_t has_work;
    unsigned n_threads, n_busy;
} Lane;

static void lane_free(Lane *lane) {
    list_remove(&lane->link);
    pthread_cond_destroy(&lane->has_work);
    buffer_done(&lane->items);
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
    if (lane->n_threads > lane->n_busy)
        pthread_cond_signal(&lane->has_work);
    else if (lane->n_threads < (lane->uid == FD_UNKNOWN_SENDER ? SHARED_THREADS_MAX : USER_THREADS_MAX))
        start_thread(lane);
}

static bool await_work(Lane *lane) {
    struct timespec end;

    (void)clock_gettime(CLOCK_MONOTONIC, &end);
    end.tv_sec += IDLE_SECONDS;
    while (lane->items.size == 0 &&
           pthread_cond_clockwait(&lane->has_work, &lane->lanes->lock, CLOCK_MONOTONIC, &end) == 0)
        ;
    return lane->items.size > 0;
}

static void *work(void *userdata) {
    Lane *lane = userdata;
    Lanes *lanes = lane->lanes;

    (void)pthread_setname_np(pthread_self(), lanes->name);
    pthread_mutex_lock(&lanes->lock);
    while (await_work(lane)) {
        LaneItem item;
        memcpy(&item, lane->items.data, sizeof(item));
        lane->items.size -= sizeof(item);
        memmove(lane->items.data, lane->items.data + sizeof(item), lane->items.size);
        lanes->backlog--;
        lane->n_busy++;
        if (lane->items.size > 0)
            call_for_thread(lane);

        pthread_mutex_unlock(&lanes->lock);
        lanes->run(item);
        pthread_mutex_lock(&lanes->lock);
        lane->n_busy--;
    }
    if (--lane->n_threads == 0)
        lane_free(lane);
    pthread_mutex_unlock(&lanes->lock);
    return NULL;
}

static Lane *find_lane(Lanes *lanes, uid_t uid) {
    LIST_FOREACH(Lane, lane, &lanes->all, link)
        if (lane->uid == uid)
            return lane;
    return NULL;
}

/* Otherwise a thousand apps that end in a row would each get a thread. */
static Lane *take_idle_lane(Lanes *lanes, uid_t uid) {
    LIST_FOREACH(Lane, lane, &lanes->all, link)
        if (lane->items.size == 0 && lane->n_busy == 0 && lane->n_threads <= USER_THREADS_MAX) {
            lane->uid = uid;
            return lane;
        }
    return NULL;
}

static Lane *lane_new(Lanes *lanes, uid_t uid) {
    Lane *lane = malloc(sizeof(*lane));
    if (!lane)
        return NULL;
    *lane = (Lane){ .lanes = lanes, .uid = uid, .has_work = PTHREAD_COND_INITIALIZER };
    list_append(&lanes->all, &lane->link);
    return lane;
}

static int enqueue(Lane *lane, LaneItem item) {
    call_for_thread(lane);
    if (lane->n_threads == 0) {
        lane_free(lane);
        return -EAGAIN;
    }
    buffer_append(&lane->items, &item, sizeof(item));
    if (lane->items.failed) {
        lane->items.failed = false;
        return -ENOMEM;
    }
    lane->lanes->backlog++;
    return 0;
}

int lanes_submit(Lanes *lanes, uid_t uid, LaneItem item) {
    pthread_mutex_lock(&lanes->lock);
    Lane *lane = find_lane(lanes, uid) ?: take_idle_lane(lanes, uid) ?: lane_new(lanes, uid);
    int r = lane ? enqueue(lane, item) : -ENOMEM;
    pthread_mutex_unlock(&lanes->lock);
    return r;
}

size_t lanes_backlog(Lanes *lanes, uid_t uid) {
    pthread_mutex_lock(&lanes->lock);
    const Lane *lane = find_lane(lanes, uid);
    size_t n_items = lane ? lane->items.size / sizeof(LaneItem) : 0;
    pthread_mutex_unlock(&lanes->lock);
    return n_items;
}

size_t lanes_total_backlog(Lanes *lanes) {
    pthread_mutex_lock(&lanes->lock);
    size_t n_items = lanes->backlog;
    pthread_mutex_unlock(&lanes->lock);
    return n_items;
}
