#include "cli/ctl/units.h"

#include "base/strv.h"
#include "cli/ctl/node.h"
#include "protocol/bus-names.h"

#define SYSTEMD "org.freedesktop.systemd1"

static char *unit_path(const char *unit) {
    char *path = NULL;
    (void)sd_bus_path_encode("/org/freedesktop/systemd1/unit", unit, &path);
    return must(path);
}

/* "" if it cannot be had. */
static char *read_text(sd_bus *bus, const char *unit, const char *interface, const char *name) {
    _cleanup_free_ char *path = unit_path(unit);
    char *text = NULL;
    (void)sd_bus_get_property_string(bus, SYSTEMD, path, interface, name, NULL, &text);
    return text ?: must(strdup(""));
}

static bool is_up_or_coming(sd_bus *bus) {
    _cleanup_free_ char *path = unit_path("zygote.service"),
                        *state = read_text(bus, "zygote.service", SYSTEMD ".Unit", "ActiveState");
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *reply = NULL;
    uint32_t job = 0;

    if (sd_bus_get_property(bus, SYSTEMD, path, SYSTEMD ".Unit", "Job", NULL, &reply, "(uo)") >= 0)
        (void)sd_bus_message_read(reply, "(uo)", &job, NULL);
    return job != 0 || !strv_contains(STRV("inactive", "failed"), state);
}

int units_report_disabled(bool user, Error *error) {
    return error_set(error, ENOTCONN, "zygoted is not running; run `systemctl%s enable --now zygote.socket`",
                     user ? " --user" : "");
}

int units_check(sd_bus *bus, bool user, const char **ret_unit, Error *error) {
    static const char *const units[] = { "zygote.socket", "zygote-apps.socket", "zygote-apps.service",
                                         "zygote.service" };

    if (sd_bus_get_name_creds(bus, BUS_NAME, 0, NULL) >= 0 || is_up_or_coming(bus))
        return 0;
    for (size_t i = 0; i < ELEMENTSOF(units); i++) {
        _cleanup_free_ char *state = read_text(bus, units[i], SYSTEMD ".Unit", "ActiveState"),
                            *load = read_text(bus, units[i], SYSTEMD ".Unit", "LoadState"),
                            *result = read_text(bus, units[i],
                                                endswith(units[i], ".socket") ? SYSTEMD ".Socket"
                                                                              : SYSTEMD ".Service",
                                                "Result");
        if (!streq(state, "failed") && streq(load, "loaded"))
            continue;
        *ret_unit = units[i];
        return error_set(error, ENOTCONN,
                         "zygoted cannot start, because %s %s (%s); see `systemctl%s status %s`", units[i],
                         streq(load, "loaded") ? "has failed" : "is not loaded",
                         streq(load, "loaded") ? result : load, user ? " --user" : "", units[i]);
    }

    /* The bus starts zygoted through this alias. */
    _cleanup_free_ char *alias = read_text(bus, "dbus-" BUS_NAME ".service", SYSTEMD ".Unit", "LoadState");
    return streq(alias, "loaded") ? 0 : units_report_disabled(user, error);
}
