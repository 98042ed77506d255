/* Keeps the screen in step with the activity manager, and passes keys and closed windows on to it.
 *
 * Events only say that something has changed. The shell then reads the whole scene from both sides and
 * arranges it, so it catches up in the same way after either has been restarted. */
#pragma once

#include <systemd/sd-bus.h>

#include "kiosk/sway.h"

typedef struct Shell Shell;

/* The arguments must outlive the shell. The bus must be attached to the event loop, which the shell ends with
 * EXIT_FAILURE if it loses sway. */
int shell_new(sd_bus *bus, Sway *sway, Shell **ret, Error *error);
Shell *shell_free(Shell *shell);
DEFINE_CLEANUP(Shell *, shell_free)
