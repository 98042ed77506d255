/* zygoted.conf. See zygoted.conf(5). */
#pragma once

#include "config/activity.h"
#include "config/sandbox.h"

typedef struct Settings {
    /* [Launch] */
    uint64_t preload_timeout_usec; /* PreloadTimeoutSec=90 */
    uint64_t launch_timeout_usec;  /* LaunchTimeoutSec=20: for a request to arrive, and a spare to answer */
    unsigned exec_spares;          /* ExecSpares=2 */
    char *storage_folder;          /* StorageDirectory=; NULL for "storage" in the state folder */

    /* [Quota], each per user. Root is bound by ZygotesMax= alone. */
    unsigned connections_max;    /* ConnectionsMax=1024 */
    unsigned pending_max;        /* PendingLaunchesMax=512 */
    unsigned large_requests_max; /* LargeRequestsMax=32 */
    uint64_t request_bytes_max;  /* RequestBytesMax=20M */
    unsigned processes_max;      /* ProcessesMax=4096 */
    unsigned zygotes_max;        /* ZygotesMax=16 */
    CgroupLimits ceiling;        /* MemoryMax=50%, TasksMax=33%, CPUQuota= */

    ActivitySettings activity; /* [Apps] and [Ranks] */
} Settings;

extern const IniSection settings_sections[];

/* Appends zygoted.conf and its drop-ins, as far as they exist. */
int settings_find_files(char *const *folders, char ***paths, Error *error);

/* Reads zygoted.conf and its drop-ins from `folders`, most important first. Without any, returns the
 * defaults.
 */
int settings_load(char *const *folders, Settings *ret, Error *error);
void settings_done(Settings *settings);
