#include "activity/access.h"

#include <unistd.h>

#include "base/text.h"

#define KIOSK_SOCKET "/run/zygote-kiosk/wayland-1"
#define BUS_DAEMON "/usr/bin/dbus-daemon"

/* Where a user's own zygoted finds that user's compositor and sound server. */
static const char *login_folder(void) {
    return geteuid() != 0 ? getenv("XDG_RUNTIME_DIR") : NULL;
}

char *access_display_socket(const ActivitySettings *settings) {
    const char *name = getenv("WAYLAND_DISPLAY") ?: "wayland-0";

    if (*settings->display_socket)
        return strdup(settings->display_socket);
    if (*name == '/')
        return strdup(name);
    return login_folder() ? text_format("%s/%s", login_folder(), name) : strdup(KIOSK_SOCKET);
}

/* The group "video" is not among these, since it also opens cameras and the screen itself. */
int access_list_groups(const Manifest *manifest, char ***groups) {
    int r = manifest->display ? strv_add(groups, "zygote-display") : 0;
    if (r >= 0 && manifest->gpu)
        r = strv_add(groups, "render");
    if (r >= 0 && manifest->sound)
        r = strv_extend(groups, STRV("audio", "pipewire", "pulse-access"));
    return r;
}

static int add_display(const ActivitySettings *settings, char ***environment) {
    _cleanup_free_ char *path = access_display_socket(settings);
    if (!path)
        return -ENOMEM;
    /* Qt 5 uses the second variable. */
    return env_set(environment, "WAYLAND_DISPLAY", path)
               ?: env_set(environment, "XDG_SESSION_TYPE", "wayland");
}

/* The clients of a system-wide server find it by themselves. */
static int add_sound(char ***environment) {
    if (!login_folder())
        return 0;
    return env_set(environment, "PIPEWIRE_RUNTIME_DIR", login_folder())
               ?: strv_addf(environment, "PULSE_SERVER=unix:%s/pulse/native", login_folder());
}

/* A bus that apps shared would let each act for the others, and would start services outside the sandbox. */
static int add_session_bus(LaunchRequest *request) {
    _cleanup_(buffer_done) Buffer address = {};

    buffer_printf(&address, "unix:path=");
    for (const char *at = request->runtime_folder; *at; at++)
        buffer_printf(&address, strchr(TEXT_ALPHANUMERIC "-_/.", *at) ? "%c" : "%%%02x", (unsigned char)*at);
    buffer_printf(&address, "/bus");
    if (address.failed)
        return -ENOMEM;
    return env_set(&request->run.envp, "DBUS_SESSION_BUS_ADDRESS", address.data)
               ?: strv_extend(&request->prelude,
                              STRV(BUS_DAEMON, "--session", "--fork", "--address", address.data));
}

int access_add_to_request(const Manifest *manifest, const ActivitySettings *settings,
                          LaunchRequest *request) {
    int r = manifest->display ? add_display(settings, &request->run.envp) : 0;
    if (r >= 0 && manifest->sound)
        r = add_sound(&request->run.envp);
    if (r >= 0 && manifest->session_bus)
        r = add_session_bus(request);
    return r;
}
