/* Runs a command once, as it is, and sees what it loads. */
#pragma once

#include "cli/ctl/learn/imports.h"
#include "runtime/runtime.h"

typedef struct Observation {
    const Runtime *runtime;
    LearnCommand command;

    Imports imports;
    int status; /* as from waitpid() */
    bool left_daemon;
    /* Neither counts the time that observing took. */
    uint64_t total_usec, startup_usec;
    uint64_t ending_usec; /* what finalizing the modules took */
} Observation;

void observation_done(Observation *observation);

/* Fails if the command cannot be learnt. The observation starts zeroed. */
int observation_prepare(Observation *observation, const Target *target, char *const *argv, Error *error);
/* The descriptors are as in a Command. */
int observation_run(Observation *observation, int output_fd, int error_fd, Error *error);
