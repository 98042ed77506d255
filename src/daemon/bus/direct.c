#include "daemon/bus/direct.h"

#include "base/fd.h"
#include "base/log.h"
#include "base/timer.h"
#include "listener/listener.h"

struct DirectServer {
    BusServices services;
    int fd;
    Listener *listener;
    List peers;
};

typedef struct Peer {
    DirectServer *server;
    List link;
    Caller caller;
    Charge charge;
    BusConnection *connection;
    sd_event_source *timer;
} Peer;

static void peer_free(Peer *peer) {
    list_remove(&peer->link);
    bus_connection_free(peer->connection);
    sd_event_source_disable_unref(peer->timer);
    charge_release(&peer->charge);
    caller_done(&peer->caller);
    free(peer);
}

static int on_timer(sd_event_source *source, uint64_t now, void *userdata) {
    peer_free(userdata);
    return 0;
}

static int on_closed(sd_bus_message *message, void *userdata, sd_bus_error *error) {
    Peer *peer = userdata;
    (void)timer_set(peer->server->services.event, &peer->timer, 0, on_timer, peer);
    return 0;
}

/* Takes the descriptor. */
static int open_bus(int fd, sd_bus **ret) {
    _cleanup_(sd_bus_close_unrefp) sd_bus *bus = NULL;
    sd_id128_t id;

    int r = sd_bus_new(&bus);
    if (r < 0 || (r = sd_bus_set_fd(bus, fd, fd)) < 0) {
        fd_close(fd);
        return r;
    }
    if ((r = sd_id128_randomize(&id)) < 0 || (r = sd_bus_set_server(bus, true, id)) < 0 ||
        (r = sd_bus_start(bus)) < 0)
        return r;
    *ret = TAKE_PTR(bus);
    return 0;
}

static void on_accepted(void *userdata, int fd, Caller *caller, Charge *charge) {
    DirectServer *server = userdata;
    sd_bus *bus = NULL;

    Peer *peer = malloc(sizeof(*peer));
    if (!peer) {
        caller_done(caller);
        fd_close(fd);
        return;
    }
    *peer = (Peer){ .server = server, .caller = *caller, .charge = charge_take(charge) };
    list_append(&server->peers, &peer->link);
    if (open_bus(fd, &bus) < 0 ||
        bus_connection_new(&server->services, bus, &peer->caller, on_closed, peer, &peer->connection) < 0)
        peer_free(peer);
}

static void on_refused(void *userdata, int fd, const Error *error) {
    log_warning("Refused a connection: %s", error->message);
}

int direct_server_new(const BusServices *services, int fd, DirectServer **ret) {
    static const ListenerHandler handler = { on_accepted, on_refused };

    DirectServer *server = malloc(sizeof(*server));
    if (!server) {
        fd_close(fd);
        return -ENOMEM;
    }
    *server = (DirectServer){ .services = *services, .fd = fd };

    int r = listener_new(services->event, services->launcher, fd, &handler, server, &server->listener);
    if (r < 0) {
        direct_server_free(server);
        return r;
    }
    *ret = server;
    return 0;
}

DirectServer *direct_server_free(DirectServer *server) {
    if (!server)
        return NULL;
    LIST_FOREACH(Peer, peer, &server->peers, link)
        peer_free(peer);
    listener_free(server->listener);
    fd_close(server->fd);
    free(server);
    return NULL;
}
