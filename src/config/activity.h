/* The activity manager's part of zygoted.conf. See zygoted.conf(5). */
#pragma once

#include "base/clock.h"
#include "config/ini.h"

/* The shortest for which every kernel lets any user watch for pressure. */
#define PRESSURE_WINDOW_USEC (2 * USEC_PER_SEC)

/* Most important first. */
typedef enum Rank {
    RANK_PERSISTENT,
    RANK_FOREGROUND,
    RANK_VISIBLE,
    RANK_PERCEPTIBLE,
    RANK_BACKUP,
    RANK_SERVICE,
    RANK_HOME,
    RANK_PREVIOUS,
    RANK_CACHED,
    N_RANKS,
} Rank;

typedef struct ActivitySettings {
    uint64_t attach_usec, resume_usec, pause_usec, stop_usec, destroy_usec;
    uint64_t service_usec, background_service_usec, broadcast_usec, background_broadcast_usec, backup_usec;
    uint64_t crash_window_usec, restart_usec, restart_max_usec;
    uint64_t freeze_usec, boost_usec;
    uint64_t pressure_stall_usec, pressure_calm_usec;
    unsigned crashes_max, cached_max, history_max;
    unsigned app_objects_max, app_calls_per_second;
    unsigned uid_first, uid_last, isolated_uid_first, isolated_uid_last;
    int32_t oom_score_adjust[N_RANKS];
    unsigned cpu_weight[N_RANKS], boost_weight;
    uint64_t wrapped_attach_usec;
    /* These may be empty. They are no pointers, since the whole is copied by value. */
    char system_server[256];
    char display_socket[256];
} ActivitySettings;

/* The sections [Apps] and [Ranks], both of which fill an ActivitySettings. */
extern const IniKey apps_keys[], ranks_keys[];

int activity_settings_check(const ActivitySettings *settings, Error *error);
