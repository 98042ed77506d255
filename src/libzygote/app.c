/* The app object and its loop. */
#include "libzygote/app.h"

#include <poll.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>

#include "base/fd.h"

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

Handler *app_add_handler(ZygoteApp *app, ZygoteHandler function, void *userdata) {
    Handler *handler = malloc(sizeof(Handler));
    if (handler) {
        *handler = (Handler){ .function = function, .userdata = userdata };
        list_append(&app->handlers, &handler->link);
    }
    return handler;
}

Handler *app_find_handler(const ZygoteApp *app, const char *name, int receiver) {
    LIST_FOREACH(Handler, handler, &app->handlers, link)
        if (handler->receiver == receiver && streq_null(handler->name, name))
            return handler;
    return NULL;
}

void handler_free(Handler *handler) {
    list_remove(&handler->link);
    free(handler->name);
    free(handler);
}

int zygote_app_handle(ZygoteApp *app, const char *component, ZygoteHandler function, void *userdata) {
    if (!function || (component && !name_is_valid(component)))
        return -EINVAL;
    if (app_find_handler(app, component, 0))
        return -EEXIST;

    _cleanup_free_ char *name = component ? strdup(component) : NULL;
    Handler *handler = name || !component ? app_add_handler(app, function, userdata) : NULL;
    if (!handler)
        return -ENOMEM;
    handler->name = TAKE_PTR(name);
    return 0;
}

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

static void serve_source(ZygoteApp *app, Source *source, uint32_t events) {
    int unread = 0;
    /* The last words of a client that has hung up are still heard. */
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
