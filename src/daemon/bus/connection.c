#include "daemon/bus/connection.h"

#include "daemon/bus/activity-api.h"
#include "daemon/bus/dispatcher.h"
#include "daemon/bus/launch-api.h"
#include "daemon/bus/log-control.h"
#include "daemon/bus/process-api.h"

struct BusConnection {
    sd_bus *bus;
    BusGate *gate;
    BusDispatcher *dispatcher;
    LaunchApi *launch_api;
    ProcessApi *process_api;
    ActivityApi *activity_api;
};

BusConnection *bus_connection_free(BusConnection *connection) {
    if (!connection)
        return NULL;

    bus_dispatcher_free(connection->dispatcher);
    activity_api_free(connection->activity_api);
    process_api_free(connection->process_api);
    launch_api_free(connection->launch_api);
    bus_gate_free(connection->gate);
    /* Without a flush, which would wait for the other side. What it could take has been written. */
    (void)sd_bus_detach_event(connection->bus);
    sd_bus_close_unref(connection->bus);
    free(connection);
    return NULL;
}

static int export_all(BusConnection *connection, const BusServices *services) {
    sd_bus *bus = connection->bus;
    BusGate *gate = connection->gate;

    BusDispatcher *dispatcher = connection->dispatcher =
        bus_dispatcher_new(bus, gate, services->launcher, services->authority);
    connection->launch_api = launch_api_new(gate, services->launcher, services->config_folders);
    connection->process_api = process_api_new(bus, gate, services->launcher);
    connection->activity_api = activity_api_new(bus, services->launcher, services->manager);
    if (!dispatcher || !connection->launch_api || !connection->process_api || !connection->activity_api)
        return -ENOMEM;

    int r = launch_api_export(connection->launch_api, dispatcher);
    if (r >= 0)
        r = process_api_export(connection->process_api, dispatcher);
    if (r >= 0)
        r = activity_api_export(connection->activity_api, dispatcher);
    return r < 0 ? r : log_control_export(bus, gate);
}

int bus_connection_new(const BusServices *services, sd_bus *bus, const Caller *peer,
                       sd_bus_message_handler_t closed, void *userdata, BusConnection **ret) {
    BusConnection *connection = malloc(sizeof(*connection));
    if (!connection) {
        sd_bus_close_unref(bus);
        return -ENOMEM;
    }
    *connection = (BusConnection){ .bus = bus };

    /* Else the end of the event loop would flush it. */
    int r = sd_bus_set_close_on_exit(bus, false);
    if (r >= 0)
        r = sd_bus_attach_event(bus, services->event, SD_EVENT_PRIORITY_NORMAL);
    if (r >= 0)
        r = bus_gate_new(bus, peer, &connection->gate);
    if (r >= 0)
        r = export_all(connection, services);
    if (r >= 0)
        r = sd_bus_match_signal_async(bus, NULL, "org.freedesktop.DBus.Local", NULL,
                                      "org.freedesktop.DBus.Local", "Disconnected", closed, NULL, userdata);
    if (r < 0) {
        bus_connection_free(connection);
        return r;
    }
    *ret = connection;
    return 0;
}
