#include "launch/zygotes/freshness.h"

#include <assert.h>
#include <poll.h>

#include "base/clock.h"
#include "base/fd.h"

struct Freshness {
    int fd;
    sd_event_source *source;
    void (*ask)(void *userdata);
    void *userdata;
    uint64_t fresh_usec; /* the zygote is known to have been current then */
    uint64_t check_usec; /* when the check that is under way began, or 0 */
};

static int on_event(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    freshness_check(userdata);
    return 0;
}

int freshness_new(sd_event *event, int fd, uint64_t start_usec, void (*ask)(void *userdata), void *userdata,
                  Freshness **ret) {
    _cleanup_close_ int owned = fd;

    /* Polling a file of the user's choosing, one on FUSE say, could block. */
    char kind[32];
    if (fd_describe(fd, kind, sizeof(kind)) < 0 || !streq(kind, "anon_inode:inotify"))
        return -EBADMSG;

    Freshness *freshness = malloc(sizeof(*freshness));
    if (!freshness)
        return -ENOMEM;
    *freshness =
        (Freshness){ .fd = TAKE_FD(owned), .ask = ask, .userdata = userdata, .fresh_usec = start_usec };

    int r = sd_event_add_io(event, &freshness->source, fd, EPOLLIN, on_event, freshness);
    if (r < 0) {
        freshness_free(freshness);
        return r;
    }
    *ret = freshness;
    return 0;
}

Freshness *freshness_free(Freshness *freshness) {
    if (!freshness)
        return NULL;

    sd_event_source_disable_unref(freshness->source);
    fd_close(freshness->fd);
    free(freshness);
    return NULL;
}

bool freshness_holds(Freshness *freshness, uint64_t since) {
    if (since <= freshness->fresh_usec)
        return true;
    /* During a check the zygote may have emptied the queue without our knowing what was in it. */
    if (!freshness_is_checking(freshness) &&
        poll(&(struct pollfd){ .fd = freshness->fd, .events = POLLIN }, 1, 0) == 0)
        return true;
    freshness_check(freshness);
    return false;
}

void freshness_check(Freshness *freshness) {
    if (freshness_is_checking(freshness))
        return;
    freshness->check_usec = clock_now();
    (void)sd_event_source_set_enabled(freshness->source, SD_EVENT_OFF);
    freshness->ask(freshness->userdata);
}

bool freshness_is_checking(const Freshness *freshness) {
    return freshness->check_usec > 0;
}

int freshness_confirm(Freshness *freshness) {
    assert(freshness_is_checking(freshness));
    freshness->fresh_usec = freshness->check_usec;
    freshness->check_usec = 0;
    return sd_event_source_set_enabled(freshness->source, SD_EVENT_ON);
}
