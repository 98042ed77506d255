#include "daemon/bus/server.h"

#include <assert.h>

#include "base/log.h"
#include "base/timer.h"
#include "daemon/bus/activity-api.h"
#include "daemon/bus/dispatcher.h"
#include "daemon/bus/launch-api.h"
#include "daemon/bus/log-control.h"
#include "daemon/bus/process-api.h"
#include "protocol/bus-names.h"

#define RECONNECT_MIN_USEC (100 * USEC_PER_MSEC)
#define RECONNECT_MAX_USEC (30 * USEC_PER_SEC)

struct BusServer {
    BusServerOptions options;
    sd_event_source *timer;
    uint64_t delay; /* before the next attempt; 0 while connected */

    /* These come and go together. */
    sd_bus *bus;
    BusDispatcher *dispatcher;
    LaunchApi *launch_api;
    ProcessApi *process_api;
    ActivityApi *activity_api;
};

static void disconnect(BusServer *server) {
    server->dispatcher = bus_dispatcher_free(server->dispatcher);
    server->activity_api = activity_api_free(server->activity_api);
    server->process_api = process_api_free(server->process_api);
    server->launch_api = launch_api_free(server->launch_api);
    polkit_set_bus(server->options.polkit, NULL);
    if (server->bus)
        (void)sd_bus_detach_event(server->bus);
    server->bus = sd_bus_flush_close_unref(server->bus);
}

static int on_reconnect(sd_event_source *source, uint64_t now, void *userdata) {
    disconnect(userdata);
    bus_server_connect(userdata);
    return 0;
}

static void retry_later(BusServer *server) {
    server->delay = MIN(MAX(server->delay * 2, RECONNECT_MIN_USEC), RECONNECT_MAX_USEC);
    (void)timer_set(server->options.event, &server->timer, clock_now() + server->delay, on_reconnect, server);
}

static int on_disconnected(sd_bus_message *message, void *userdata, sd_bus_error *error) {
    log_warning("The bus has gone away; waiting for it to return");
    retry_later(userdata);
    return 0;
}

static int export_all(BusServer *server) {
    const BusServerOptions *options = &server->options;

    server->dispatcher =
        bus_dispatcher_new(server->bus, options->launcher, polkit_authority(options->polkit));
    server->launch_api = launch_api_new(options->launcher, options->config_folders);
    server->process_api = process_api_new(server->bus, options->launcher);
    server->activity_api = activity_api_new(server->bus, options->launcher, options->manager);
    if (!server->dispatcher || !server->launch_api || !server->process_api || !server->activity_api)
        return -ENOMEM;

    int r = launch_api_export(server->launch_api, server->dispatcher);
    if (r >= 0)
        r = process_api_export(server->process_api, server->dispatcher);
    if (r >= 0)
        r = activity_api_export(server->activity_api, server->dispatcher);
    return r < 0 ? r : log_control_export(server->bus);
}

static int try_connect(BusServer *server) {
    int r = server->options.system_bus ? sd_bus_open_system(&server->bus) : sd_bus_open_user(&server->bus);
    if (r >= 0)
        r = export_all(server);
    if (r >= 0)
        r = sd_bus_match_signal_async(server->bus, NULL, "org.freedesktop.DBus.Local", NULL,
                                      "org.freedesktop.DBus.Local", "Disconnected", on_disconnected, NULL,
                                      server);
    if (r >= 0)
        r = sd_bus_attach_event(server->bus, server->options.event, SD_EVENT_PRIORITY_NORMAL);
    return r < 0 ? r : sd_bus_request_name(server->bus, BUS_NAME, 0);
}

void bus_server_connect(BusServer *server) {
    assert(!server->bus);

    int r = try_connect(server);
    if (r >= 0) {
        if (server->options.system_bus)
            polkit_set_bus(server->options.polkit, server->bus);
        if (server->delay > 0)
            log_info("Connected to the bus");
        server->delay = 0;
        return;
    }
    if (server->delay == 0)
        log_warning("Cannot serve %s on the bus, and will keep trying: %s", BUS_NAME,
                    r == -EEXIST ? "another process has the name" : strerror(-r));
    disconnect(server);
    retry_later(server);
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
    free(server);
    return NULL;
}
