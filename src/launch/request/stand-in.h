/* What becomes of a failed launch that stands in for a direct run, as that of a shim does. */
#pragma once

#include "launch/request/spec.h"
#include "launch/zygotes/tally.h"

/* Names the error "Outage" if the client may run the program itself: the service has failed rather than
 * refused, and nothing has asked for a sandbox. Counts each launch that the client will run itself. */
void stand_in_consider(const LaunchSpec *spec, Configuration *configuration, Tally *tally, int code,
                       Error *error);
