/* Finds the ids that an app runs with, and creates its data folder. That waits for the disk and for NSS, so
 * the queue owns a thread. It also owns the list of uids (uids.h), which only that thread touches. */
#pragma once

#include <systemd/sd-event.h>

#include "activity/model/model.h"

typedef struct SetupQueue SetupQueue;
typedef struct SetupJob SetupJob;

/* Valid during the handler. */
typedef struct AppSetup {
    uint32_t uid, gid;
    const char *folder; /* NULL for an isolated process */
    /* The manifest's, with the app's ids and no other app's data in view. May be changed or taken. */
    Sandbox *sandbox;
} AppSetup;

/* Called from the event loop, and ends the job. `setup` is NULL after a failure. */
typedef void (*SetupHandler)(void *userdata, AppSetup *setup, int code, const Error *error);

/* The folders must outlive the queue. `userdb_folder` may be NULL. */
int setup_queue_new(sd_event *event, const char *state_folder, const char *apps_folder,
                    const char *userdb_folder, SetupQueue **ret);
/* Waits for the jobs, and calls the handlers of those that were not cancelled. */
SetupQueue *setup_queue_free(SetupQueue *queue);

/* Copies what it needs from the model and the app. `ret` may be NULL. */
int setup_queue_submit(SetupQueue *queue, const Model *model, const App *app, bool isolated,
                       SetupHandler handler, void *userdata, SetupJob **ret);
/* The work goes on, but the handler is not called. Accepts NULL, and returns NULL. */
SetupJob *setup_job_cancel(SetupJob *job);
