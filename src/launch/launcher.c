#include "launch/launcher.h"

#include <unistd.h>

#include "launch/request/confinement.h"
#include "launch/request/launch.h"
#include "launch/zygotes/eager.h"

/* Each object uses only those that stand before it, and reports through the handlers below. */
struct Launcher {
    LauncherOptions options;
    List observers;
    Hashmap without_spares; /* a set of uids */

    Worker *lookups;
    Configuration *configuration;
    Quotas *quotas;
    Watchdog *watchdog;
    ProcessTable *table;
    Keeper *keeper;
    ZygoteSet *zygotes;
    Launches *launches;
};

#define NOTIFY(launcher, callback, ...)                                                                      \
    LIST_FOREACH(LauncherObserver, observer, &((Launcher *)(launcher))->observers, link)                     \
        if (observer->callback)                                                                              \
    observer->callback(observer, ##__VA_ARGS__)

static void start_eager_zygotes(const Launcher *launcher) {
    if (keeper_is_ready(launcher->keeper))
        eager_zygotes_start(launcher->zygotes, configuration_definitions(launcher->configuration),
                            keeper_info(launcher->keeper), launcher->lookups);
}

static void on_settings_loaded(void *userdata) {
    const Launcher *launcher = userdata;
    keeper_apply_settings(launcher->keeper);
}

static void on_definitions_loaded(void *userdata) {
    const Launcher *launcher = userdata;
    zygote_set_update(launcher->zygotes);
}

static void on_reloaded(void *userdata) {
    start_eager_zygotes(userdata);
    NOTIFY(userdata, reloaded);
}

static void on_program_started(void *userdata, Process *process) {
    NOTIFY(userdata, started, process);
}

static void on_program_changed(void *userdata, Process *process) {
    NOTIFY(userdata, changed, process);
}

static void on_program_ended(void *userdata, Process *process, const ProcessExit *exit) {
    NOTIFY(userdata, ended, process, exit);
}

static void on_leftovers_killed(void *userdata, Process *process, const char *description) {
    NOTIFY(userdata, leftovers_killed, process, description);
}

static void on_late(void *userdata) {
    const Launcher *launcher = userdata;
    process_rouse_all(launcher->table);
}

static int connect_keeper(void *userdata, Error *error) {
    const Launcher *launcher = userdata;
    return launcher->options.connect_keeper(launcher->options.userdata, error);
}

static void on_keeper_ready(void *userdata, bool is_first) {
    Launcher *launcher = userdata;

    if (is_first) {
        NOTIFY(launcher, ready);
    }
    start_eager_zygotes(launcher);
    launches_resume(launcher->launches);
}

static void on_keeper_ending(void *userdata) {
    const Launcher *launcher = userdata;
    zygote_set_retire_all(launcher->zygotes, "the keeper has ended");
}

static void on_keeper_ended(void *userdata) {
    Launcher *launcher = userdata;

    NOTIFY(launcher, keeper_lost);
    launches_resume(launcher->launches);
}

static int assemble(Launcher *launcher, sd_event *event) {
    static const ProcessTableHandler table_handler = { on_program_started, on_program_changed,
                                                       on_program_ended, on_leftovers_killed };
    static const KeeperHandler keeper_handler = { connect_keeper, on_keeper_ready, on_keeper_ending,
                                                  on_keeper_ended };
    const LauncherOptions *options = &launcher->options;
    const Settings *settings = launcher_settings(launcher);

    int r = worker_new(event, &launcher->lookups);
    if (r >= 0)
        r = watchdog_new(event, settings, on_late, launcher, &launcher->watchdog);
    if (r < 0)
        return r;
    if (!(launcher->quotas = quotas_new(settings)) ||
        !(launcher->table = process_table_new(&(ProcessTableOptions){ event, options->record_folder, settings,
                                                                      launcher->quotas, &table_handler,
                                                                      launcher, launcher->watchdog })) ||
        !(launcher->keeper =
              keeper_new(launcher->table, settings, &launcher->without_spares, &keeper_handler, launcher)) ||
        !(launcher->zygotes = zygote_set_new(launcher->table, launcher->configuration, launcher->keeper,
                                             &launcher->without_spares)))
        return -ENOMEM;

    launcher->launches = launches_new(&(LaunchesOptions){
        .configuration = launcher->configuration,
        .quotas = launcher->quotas,
        .table = launcher->table,
        .keeper = launcher->keeper,
        .zygotes = launcher->zygotes,
        .lookups = launcher->lookups,
        .authority = options->authority,
        .access_group = options->access_group,
        .has_journal = options->has_journal,
    });
    return launcher->launches ? launcher_reload(launcher) : -ENOMEM;
}

int launcher_new(sd_event *event, const LauncherOptions *options, Launcher **ret, Error *error) {
    static const ConfigurationHandler handler = { on_settings_loaded, on_definitions_loaded, on_reloaded };
    const Folders folders = { options->config_folders, options->vendor_folder, options->state_folder,
                              options->libexec_folder };

    Launcher *launcher = malloc(sizeof(*launcher));
    if (!launcher)
        return error_set_oom(error);
    *launcher = (Launcher){ .options = *options };

    int r = configuration_new(event, &folders, &handler, launcher, &launcher->configuration, error);
    if (r >= 0 && (r = assemble(launcher, event)) < 0)
        r = error_set_errno(error, r, "cannot set up the launcher");
    if (r >= 0)
        r = keeper_connect(launcher->keeper, error);
    if (r < 0) {
        launcher_free(launcher);
        return r;
    }
    *ret = launcher;
    return 0;
}

void launcher_leave(Launcher *launcher) {
    launches_leave(launcher->launches);
}

Launcher *launcher_free(Launcher *launcher) {
    if (!launcher)
        return NULL;

    worker_free(launcher->lookups);
    zygote_set_free(launcher->zygotes);
    if (launcher->keeper && launcher->options.record_folder)
        keeper_leave(launcher->keeper);
    keeper_free(launcher->keeper);
    process_release_all(launcher->table);
    process_table_free(launcher->table);
    /* After the programs, to log their last output. */
    launches_free(launcher->launches);
    watchdog_free(launcher->watchdog);
    quotas_free(launcher->quotas);
    configuration_free(launcher->configuration);
    hashmap_done(&launcher->without_spares);
    free(launcher);
    return NULL;
}

int launcher_reload(Launcher *launcher) {
    return configuration_reload(launcher->configuration);
}

int launcher_refresh(Launcher *launcher) {
    return configuration_refresh(launcher->configuration);
}

char *const *launcher_problems(Launcher *launcher) {
    return configuration_problems(launcher->configuration);
}

void launcher_censor(const Launcher *launcher, uid_t viewer, char *text) {
    configuration_censor(launcher->configuration, viewer, text);
}

void launcher_add_problem(Launcher *launcher, int code, const char *problem) {
    configuration_add_problem(launcher->configuration, code, problem);
}

const Settings *launcher_settings(const Launcher *launcher) {
    return configuration_settings(launcher->configuration);
}

const LauncherOptions *launcher_options(const Launcher *launcher) {
    return &launcher->options;
}

Quotas *launcher_quotas(const Launcher *launcher) {
    return launcher->quotas;
}

void launcher_observe(Launcher *launcher, LauncherObserver *observer) {
    list_append(&launcher->observers, &observer->link);
}

Process *launcher_next_process(Launcher *launcher, Process *previous) {
    return process_table_next(launcher->table, previous);
}

Process *launcher_find_process(Launcher *launcher, uint64_t serial) {
    return process_table_find_serial(launcher->table, serial);
}

Process *launcher_find_pid(Launcher *launcher, pid_t pid) {
    return process_table_find_pid(launcher->table, pid);
}

void launcher_list_busy(const Launcher *launcher, Buffer *pids) {
    process_table_list_busy(launcher->table, pids);
}

int launcher_list_zygotes(Launcher *launcher, uid_t viewer, ZygoteVisitor visit, void *userdata) {
    bool sees_all = viewer == 0 || viewer == geteuid();
    (void)launcher_refresh(launcher);
    return zygote_set_list(launcher->zygotes, sees_all ? NULL : &viewer, visit, userdata);
}

int launcher_stop_zygotes(Launcher *launcher, const char *name, bool replace, Error *error) {
    if (launcher_refresh(launcher) < 0)
        return error_set_oom(error);
    if (!definitions_find(configuration_definitions(launcher->configuration), name))
        return error_set(error, EINVAL, "there is no definition \"%s\" (no file %s.zygote)", name, name);
    zygote_set_stop(launcher->zygotes, name, replace);
    if (replace)
        start_eager_zygotes(launcher);
    return 0;
}

void launcher_shed(Launcher *launcher) {
    zygote_set_shed(launcher->zygotes);
}

int launcher_allow_spares(Launcher *launcher, uid_t owner, bool allowed) {
    if (allowed)
        hashmap_remove(&launcher->without_spares, owner);
    else if (hashmap_put(&launcher->without_spares, owner, launcher) < 0)
        return -ENOMEM;
    zygote_set_resize_pools(launcher->zygotes, owner);
    return 0;
}

void launcher_retire_child(Launcher *launcher, const char *name) {
    zygote_set_retire_child(launcher->zygotes, name);
}

int launcher_check_limits(const Launcher *launcher, const CgroupLimits *limits, Error *error) {
    return cgroup_tree_check(process_table_cgroups(launcher->table), limits, error);
}

int launcher_check_caller(Launcher *launcher, Caller *caller, CallerCheckCallback checked, void *userdata,
                          CallerCheck **ret, Error *error) {
    return confinement_check_caller(caller, keeper_info(launcher->keeper), launcher->table, checked, userdata,
                                    ret, error);
}

bool launcher_has_confined(const Launcher *launcher, const Caller *caller) {
    return confinement_covers(caller, keeper_info(launcher->keeper), process_table_cgroups(launcher->table));
}

int launch_start(Launcher *launcher, LaunchRequest *request, const LaunchHandler *handler, void *userdata,
                 Launch **ret, Error *error) {
    return launches_add(launcher->launches, request, handler, userdata, ret, error);
}
