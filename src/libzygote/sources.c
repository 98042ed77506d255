#include "libzygote/sources.h"

#include <sys/epoll.h>

#include "base/fd.h"

static Source *find_source(const ZygoteApp *app, int fd) {
    LIST_FOREACH(Source, source, &app->sources, link)
        if (source->fd == fd)
            return source;
    return NULL;
}

/* A hang-up is reported whatever the events. */
static int set_events(ZygoteApp *app, int operation, Source *source, uint32_t events) {
    return check(epoll_ctl(app->epoll_fd, operation, source->fd,
                           &(struct epoll_event){ .events = events, .data.ptr = source }));
}

int app_add_client(ZygoteApp *app, int fd, Instance *host, uint64_t token, Source **ret) {
    _cleanup_free_ Source *source = malloc(sizeof(Source));
    if (!source)
        return -ENOMEM;
    *source = (Source){ .fd = fd, .host = host, .token = token };

    int r = set_events(app, EPOLL_CTL_ADD, source, host ? 0 : EPOLLIN);
    if (r < 0)
        return r;
    list_append(&app->sources, &source->link);
    *ret = TAKE_PTR(source);
    return 0;
}

void app_remove_source(ZygoteApp *app, Source *source) {
    if (app->epoll_fd >= 0)
        (void)epoll_ctl(app->epoll_fd, EPOLL_CTL_DEL, source->fd, NULL);
    if (source->host)
        fd_close(source->fd);
    list_remove(&source->link);
    free(source);
}

int zygote_app_watch(ZygoteApp *app, int fd, ZygoteWatcher watcher, void *userdata) {
    if (!watcher)
        return -EINVAL;

    Source *source = find_source(app, fd);
    int r =
        source ? set_events(app, EPOLL_CTL_MOD, source, EPOLLIN) : app_add_client(app, fd, NULL, 0, &source);
    if (r < 0)
        return r;
    source->watcher = watcher;
    source->userdata = userdata;
    return 0;
}

void zygote_app_unwatch(ZygoteApp *app, int fd) {
    Source *source = find_source(app, fd);
    if (source && source->host) {
        source->watcher = NULL;
        (void)set_events(app, EPOLL_CTL_MOD, source, 0);
    } else if (source)
        app_remove_source(app, source);
}
