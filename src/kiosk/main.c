#include <signal.h>
#include <stdio.h>
#include <systemd/sd-daemon.h>

#include "base/log.h"
#include "base/text.h"
#include "kiosk/shell.h"

#define EXIT_USAGE 2

static const char help[] = "Usage: zygote-kiosk [--user]\n"
                           "\n"
                           "Shows the activity that is in front, in the sway that SWAYSOCK names.\n"
                           "\n"
                           "      --user      follow the zygoted on the session bus\n"
                           "  -h, --help      show this help\n"
                           "      --version   show the version\n";

static int run(bool user, Error *error) {
    _cleanup_(sd_event_unrefp) sd_event *event = NULL;
    _cleanup_(sd_bus_flush_close_unrefp) sd_bus *bus = NULL;
    _cleanup_(sway_freep) Sway *sway = NULL;
    _cleanup_(shell_freep) Shell *shell = NULL;

    const char *path = getenv("SWAYSOCK");
    if (!path || !*path)
        return error_set(error, EINVAL,
                         "SWAYSOCK is not set; start zygote-kiosk.service, or run this inside sway");
    int r = sd_event_new(&event);
    if (r >= 0)
        r = sd_event_add_signal(event, NULL, SIGTERM | SD_EVENT_SIGNAL_PROCMASK, NULL, NULL);
    if (r < 0)
        return error_set_errno(error, r, "cannot set up the event loop");
    if ((r = user ? sd_bus_open_user(&bus) : sd_bus_open_system(&bus)) < 0 ||
        (r = sd_bus_attach_event(bus, event, 0)) < 0 || (r = sd_bus_set_exit_on_disconnect(bus, true)) < 0)
        return error_set_errno(error, r, "cannot connect to the %s bus", user ? "session" : "system");
    if ((r = sway_new(path, &sway, error)) < 0 || (r = shell_new(bus, sway, &shell, error)) < 0)
        return r;

    (void)sd_notify(false, "READY=1");
    r = sd_event_loop(event);
    return r < 0 ? error_set_errno(error, r, "the event loop failed") : r;
}

int main(int argc, char **argv) {
    const char *option = argc == 2 ? argv[1] : "";
    Error error;

    if (streq(option, "-h") || streq(option, "--help") || streq(option, "--version"))
        return fputs(streq(option, "--version") ? "zygote-kiosk " PROJECT_VERSION "\n" : help, stdout) < 0;
    if (argc > 1 && !streq(option, "--user")) {
        text_complain("unexpected argument \"%s\"; see zygote-kiosk --help", argv[argc - 1]);
        return EXIT_USAGE;
    }

    (void)signal(SIGPIPE, SIG_IGN);
    if (getenv("JOURNAL_STREAM"))
        log_set_target(LOG_TARGET_JOURNAL);
    int r = run(argc > 1, &error);
    if (r < 0)
        log_error("%s", error.message);
    return r < 0 ? EXIT_FAILURE : r;
}
