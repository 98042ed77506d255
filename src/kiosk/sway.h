/* The connection to sway's control socket; see sway-ipc(7). It owns two sockets, since replies and events
 * would mix on one. Requests wait for their reply. sway hangs up rather than queue more than 4 MiB, so a lost
 * socket is connected again. */
#pragma once

#include "base/error.h"
#include "kiosk/scene.h"

typedef struct Sway Sway;

/* `path` must outlive the object. */
int sway_new(const char *path, Sway **ret, Error *error);
Sway *sway_free(Sway *sway);
DEFINE_CLEANUP(Sway *, sway_free)

/* Readable when there is an event. sway_read_event() may replace it. */
int sway_event_fd(const Sway *sway);
/* Returns 1 if windows or workspaces have changed. For a key that is bound to "nop zygote WORD", it sets
 * *ret_word, which the caller frees. */
int sway_read_event(Sway *sway, char **ret_word, Error *error);

/* Fills in the windows, but not their owners, and the workspace. Fails with -E2BIG if sway still runs but
 * cannot list them. */
int sway_read_scene(Sway *sway, Scene *scene, Error *error);
/* A command that fails is no error, since its window may just have closed. */
int sway_run(Sway *sway, const char *commands, Error *error);
