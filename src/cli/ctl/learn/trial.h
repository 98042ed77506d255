/* Tries a definition that learn has written. The zygote decides what can be preloaded. */
#pragma once

#include "cli/ctl/learn/files.h"

typedef struct Trial {
    bool user;         /* with the per-user instance */
    char *const *argv; /* the command */
    Files *files;
    Imports *imports;
    const Target *target;
} Trial;

/* Writes the files under `name`, and leaves out what the zygote refuses until it loads. The command does not
 * run. Returns how long a launch takes without it. */
int trial_prove(const Trial *trial, const char *name, uint64_t *ret_usec, Error *error);
/* Waits until the zygote of that name is ready. */
int trial_warm(const Trial *trial, const char *name, Error *error);

/* What the command did when it was observed. */
typedef struct Outcome {
    int status;
    int output_fd, error_fd;
} Outcome;

/* Runs the command, forked, and adds a text to `differences` for each way in which it ends otherwise. */
int trial_verify(const Trial *trial, const Outcome *first, Node *differences, uint64_t *ret_usec,
                 Error *error);
