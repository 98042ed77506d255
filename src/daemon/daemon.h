/* zygoted as a whole. The daemon owns the event loop, the launcher, the activity manager and the three
 * servers. It creates them in order and hands each what it needs. None of them knows the daemon. */
#pragma once

#include "base/error.h"

typedef struct Daemon Daemon;

/* The command line. Each string may be NULL. */
typedef struct DaemonOptions {
    bool per_user;
    const char *standalone_folder; /* excludes per_user */
    const char *config_folder;
    const char *cgroup; /* for a standalone instance */
    bool session;       /* a standalone instance for `zygotectl run-session` */
} DaemonOptions;

int daemon_new(const DaemonOptions *options, Daemon **ret, Error *error);
Daemon *daemon_free(Daemon *daemon);
DEFINE_CLEANUP(Daemon *, daemon_free)

/* Runs until it is told to stop, and returns an exit status. */
int daemon_run(Daemon *daemon, Error *error);
