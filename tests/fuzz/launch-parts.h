/* The lower objects of the launch path, without a keeper, so that no input can start a process. */
#pragma once

#include "launch/common/configuration.h"
#include "launch/processes/process-steps.h"

/* The program of the definitions "python", "listed" and "native". It is never opened. */
#define FUZZ_EXECUTABLE "/bin/sh"

typedef struct LaunchParts {
    sd_event *event;
    Configuration *configuration;
    ProcessTable *table;
} LaunchParts;

/* Made on first use, and kept. */
const LaunchParts *fuzz_launch_parts(void);
