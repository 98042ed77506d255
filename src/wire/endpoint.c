#include "wire/endpoint.h"

#include <assert.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/log.h"
#include "base/text.h"
#include "listener/listener.h"

struct WireEndpoint {
    WireEndpointOptions options;
    WirePeerOptions peer_options;
    int fd;
    Listener *listener;
    List peers;
    List children; /* of the main endpoint */
    pid_t pid;

    /* For a child endpoint. */
    List link;
    char *path;
    LaunchRequest *origin;
    ProcessWatcher watcher;
};

static int serve(void *userdata, WirePeer *peer, Error *error) {
    WireEndpoint *endpoint = userdata;
    return endpoint->options.serve(endpoint->options.userdata, endpoint, peer, error);
}

WireEndpoint *wire_endpoint_new(const WireEndpointOptions *options, int fd) {
    WireEndpoint *endpoint = malloc(sizeof(*endpoint));
    if (!endpoint) {
        fd_close(fd);
        return NULL;
    }
    *endpoint = (WireEndpoint){
        .options = *options,
        .peer_options = { options->event, options->launcher, options->settings, serve, endpoint },
        .fd = fd,
        .pid = getpid(),
    };
    return endpoint;
}

WireEndpoint *wire_endpoint_free(WireEndpoint *endpoint) {
    if (!endpoint)
        return NULL;

    /* The peers go first, since they free the child endpoints that they were about to start. */
    wire_peers_close(&endpoint->peers);
    LIST_FOREACH(WireEndpoint, child, &endpoint->children, link)
        wire_endpoint_free(child);

    listener_free(endpoint->listener);
    list_remove(&endpoint->link);
    list_remove(&endpoint->watcher.link);
    /* Connections that were never accepted can have descriptors queued. */
    fd_mark_foreign(endpoint->fd, FD_UNKNOWN_SENDER);
    fd_close(endpoint->fd);
    if (endpoint->path) {
        (void)unlink(endpoint->path);
        launcher_retire_child(endpoint->options.launcher, endpoint->path);
    }
    free(endpoint->path);
    launch_request_free(endpoint->origin);
    free(endpoint);
    return NULL;
}
DEFINE_CLEANUP(WireEndpoint *, wire_endpoint_free)

static void on_accepted(void *userdata, int fd, Caller *caller, Charge *charge) {
    WireEndpoint *endpoint = userdata;
    wire_peer_accept(&endpoint->peers, &endpoint->peer_options, fd, caller, charge);
}

static void on_refused(void *userdata, int fd, const Error *error) {
    log_entry(LOG_NOTICE, NULL, NULL, "Refused a wire connection: %s", error->message);
}

int wire_endpoint_start(WireEndpoint *endpoint) {
    static const ListenerHandler handler = { on_accepted, on_refused };

    assert(!endpoint->listener);
    return listener_new(endpoint->options.event, endpoint->options.launcher, endpoint->fd, &handler, endpoint,
                        &endpoint->listener);
}

/* Android's name is in the abstract namespace, which has no modes and which zygoted's unit cuts off. */
static int child_address(const char *folder, const char *name, struct sockaddr_un *ret, Error *error) {
    if (name[strspn(name, TEXT_ALPHANUMERIC "._-+/")])
        return error_set(error, EINVAL,
                         "--zygote-socket= takes letters, digits and \"._-+/\", not \"%.200s\"", name);

    *ret = (struct sockaddr_un){ .sun_family = AF_UNIX };
    int length = name[0] == '/' ? snprintf(ret->sun_path, sizeof(ret->sun_path), "%s", name)
                                : snprintf(ret->sun_path, sizeof(ret->sun_path), "%s/wire-%s", folder, name);
    if (length >= (int)sizeof(ret->sun_path))
        return error_set(error, ENAMETOOLONG, "--zygote-socket=%.200s is too long for a socket's path", name);

    for (char *at = ret->sun_path + length - strlen(name); name[0] != '/' && (at = strchr(at, '/'));)
        *at = '_';
    return 0;
}

int wire_endpoint_new_child(WireEndpoint *parent, const char *name, WireEndpoint **ret, Error *error) {
    assert(!parent->path);

    struct sockaddr_un address;
    int r = child_address(parent->options.runtime_folder, name, &address, error);
    if (r < 0)
        return r;
    LIST_FOREACH(WireEndpoint, other, &parent->children, link)
        if (streq(other->path, address.sun_path))
            return error_set(error, EADDRINUSE, "another child zygote has the socket %s", other->path);

    _cleanup_free_ char *path = strdup(address.sun_path);
    _cleanup_(wire_endpoint_freep) WireEndpoint *endpoint = wire_endpoint_new(&parent->options, -1);
    if (!path || !endpoint)
        return error_set_oom(error);

    /* In our own folder, what has such a name was left by a zygoted that was killed. */
    if (name[0] != '/')
        (void)unlink(path);
    endpoint->fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (endpoint->fd < 0 || fchmod(endpoint->fd, 0600) < 0 ||
        bind(endpoint->fd, (struct sockaddr *)&address, sizeof(address)) < 0)
        return error_set_errno(error, errno, "cannot make the socket %s", path);
    endpoint->path = TAKE_PTR(path);
    list_append(&parent->children, &endpoint->link);
    *ret = TAKE_PTR(endpoint);
    return 0;
}

static void on_zygote_ended(ProcessWatcher *watcher, const ProcessExit *exit) {
    WireEndpoint *endpoint = CONTAINER_OF(watcher, WireEndpoint, watcher);
    log_info("Closed %s, since its child zygote has ended", endpoint->path);
    wire_endpoint_free(endpoint);
}

int wire_endpoint_start_child(WireEndpoint *endpoint, Process *zygote, LaunchRequest *origin, Error *error) {
    assert(endpoint->path && !endpoint->origin);

    endpoint->origin = origin;
    int r = check(listen(endpoint->fd, SOMAXCONN));
    if (r >= 0)
        r = wire_endpoint_start(endpoint);
    if (r < 0)
        return error_set_errno(error, r, "cannot listen on %s", endpoint->path);

    endpoint->pid = process_pid(zygote);
    endpoint->watcher.ended = on_zygote_ended;
    process_watch(zygote, &endpoint->watcher);
    return 0;
}

pid_t wire_endpoint_pid(const WireEndpoint *endpoint) {
    return endpoint->pid;
}

const char *wire_endpoint_path(const WireEndpoint *endpoint) {
    return endpoint->path;
}

const LaunchRequest *wire_endpoint_origin(const WireEndpoint *endpoint) {
    return endpoint->origin;
}
