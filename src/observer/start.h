/* Puts the calling process under the observer. */
#pragma once

#include "base/error.h"

/* The exit status of zygote-observer where it may not trace. */
#define OBSERVER_EXIT_FORBIDDEN 3

/* The process must have one thread, and its standard streams, its control socket and its notes where
 * protocol/control.h says. It fails where tracing is forbidden. It leaves Notes.paused set. `folder` is the
 * libexec folder. */
int observer_start(const char *folder, Error *error);
