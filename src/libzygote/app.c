/* The app object and its loop. */
#include "libzygote/types.h"

#include <poll.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>

#include "base/fd.h"
#include "libzygote/commands.h"
#include "libzygote/handlers.h"
#include "libzygote/sources.h"

int zygote_app_new(ZygoteApp **ret) {
    ZygoteApp *app = calloc(1, sizeof(ZygoteApp));
    if (!app)
        return -ENOMEM;
    app->link = LINK_INIT;
    app->epoll_fd = epoll_create1(EPOLL_CLOEXEC);

    int r = app->epoll_fd < 0 ? negative_errno() : link_open(&app->link, app->epoll_fd);
    if (r < 0) {
        zygote_app_free(app);
        return r;
    }
    *ret = app;
    return 0;
}

ZygoteApp *zygote_app_free(ZygoteApp *app) {
    if (!app)
        return NULL;

    /* First, so that a forked child that frees its copy takes nothing out of its parent's set. */
    app->epoll_fd = fd_close(app->epoll_fd);
    LIST_FOREACH(Source, source, &app->sources, link)
        app_remove_source(app, source);
    LIST_FOREACH(Instance, instance, &app->instances, link)
        free(instance);
    LIST_FOREACH(Handler, handler, &app->handlers, link)
        handler_free(handler);
    link_done(&app->link);
    free(app->process);
    free(app);
    return NULL;
}

static void serve_source(ZygoteApp *app, Source *source, uint32_t events) {
    int unread = 0;
    /* Data from a client that has hung up is still delivered. */
    if (source->host && (events & (EPOLLHUP | EPOLLERR)) &&
        (!source->watcher || ioctl(source->fd, FIONREAD, &unread) < 0 || unread == 0))
        app_disconnect(app, source);
    else if (source->watcher)
        source->watcher(app, source->fd, source->userdata);
}

static int dispatch(ZygoteApp *app) {
    while (!app->quit) {
        _cleanup_(incoming_freep) Incoming *incoming = NULL;
        int r = link_next(&app->link, &incoming);
        if (r == 0)
            break;
        if (r > 0)
            r = app_run_command(app, incoming);
        if (r < 0)
            return r;
    }

    /* One at a time, since a callback may free any other source. epoll takes them in turn. */
    struct epoll_event event;
    if (!app->quit && epoll_wait(app->epoll_fd, &event, 1, 0) > 0 && event.data.ptr)
        serve_source(app, event.data.ptr, event.events);
    return !app->quit;
}

int zygote_app_dispatch(ZygoteApp *app) {
    if (app->dispatching)
        return -EBUSY;
    app->dispatching = true;
    int r = dispatch(app);
    app->dispatching = false;
    return r;
}

int zygote_app_run(ZygoteApp *app) {
    int r;
    while ((r = zygote_app_dispatch(app)) > 0)
        if (poll(&(struct pollfd){ .fd = app->epoll_fd, .events = POLLIN }, 1, -1) < 0 && errno != EINTR)
            return negative_errno();
    return r;
}

void zygote_app_quit(ZygoteApp *app) {
    app->quit = true;
}

int zygote_app_get_fd(const ZygoteApp *app) {
    return app->epoll_fd;
}

const char *zygote_app_get_error(const ZygoteApp *app) {
    return app->error.message;
}
