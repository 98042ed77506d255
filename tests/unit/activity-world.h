/* Plays the daemon and the apps for the activity manager's model, and checks its invariants after each step.
 */
#pragma once

#include "activity/model/model.h"

typedef struct World {
    Model model;
    uint32_t last_pid;
    Hashmap known; /* what each activity's last Change said, and which instances the apps have */
    Buffer log;    /* "COMMAND NAME" for each command that an app has obeyed, with commas between */
    unsigned seed; /* for messages */
    Buffer apps;   /* as they were stored at apps_changes */
    uint64_t apps_changes;
} World;

void world_init(World *world);
void world_done(World *world);

/* Takes the components, which end with one without a name. */
Manifest *manifest_of(AppType type, const Component *components);
void world_install(World *world, const char *name, Manifest *manifest);

void world_settle(World *world);
void world_pass(World *world, uint64_t usec);
/* Lets the process take its next step. Tells whether it had one. */
bool world_step(World *world, AppProcess *process);
/* Until nothing is left to do at this time. */
void world_run(World *world);
void world_end(World *world, AppProcess *process, ExitReason reason);
/* Writes the state out and reads it back, as a restart of the daemon does. */
void world_restart(World *world);

/* The call is answered if the request fails. It stays until the world ends or restarts. */
Call *world_ask(World *world, RequestFunction function, Request request);
/* The same, and runs. */
Call *world_do(World *world, RequestFunction function, const char *target);

/* One that is not ending, or NULL. */
AppProcess *world_process(World *world, const char *name);
/* Valid until the next call. */
const char *world_take_log(World *world);
