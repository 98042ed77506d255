#include "config/settings.h"

#include "base/clock.h"
#include "config/lookup.h"
#include "config/resource.h"

#define QUOTA_MAX 1000000

/* clang-format off */
#define AT(member) offsetof(Settings, member)

static const IniKey launch_keys[] = {
    { "PreloadTimeoutSec",  ini_time,           AT(preload_timeout_usec), "90", USEC_PER_MSEC },
    { "LaunchTimeoutSec",   ini_time,           AT(launch_timeout_usec), "20", USEC_PER_MSEC },
    { "ExecSpares",         ini_unsigned,       AT(exec_spares), "2", 0, 64 },
    { "StorageDirectory",   ini_path,           AT(storage_folder) },
    {},
};

static const IniKey quota_keys[] = {
    { "ConnectionsMax",     ini_unsigned,       AT(connections_max), "1024", 1, QUOTA_MAX },
    { "PendingLaunchesMax", ini_unsigned,       AT(pending_max), "512", 1, QUOTA_MAX },
    { "LargeRequestsMax",   ini_unsigned,       AT(large_requests_max), "32", 1, QUOTA_MAX },
    { "RequestBytesMax",    ini_size,           AT(request_bytes_max), "20M", 65536 },
    { "ProcessesMax",       ini_unsigned,       AT(processes_max), "4096", 1, QUOTA_MAX },
    { "ZygotesMax",         ini_unsigned,       AT(zygotes_max), "16", 1, QUOTA_MAX },
    { "MemoryMax",          resource_memory,    AT(ceiling.memory_max), "50%" },
    { "TasksMax",           resource_tasks,     AT(ceiling.tasks_max), "33%" },
    { "CPUQuota",           resource_cpu_quota, AT(ceiling.cpu_quota_usec) },
    {},
};
/* clang-format on */

const IniSection settings_sections[] = {
    { "Launch", launch_keys },
    { "Quota", quota_keys },
    { "Apps", apps_keys, offsetof(Settings, activity) },
    { "Ranks", ranks_keys, offsetof(Settings, activity) },
    {},
};

int settings_find_files(char *const *folders, char ***paths, Error *error) {
    char *path = NULL;

    /* Unlike a definition's, these drop-ins count without the main file. */
    int r = lookup_file(folders, "zygoted", ".conf", &path, error);
    if (r > 0 && strv_consume(paths, path) < 0)
        return error_set_oom(error);
    return r < 0 ? r : lookup_drop_ins(folders, "zygoted", ".conf", paths, error);
}

int settings_load(char *const *folders, Settings *ret, Error *error) {
    _cleanup_strv_ char **paths = NULL;

    int r = settings_find_files(folders, &paths, error);
    if (r < 0)
        return r;

    Settings settings = {};
    IniReader reader = { .sections = settings_sections, .object = &settings };
    r = ini_read_files(&reader, paths, error);
    if (r >= 0 && (r = activity_settings_check(&settings.activity, error)) < 0)
        r = error_set(error, r, "%s: %s", paths[0], error ? error->message : "");
    if (r < 0) {
        settings_done(&settings);
        return r;
    }
    *ret = settings;
    return 0;
}

void settings_done(Settings *settings) {
    free(settings->storage_folder);
    *settings = (Settings){};
}
