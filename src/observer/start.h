/* Puts the calling process under the observer. */
#pragma once

#include "base/error.h"

/* The process must be dumpable and have one thread. Its standard streams, its control socket, its notes and
 * its warden must be where protocol/control.h says. It fails where tracing is forbidden. It leaves
 * Notes.paused set. */
int observer_start(Error *error);
