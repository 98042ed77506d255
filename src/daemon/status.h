/* Keeps the line that `systemctl status` shows up to date. It observes the launcher, and owns only a timer.
 */
#pragma once

#include "launch/launcher.h"

typedef struct StatusLine StatusLine;

/* Returns NULL if out of memory. */
StatusLine *status_line_new(sd_event *event, Launcher *launcher);
StatusLine *status_line_free(StatusLine *status);
