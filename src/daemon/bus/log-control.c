#include "daemon/bus/log-control.h"

#include "base/log.h"

static int get(sd_bus *bus, const char *path, const char *interface, const char *property,
               sd_bus_message *reply, void *userdata, sd_bus_error *error) {
    const char *target = log_get_target() == LOG_TARGET_JOURNAL ? "journal" : "console";
    return sd_bus_message_append(reply, "s",
                                 streq(property, "LogLevel")    ? log_level_name(log_get_level())
                                 : streq(property, "LogTarget") ? target
                                                                : "zygoted");
}

static int set(sd_bus *bus, const char *path, const char *interface, const char *property,
               sd_bus_message *value, void *userdata, sd_bus_error *error) {
    const char *text;

    int r = sd_bus_message_read(value, "s", &text);
    if (r < 0)
        return r;
    if (!bus_is_administrator(bus_gate_uid(userdata)))
        return sd_bus_error_set(error, SD_BUS_ERROR_ACCESS_DENIED, "only root may change the logging");

    if (streq(property, "LogLevel") && log_level_from_name(text) >= 0)
        log_set_level(log_level_from_name(text));
    else if (streq(property, "LogTarget") && (streq(text, "journal") || streq(text, "console")))
        log_set_target(streq(text, "journal") ? LOG_TARGET_JOURNAL : LOG_TARGET_STDERR);
    else
        return sd_bus_error_setf(error, SD_BUS_ERROR_INVALID_ARGS, "%s must be %s", property,
                                 streq(property, "LogLevel") ? "the name of a syslog level"
                                                             : "journal or console");
    return 0;
}

int log_control_export(sd_bus *bus, BusGate *gate) {
    static const sd_bus_vtable vtable[] = {
        SD_BUS_VTABLE_START(0),
        SD_BUS_WRITABLE_PROPERTY("LogLevel", "s", get, set, 0, SD_BUS_VTABLE_UNPRIVILEGED),
        SD_BUS_WRITABLE_PROPERTY("LogTarget", "s", get, set, 0, SD_BUS_VTABLE_UNPRIVILEGED),
        SD_BUS_PROPERTY("SyslogIdentifier", "s", get, 0, 0),
        SD_BUS_VTABLE_END,
    };
    return sd_bus_add_object_vtable(bus, NULL, "/org/freedesktop/LogControl1", "org.freedesktop.LogControl1",
                                    vtable, gate);
}
