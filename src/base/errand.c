#include "base/errand.h"

#include <poll.h>
#include <stdatomic.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/hashmap.h"
#include "base/lanes.h"

#define BACKLOG_MAX 1024
#define PATIENCE_MSEC 1000

struct Errand {
    atomic_uint n_references; /* the owner's, and the lane's */
    const ErrandKind *kind;
    int wake_fd;

    sd_event_source *source;
    ErrandCallback done;
    void *userdata;
    _Alignas(max_align_t) char data[];
};

static void unreference(Errand *errand) {
    if (--errand->n_references > 0)
        return;
    fd_close_now(errand->wake_fd);
    free(errand);
}

static void run_item(LaneItem item) {
    Errand *errand = item.object;

    errand->kind->run(errand->data);
    (void)eventfd_write(errand->wake_fd, 1);
    unreference(errand);
}

static Lanes lanes = LANES_INIT("errand", run_item);

static int start(uid_t uid, const ErrandKind *kind, const void *data, Errand **ret) {
    if (uid != 0 && lanes_backlog(&lanes, uid) >= BACKLOG_MAX)
        return -EDQUOT;

    _cleanup_close_ int wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (wake_fd < 0)
        return negative_errno();
    _cleanup_free_ Errand *errand = malloc(sizeof(*errand) + kind->size);
    if (!errand)
        return -ENOMEM;
    *errand = (Errand){ .n_references = 2, .kind = kind, .wake_fd = wake_fd };
    memcpy(errand->data, data, kind->size);

    int r = lanes_submit(&lanes, uid, (LaneItem){ .object = errand });
    if (r < 0)
        return r;
    (void)TAKE_FD(wake_fd);
    *ret = TAKE_PTR(errand);
    return 0;
}

static int on_wake(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    Errand *errand = userdata;

    errand->source = sd_event_source_disable_unref(errand->source);
    errand->done(errand->userdata, errand->data);
    return 0;
}

int errand_new(sd_event *event, uid_t uid, const ErrandKind *kind, const void *data, ErrandCallback done,
               void *userdata, Errand **ret) {
    Errand *errand;
    int r = start(uid, kind, data, &errand);
    if (r < 0)
        return r;

    errand->done = done;
    errand->userdata = userdata;
    r = sd_event_add_io(event, &errand->source, errand->wake_fd, EPOLLIN, on_wake, errand);
    if (r < 0) {
        errand_free(errand);
        return r;
    }
    *ret = errand;
    return 0;
}

Errand *errand_free(Errand *errand) {
    if (errand) {
        sd_event_source_disable_unref(errand->source);
        unreference(errand);
    }
    return NULL;
}

int errand_run(uid_t uid, const ErrandKind *kind, void *data) {
    static Hashmap slow_users;
    Errand *errand;

    int r = hashmap_get(&slow_users, uid) ? -ETIMEDOUT : start(uid, kind, data, &errand);
    if (r < 0)
        return r;

    r = check(TEMP_FAILURE_RETRY(poll(&(struct pollfd){ errand->wake_fd, POLLIN }, 1, PATIENCE_MSEC)));
    if (r > 0)
        memcpy(data, errand->data, kind->size);
    else if (r == 0)
        (void)hashmap_put(&slow_users, uid, &slow_users);
    errand_free(errand);
    return r > 0 ? 0 : r ?: -ETIMEDOUT;
}
