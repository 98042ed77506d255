/* Threads for calls that a user can make wait for as long as they like. Each user gets a few while there is
 * work for them, so one who blocks them holds up only themselves. Nothing waits for them at exit. */
#pragma once

#include <pthread.h>
#include <sys/types.h>

#include "base/list.h"

typedef union LaneItem {
    int fd;
    void *object;
} LaneItem;

/* Must be static, since its threads outlive everything else. */
typedef struct Lanes {
    const char *name; /* of the threads */
    void (*run)(LaneItem item);

    pthread_mutex_t lock; /* guards what follows */
    List all;
    size_t backlog;
} Lanes;

#define LANES_INIT(name, run)                                                                                \
    { (name), (run), PTHREAD_MUTEX_INITIALIZER }

/* `uid` may be FD_UNKNOWN_SENDER, whose lane has more threads. Fails for want of memory or of a thread. */
int lanes_submit(Lanes *lanes, uid_t uid, LaneItem item);

/* How many items wait for a thread. */
size_t lanes_backlog(Lanes *lanes, uid_t uid);
size_t lanes_total_backlog(Lanes *lanes);
