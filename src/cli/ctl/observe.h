/* Runs a command once, as it is, and sees what it loads. */
#pragma once

#include "cli/ctl/imports.h"
#include "cli/ctl/node.h"
#include "runtime/runtime.h"

typedef struct Observation {
    const Runtime *runtime;
    char *script; /* for Programs=, or NULL */
    Imports imports;
    Node *left_out; /* a list of texts */
    int status;     /* as from waitpid() */
    uint64_t total_usec, startup_usec;
} Observation;

void observation_done(Observation *observation);

/* With `quiet`, the command's stdout goes to stderr. The observation starts zeroed. */
int observe(const Target *target, char *const *argv, bool quiet, Observation *observation, Error *error);

/* Starts a program with `fd`, unless that is -1, as its descriptor `number`. Gives its pid. */
int start_program(const char *path, char *const *argv, char *const *envp, int fd, int number, bool quiet);
int await_program(pid_t pid);
