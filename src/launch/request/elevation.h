/* polkit is shown a command, a directory, ids and sandbox keys. If the program is to have authority that its
 * caller lacks, nothing else of the caller's may decide what it does. pkexec(1) has the same rule. No state.
 */
#pragma once

#include "launch/request/spec.h"

/* Takes all else out of the request, and forgets what was decided from it. The launch must then start again
 * with the search for its target. */
int elevation_strip(LaunchSpec *spec, Error *error);
