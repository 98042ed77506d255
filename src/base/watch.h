/* Notices when files that were loaded are no longer what a new process would load.
 *
 * The kernel queues an inotify event before the call that changes a file returns. So if the queue is empty
 * after a request has come, what was loaded is current, however many files that is. For a zygote, zygoted
 * holds a copy of the descriptor and only polls it; when there are events, it asks the zygote to read them.
 */
#pragma once

#include "base/error.h"

typedef struct Watch Watch;

typedef enum WatchKind {
    WATCH_FILE,   /* its content, or its absence, and each folder and symlink on the way to it */
    WATCH_SEARCH, /* and, in a folder, new names that could be code */
    WATCH_NAMES,  /* and, in a folder, any name that comes or goes */
    WATCH_CONFIG, /* and, in a folder and its drop-in folders, any change to a configuration file */
    WATCH_TREE,   /* and, in a folder, any change at any depth */
} WatchKind;

int watch_new(Watch **ret, Error *error);
Watch *watch_free(Watch *watch);
/* Forgets all paths and changes. */
void watch_clear(Watch *watch);
/* For a spare: closes the descriptor, and leaves the memory alone so that it stays shared. */
void watch_close(Watch *watch);

/* Returns WATCH_UNRELIABLE if a change may cause no event: on NFS or FUSE, say, or without read access. */
#define WATCH_UNRELIABLE 1
int watch_add(Watch *watch, const char *path, WatchKind kind, Error *error);
int watch_fd(const Watch *watch);

/* Returns a path that has changed since it was added, or NULL. */
const char *watch_read(Watch *watch);

/* Whether a name matters to WATCH_SEARCH. */
bool watch_name_may_be_code(const char *name, bool is_folder);
