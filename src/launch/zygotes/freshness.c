#include "launch/zygotes/freshness.h"

#include <assert.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>

#include "base/clock.h"
#include "base/fd.h"
#include "protocol/control.h"

struct Freshness {
    int files;
    /* A table of mounts tells each poll() of a change only once. If the event loop and the launches shared a
     * descriptor, a launch could pass between the loop's look and its callback. */
    int mounts_for_launches, mounts_for_loop;
    sd_event_source *files_source, *mounts_source;
    FreshnessAsk *ask;
    void *userdata;
    uint64_t fresh_usec; /* the zygote is known to have been current then */
    uint64_t check_usec; /* when the check that is under way began, or 0 */
};

int freshness_new(pid_t keeper, uint64_t start_usec, FreshnessAsk *ask, void *userdata, Freshness **ret) {
    char path[32];
    (void)snprintf(path, sizeof(path), "/proc/%d/mountinfo", (int)keeper);

    _cleanup_close_ int first = check(open(path, O_RDONLY | O_CLOEXEC));
    _cleanup_close_ int second = check(open(path, O_RDONLY | O_CLOEXEC));
    if (first < 0 || second < 0)
        return MIN(first, second);

    Freshness *freshness = malloc(sizeof(*freshness));
    if (!freshness)
        return -ENOMEM;
    *freshness = (Freshness){ -1,         TAKE_FD(first),       TAKE_FD(second),
                              .ask = ask, .userdata = userdata, .fresh_usec = start_usec };
    *ret = freshness;
    return 0;
}

Freshness *freshness_free(Freshness *freshness) {
    if (!freshness)
        return NULL;

    sd_event_source_disable_unref(freshness->files_source);
    sd_event_source_disable_unref(freshness->mounts_source);
    fd_close(freshness->files);
    fd_close(freshness->mounts_for_launches);
    fd_close(freshness->mounts_for_loop);
    free(freshness);
    return NULL;
}

static int on_event(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    (void)freshness_holds(userdata, USEC_INFINITY);
    return 0;
}

int freshness_start(Freshness *freshness, sd_event *event, int fd) {
    _cleanup_close_ int owned = fd;

    /* Polling a file of the user's choosing, one on FUSE say, could block. */
    char kind[32];
    if (fd_describe(fd, kind, sizeof(kind)) < 0 || !streq(kind, "anon_inode:inotify"))
        return -EBADMSG;

    freshness->files = TAKE_FD(owned);
    int r = sd_event_add_io(event, &freshness->files_source, fd, EPOLLIN, on_event, freshness);
    return r < 0 ? r
                 : sd_event_add_io(event, &freshness->mounts_source, freshness->mounts_for_loop, EPOLLPRI,
                                   on_event, freshness);
}

static bool mounts_have_changed(const Freshness *freshness) {
    return poll(&(struct pollfd){ freshness->mounts_for_launches, POLLPRI }, 1, 0) != 0;
}

bool freshness_holds(Freshness *freshness, uint64_t since) {
    struct pollfd events[] = { { freshness->files, POLLIN }, { freshness->mounts_for_launches, POLLPRI } };

    if (since <= freshness->fresh_usec)
        return true;
    /* During a check the zygote may have emptied the queue without our knowing what was in it. */
    if (freshness_is_checking(freshness))
        return false;

    int n_events = poll(events, ELEMENTSOF(events), 0);
    if (n_events != 0)
        freshness_check(freshness, n_events < 0 || events[1].revents);
    return n_events == 0;
}

void freshness_check(Freshness *freshness, bool compares) {
    if (freshness_is_checking(freshness))
        return;
    /* First, since the answer will vouch for all that came before. */
    freshness->check_usec = clock_now();
    compares |= mounts_have_changed(freshness);
    (void)sd_event_source_set_enabled(freshness->files_source, SD_EVENT_OFF);
    freshness->ask(freshness->userdata, compares ? ZYGOTE_CHECK_MOUNTS : ZYGOTE_CHECK);
}

bool freshness_is_checking(const Freshness *freshness) {
    return freshness->check_usec > 0;
}

int freshness_confirm(Freshness *freshness) {
    assert(freshness_is_checking(freshness));
    freshness->fresh_usec = freshness->check_usec;
    freshness->check_usec = 0;

    int r = sd_event_source_set_enabled(freshness->files_source, SD_EVENT_ON);
    /* The loop has heard of a mount during the check only once. */
    if (r >= 0)
        (void)freshness_holds(freshness, USEC_INFINITY);
    return r;
}
