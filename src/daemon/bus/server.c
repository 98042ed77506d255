#include "daemon/bus/server.h"

#include <assert.h>

#include "base/closer.h"
#include "base/log.h"
#include "base/timer.h"
#include "protocol/bus-names.h"

#define RECONNECT_MIN_USEC (100 * USEC_PER_MSEC)
#define RECONNECT_MAX_USEC (30 * USEC_PER_SEC)
#define SETTLE_USEC (5 * USEC_PER_SEC)
/* RequestName's answer. */
#define PRIMARY_OWNER 1

struct BusServer {
    BusServerOptions options;
    sd_event_source *timer, *settle_timer;
    uint64_t delay; /* before the next attempt; 0 while connected */
    BusConnection *connection;
};

static void settle(BusServer *server) {
    server->settle_timer = sd_event_source_disable_unref(server->settle_timer);
    if (server->options.settled)
        TAKE_PTR(server->options.settled)(server->options.userdata);
}

static int on_slow(sd_event_source *source, uint64_t now, void *userdata) {
    log_warning("The bus has not answered yet; the sockets work meanwhile");
    settle(userdata);
    return 0;
}

static void disconnect(BusServer *server) {
    server->connection = bus_connection_free(server->connection);
    polkit_set_bus(server->options.polkit, NULL);
}

static int on_reconnect(sd_event_source *source, uint64_t now, void *userdata) {
    disconnect(userdata);
    bus_server_connect(userdata);
    return 0;
}

static void retry_later(BusServer *server, const char *cause) {
    if (server->delay == 0)
        log_warning("Cannot serve %s on the bus, and will keep trying: %s", BUS_NAME, cause);
    server->delay = MIN(MAX(server->delay * 2, RECONNECT_MIN_USEC), RECONNECT_MAX_USEC);
    (void)timer_set(server->options.services.event, &server->timer, clock_now() + server->delay, on_reconnect,
                    server);
    settle(server);
}

static int on_disconnected(sd_bus_message *message, void *userdata, sd_bus_error *error) {
    retry_later(userdata, "the bus has gone away");
    return 0;
}

static int on_name(sd_bus_message *reply, void *userdata, sd_bus_error *unused) {
    const sd_bus_error *error = sd_bus_message_get_error(reply);
    BusServer *server = userdata;
    uint32_t answer = 0;

    if (error || sd_bus_message_read(reply, "u", &answer) < 0 || answer != PRIMARY_OWNER) {
        retry_later(server, error ? error->message ?: error->name : "another process has the name");
        return 0;
    }
    if (server->delay > 0)
        log_info("Connected to the bus");
    server->delay = 0;
    settle(server);
    return 0;
}

void bus_server_connect(BusServer *server) {
    const BusServerOptions *options = &server->options;
    sd_bus *bus = NULL;

    assert(!server->connection);
    if (closer_is_jammed()) {
        retry_later(server, "too many descriptors that users have sent cannot be closed");
        return;
    }
    int r = options->system_bus ? sd_bus_open_system(&bus) : sd_bus_open_user(&bus);
    if (r >= 0)
        r = bus_connection_new(&options->services, bus, NULL, on_disconnected, server, &server->connection);
    /* The launch that has started us may come before the name does. */
    if (r >= 0 && options->system_bus)
        polkit_set_bus(options->polkit, bus);
    if (r >= 0)
        r = sd_bus_request_name_async(bus, NULL, BUS_NAME, 0, on_name, server);
    if (r >= 0 && options->settled)
        r = timer_set(options->services.event, &server->settle_timer, clock_now() + SETTLE_USEC, on_slow,
                      server);
    if (r < 0)
        retry_later(server, strerror(-r));
}

BusServer *bus_server_new(const BusServerOptions *options) {
    BusServer *server = malloc(sizeof(*server));
    if (server)
        *server = (BusServer){ .options = *options };
    return server;
}

BusServer *bus_server_free(BusServer *server) {
    if (!server)
        return NULL;
    disconnect(server);
    sd_event_source_disable_unref(server->timer);
    sd_event_source_disable_unref(server->settle_timer);
    free(server);
    return NULL;
}
