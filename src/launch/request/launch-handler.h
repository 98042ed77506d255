/* How the starter of a launch learns its result, or cancels it. */
#pragma once

#include "config/definition.h"
#include "launch/processes/process.h"

typedef struct Launch Launch;

/* Exactly one of these is called, and never from within launch_start(). The Launch is gone when it returns.
 */
typedef struct LaunchHandler {
    /* Every step of specialization has succeeded. `report` is valid during the call. Under a wrapper,
     * `process` is the wrapper, and the report has the pid of the program within. */
    void (*started)(void *userdata, Process *process, const RunStarted *report);
    /* None of the program has run. -ERESTART tells that zygoted is stopping, and the next one can be asked.
     * An error with the name "Confined" or "Outage" allows a caller that stands in for a direct run to be
     * one. */
    void (*failed)(void *userdata, int code, const Error *error);
    /* In place of `started`, for only_preload. `waited` tells that the zygote was not ready beforehand. */
    void (*preloaded)(void *userdata, Process *zygote, const Definition *definition, bool waited);
} LaunchHandler;

/* No callback follows, and the program is killed if it is already under way. Accepts NULL and returns NULL.
 */
Launch *launch_cancel(Launch *launch);
