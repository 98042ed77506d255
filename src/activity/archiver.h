/* Backup and restore for an app without an agent. The app chooses what is in its data folder, so root never
 * walks it: tar does, as the app's user and within the app's mounts.
 *
 * A restore unpacks into a folder beside the real one, and swaps the two only once all of it is on the disk.
 * The archive is compressed because tar alone does not notice one that is cut off between two files.
 *
 * The archiver owns the transfers that are under way, and the processes that they run. */
#pragma once

#include "activity/setup-queue.h"
#include "launch/launcher.h"

typedef struct Archiver Archiver;

/* Whatever the members point to must outlive the archiver. */
typedef struct ArchiverOptions {
    sd_event *event;
    Launcher *launcher;
    Model *model;
    SetupQueue *setup;
    const char *apps_folder;

    /* A transfer has ended, and its call has the answer. */
    void (*changed)(void *userdata);
    void *userdata;
} ArchiverOptions;

/* Returns NULL if out of memory. */
Archiver *archiver_new(const ArchiverOptions *options);
/* Kills the transfers, and leaves their calls unanswered. */
Archiver *archiver_free(Archiver *archiver);

/* Both answer `call` later, unless they fail. Both take ownership of `fd`, even when they fail. A restore
 * stops the app.
 */
int archiver_back_up(Archiver *archiver, App *app, int fd, Call *call, Error *error);
int archiver_restore(Archiver *archiver, App *app, int fd, Call *call, Error *error);
