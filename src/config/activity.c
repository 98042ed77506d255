#include "config/activity.h"

#include <stdio.h>
#include <sys/un.h>

#include "protocol/app.h"

#define COUNT_MAX 100000
/* Above the range for people, and well below the numbers that mean "none". */
#define UID_RANGE 1000, INT32_MAX

static int parse_score(const IniKey *key, const char *value, void *field, Error *error) {
    return value_signed(value, -1000, 1000, field, error);
}

static int parse_system_server(const IniKey *key, const char *value, void *field, Error *error) {
    ActivitySettings *settings = field;
    if (*value && (!name_is_valid(value) || strlen(value) >= sizeof(settings->system_server)))
        return error_set(error, EINVAL, "\"%.80s\" is not the name of an app", value);
    memcpy(settings->system_server, value, strlen(value) + 1);
    return 0;
}

static int parse_display_socket(const IniKey *key, const char *value, void *field, Error *error) {
    ActivitySettings *settings = field;
    _cleanup_free_ char *path = NULL;

    int r = ini_path(key, value, &path, error);
    if (r < 0)
        return r;
    if (path && strlen(path) >= sizeof((struct sockaddr_un){}.sun_path))
        return error_set(error, EINVAL, "\"%.80s...\" is too long for the path of a socket", path);
    (void)snprintf(settings->display_socket, sizeof(settings->display_socket), "%s", path ?: "");
    return 0;
}

/* clang-format off */
#define AT(member) offsetof(ActivitySettings, member)

const IniKey apps_keys[] = {
    { "AttachTimeoutSec",              ini_time,     AT(attach_usec), "10", USEC_PER_MSEC },
    { "WrappedAttachTimeoutSec",       ini_time,     AT(wrapped_attach_usec), "20min", USEC_PER_MSEC },
    { "ResumeTimeoutSec",              ini_time,     AT(resume_usec), "10", USEC_PER_MSEC },
    { "PauseTimeoutSec",               ini_time,     AT(pause_usec), "500ms", USEC_PER_MSEC },
    { "StopTimeoutSec",                ini_time,     AT(stop_usec), "11", USEC_PER_MSEC },
    { "DestroyTimeoutSec",             ini_time,     AT(destroy_usec), "10", USEC_PER_MSEC },
    { "ServiceTimeoutSec",             ini_time,     AT(service_usec), "20", USEC_PER_MSEC },
    { "BackgroundServiceTimeoutSec",   ini_time,     AT(background_service_usec), "200", USEC_PER_MSEC },
    { "BroadcastTimeoutSec",           ini_time,     AT(broadcast_usec), "10", USEC_PER_MSEC },
    { "BackgroundBroadcastTimeoutSec", ini_time,     AT(background_broadcast_usec), "60", USEC_PER_MSEC },
    { "BackupTimeoutSec",              ini_time,     AT(backup_usec), "5min", USEC_PER_MSEC },
    { "CrashWindowSec",                ini_time,     AT(crash_window_usec), "2min", USEC_PER_MSEC },
    { "RestartSec",                    ini_time,     AT(restart_usec), "1", USEC_PER_MSEC },
    { "RestartMaxSec",                 ini_time,     AT(restart_max_usec), "1min", USEC_PER_MSEC },
    { "CrashesMax",                    ini_unsigned, AT(crashes_max), "2", 1, COUNT_MAX },
    { "ExitHistoryMax",                ini_unsigned, AT(history_max), "16", 1, 1000 },
    { "AppObjectsMax",                 ini_unsigned, AT(app_objects_max), "512", 1, COUNT_MAX },
    { "AppCallsPerSecond",             ini_unsigned, AT(app_calls_per_second), "200", 1, COUNT_MAX },
    { "FirstUID",                      ini_unsigned, AT(uid_first), "70000", UID_RANGE },
    { "LastUID",                       ini_unsigned, AT(uid_last), "89999", UID_RANGE },
    { "FirstIsolatedUID",              ini_unsigned, AT(isolated_uid_first), "90000", UID_RANGE },
    { "LastIsolatedUID",               ini_unsigned, AT(isolated_uid_last), "99999", UID_RANGE },
    { "SystemServer",                  parse_system_server },
    { "DisplaySocket",                 parse_display_socket },
    {},
};

#define RANK_KEYS(name, rank, score, weight)                                  \
    { name "OOMScoreAdjust", parse_score,  AT(oom_score_adjust[rank]), score }, \
    { name "CPUWeight",      ini_unsigned, AT(cpu_weight[rank]), weight, 1, 10000 }

const IniKey ranks_keys[] = {
    RANK_KEYS("Persistent",  RANK_PERSISTENT,  "-800", "200"),
    RANK_KEYS("Foreground",  RANK_FOREGROUND,  "0", "400"),
    RANK_KEYS("Visible",     RANK_VISIBLE,     "100", "200"),
    RANK_KEYS("Perceptible", RANK_PERCEPTIBLE, "200", "100"),
    RANK_KEYS("Backup",      RANK_BACKUP,      "300", "50"),
    RANK_KEYS("Service",     RANK_SERVICE,     "500", "50"),
    RANK_KEYS("Home",        RANK_HOME,        "600", "25"),
    RANK_KEYS("Previous",    RANK_PREVIOUS,    "700", "25"),
    RANK_KEYS("Cached",      RANK_CACHED,      "900", "10"),
    { "BoostCPUWeight",                ini_unsigned, AT(boost_weight), "1000", 1, 10000 },
    { "BoostSec",                      ini_time,     AT(boost_usec), "500ms" },
    { "CachedProcessesMax",            ini_unsigned, AT(cached_max), "64", 0, COUNT_MAX },
    { "FreezeSec",                     ini_time,     AT(freeze_usec), "10" },
    { "PressureStallSec",              ini_time,     AT(pressure_stall_usec), "300ms", USEC_PER_MSEC },
    { "PressureCalmSec",               ini_time,     AT(pressure_calm_usec), "30", USEC_PER_MSEC },
    {},
};
/* clang-format on */

int activity_settings_check(const ActivitySettings *settings, Error *error) {
    if (settings->uid_first > settings->uid_last ||
        settings->isolated_uid_first > settings->isolated_uid_last)
        return error_set(error, EINVAL, "a range of uids in [Apps] ends before it begins");
    if (settings->uid_first <= settings->isolated_uid_last &&
        settings->isolated_uid_first <= settings->uid_last)
        return error_set(error, EINVAL,
                         "FirstUID= to LastUID= overlaps FirstIsolatedUID= to LastIsolatedUID=");
    if (settings->pressure_stall_usec != USEC_INFINITY &&
        settings->pressure_stall_usec > PRESSURE_WINDOW_USEC)
        return error_set(error, EINVAL,
                         "PressureStallSec= is counted within 2 s; write less, or infinity for never");
    return 0;
}
