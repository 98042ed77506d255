/* A check of a caller that is under way, as whoever asked for it sees it. See confinement.h. */
#pragma once

#include "base/error.h"

typedef struct CallerCheck CallerCheck;

/* Comes from the event loop, and ends the check. The error has the name "Confined" for a caller that this
 * service confined, or that has less freedom than the keeper. */
typedef void (*CallerCheckCallback)(void *userdata, int code, const Error *error);

CallerCheck *caller_check_cancel(CallerCheck *check);
