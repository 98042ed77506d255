/* The uid of each app. One that has been given out is never given again, since the app's files may be
 * anywhere.
 *
 * The list is kept twice, and the owners of the data folders are a third record, so no one damaged file loses
 * an assignment. These functions wait for the disk and for NSS: they are for a worker's thread. */
#pragma once

#include "base/error.h"
#include "config/activity.h"

typedef struct Uids {
    const char *state_folder, *apps_folder;
    const char *userdb_folder; /* where systemd looks for user records; or NULL */

    bool loaded;
    char **apps;
    uint32_t *numbers; /* one for each of `apps` */
    size_t n_numbers;
    uint32_t last_isolated;
    char **complaints; /* for the caller to take and log */
} Uids;

void uids_done(Uids *uids);

/* Returns the app's uid. A new one is on the disk by then. */
int uids_obtain(Uids *uids, const ActivitySettings *settings, const char *app, uint32_t *ret, Error *error);

/* Cycles through the range, and skips those in `busy`. */
int uids_obtain_isolated(Uids *uids, const ActivitySettings *settings, const uint32_t *busy, size_t n_busy,
                         uint32_t *ret, Error *error);
