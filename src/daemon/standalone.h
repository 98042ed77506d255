/* What systemd does for us otherwise: a folder of our own, a cgroup of our own, and the keeper. */
#pragma once

#include "base/error.h"

typedef struct Standalone Standalone;

/* Makes `folder` if need be, and locks it. `cgroup` is the folder to make ours in, or NULL for the one we are
 * in. A session makes no cgroup, and removes `folder` in the end. */
int standalone_new(const char *folder, const char *cgroup, bool is_session, Standalone **ret, Error *error);
/* The keeper's socket must be closed: this waits for it, and for all that it started, to end. */
Standalone *standalone_free(Standalone *standalone);

/* Absolute. */
const char *standalone_folder(const Standalone *standalone);

/* Returns a socket that is connected to a new keeper. */
int standalone_start_keeper(Standalone *standalone, const char *libexec_folder, Error *error);
