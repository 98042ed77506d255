#include "activity/manager.h"

#include <assert.h>
#include <sys/stat.h>

#include "activity/access.h"
#include "activity/archiver.h"
#include "activity/catalog.h"
#include "activity/display-monitor.h"
#include "activity/history.h"
#include "activity/override-table.h"
#include "activity/pressure-monitor.h"
#include "activity/setup-queue.h"
#include "activity/state-file.h"
#include "activity/supervisor.h"
#include "base/fd.h"
#include "base/log.h"
#include "base/text.h"
#include "base/timer.h"

struct Manager {
    sd_event *event;
    Launcher *launcher;
    ManagerOptions options;
    char *apps_folder;                 /* holds the data folders */
    char *own_folder, *private_folder; /* in the runtime folder */

    Model model;
    LauncherObserver observer;
    List observers; /* our own */
    sd_event_source *timer;
    bool ready; /* the programs of the previous zygoted are adopted */
    bool committing;

    StateFile *state_file; /* NULL unless persistent */
    SetupQueue *setup;
    History *history;
    OverrideTable *overrides;
    PressureMonitor *pressure;
    DisplayMonitor *display;
    Archiver *archiver;
    Supervisor *supervisor;
};

static Model *begin(Manager *manager) {
    manager->model.now = clock_now();
    return &manager->model;
}

static void save_state(Manager *manager) {
    if (manager->state_file)
        state_file_save(manager->state_file, &manager->model.state);
}

static void announce_changes(Manager *manager) {
    State *state = &manager->model.state;

    ROW_FOREACH(Change, change, state) {
        log_debug("%s (activity %ju) is %s", change->component, (uintmax_t)change->activity,
                  activity_state_name(change->to));
        LIST_FOREACH(ManagerObserver, observer, &manager->observers, link)
            observer->activity_changed(observer, change);
        row_free(state, &change->row);
    }
}

static void announce_exit(void *userdata, const Exit *exit) {
    const Manager *manager = userdata;
    LIST_FOREACH(ManagerObserver, observer, &manager->observers, link)
        observer->process_exited(observer, exit);
}

static int on_timer(sd_event_source *source, uint64_t now, void *userdata);

static void commit(Manager *manager) {
    if (!manager->ready)
        return;

    /* The steps below walk the tables, which a nested commit would change under them. */
    assert(!manager->committing);
    manager->committing = true;

    do
        model_settle(&manager->model);
    while (supervisor_settle(manager->supervisor));
    override_table_prune(manager->overrides, &manager->model.state);

    /* The state comes first. If the history were ahead, the next zygoted would record an exit twice. */
    bool has_exits = history_collect(manager->history, announce_exit, manager);
    save_state(manager);
    if (has_exits)
        history_write(manager->history);

    supervisor_apply(manager->supervisor);
    announce_changes(manager);
    waiters_deliver(&manager->model.state);
    if (timer_set(manager->event, &manager->timer, manager->model.wake_at, on_timer, manager) < 0)
        log_error("Cannot set the activity manager's timer, so its timeouts may be late");
    manager->committing = false;
}

static int on_timer(sd_event_source *source, uint64_t now, void *userdata) {
    begin(userdata);
    commit(userdata);
    return 0;
}

void manager_ask(Manager *manager, RequestFunction function, Request *request, Waiter *waiter) {
    Model *model = begin(manager);
    Error error;

    request->call = waiter_open_call(waiter, model);
    int r = request->call ? function(model, request, &error) : -ENOMEM;
    if (r < 0)
        fd_close(request->fd);
    if (r < 0 && request->call)
        call_fail(request->call, r, &error);
    commit(manager);
}

void manager_start_process(Manager *manager, Request *request, LaunchRequest *overrides, Waiter *waiter) {
    Model *model = begin(manager);
    Error error;

    request->call = waiter_open_call(waiter, model);
    if (!request->call) {
        launch_request_free(overrides);
        return;
    }
    int r = override_table_start_process(manager->overrides, model, request, overrides, &error);
    if (r < 0)
        call_fail(request->call, r, &error);
    commit(manager);
}

static void transfer(Manager *manager, RequestFunction ask_agent,
                     int (*archive)(Archiver *archiver, App *app, int fd, Call *call, Error *error),
                     Request *request, Waiter *waiter) {
    Model *model = begin(manager);
    App *app = NULL;
    Error error;

    int r = model_find_app(model, request->target, &app, &error);
    if (r >= 0 && app->manifest->backup_agent) {
        manager_ask(manager, ask_agent, request, waiter);
        return;
    }

    request->call = waiter_open_call(waiter, model);
    if (request->call && r >= 0)
        r = archive(manager->archiver, app, TAKE_FD(request->fd), request->call, &error);
    if (request->call && r < 0)
        call_fail(request->call, r, &error);
    fd_close(request->fd);
    commit(manager);
}

void manager_back_up(Manager *manager, Request *request, Waiter *waiter) {
    transfer(manager, model_backup, archiver_back_up, request, waiter);
}

void manager_restore(Manager *manager, Request *request, Waiter *waiter) {
    transfer(manager, model_restore, archiver_restore, request, waiter);
}

void manager_relieve_pressure(Manager *manager) {
    if (model_memory_pressure(begin(manager))) {
        log_info("Memory is short: asking apps to trim, and dropping spares and idle zygotes");
        launcher_shed(manager->launcher);
    }
    commit(manager);
}

void manager_observe(Manager *manager, ManagerObserver *observer) {
    list_append(&manager->observers, &observer->link);
}

const Model *manager_model(Manager *manager) {
    return begin(manager);
}

const AppProcess *manager_find_pid(const Manager *manager, pid_t pid) {
    return supervisor_find_pid(manager->supervisor, pid);
}

const State *manager_history(const Manager *manager) {
    return history_exits(manager->history);
}

uint64_t manager_foreground_usec(const Manager *manager, const App *app, const Usage *usage) {
    return (usage ? usage->foreground_usec : 0) + supervisor_foreground_usec(manager->supervisor, app);
}

const char *manager_apps_folder(const Manager *manager) {
    return manager->apps_folder;
}

static void on_model_changed(void *userdata) {
    commit(userdata);
}

static void on_process_applied(void *userdata, const AppProcess *row) {
    const Manager *manager = userdata;
    LIST_FOREACH(ManagerObserver, observer, &manager->observers, link)
        observer->process_changed(observer, row);
}

static void on_pressure(void *userdata) {
    manager_relieve_pressure(userdata);
}

static void tell_display(Manager *manager, bool is_lost) {
    Model *model = begin(manager);

    model->display_problem = display_monitor_problem(manager->display);
    if (is_lost)
        model_display_lost(model);
}

static void on_display_changed(void *userdata, bool is_lost) {
    tell_display(userdata, is_lost);
    commit(userdata);
}

/* An exit that follows from the compositor's must not count as the app's crash. */
static void on_process_ending(void *userdata) {
    Manager *manager = userdata;
    if (display_monitor_check(manager->display))
        tell_display(manager, true);
}

static int watch_display(Manager *manager) {
    Model *model = &manager->model;
    _cleanup_free_ char *path = NULL;

    ROW_FOREACH(App, app, &model->state)
        if (!path && app->manifest && app->manifest->display &&
            !(path = access_display_socket(&model->settings)))
            return -ENOMEM;
    int r = display_monitor_set_path(manager->display, path);
    model->display_problem = display_monitor_problem(manager->display);
    return r;
}

static void on_catalog_problem(void *userdata, int code, const char *problem) {
    const Manager *manager = userdata;
    launcher_add_problem(manager->launcher, code, problem);
}

static void on_reloaded(LauncherObserver *observer) {
    Manager *manager = CONTAINER_OF(observer, Manager, observer);
    if (!manager->ready)
        return;

    Model *model = begin(manager);
    model->settings = *manager->options.settings;
    pressure_monitor_set_threshold(manager->pressure, model->settings.pressure_stall_usec);
    catalog_load(model, manager->options.config_folders, manager->setup, on_catalog_problem, manager);
    if (watch_display(manager) < 0)
        on_catalog_problem(manager, -ENOMEM, "cannot watch the display: out of memory");
    commit(manager);
}

static void on_ready(LauncherObserver *observer) {
    Manager *manager = CONTAINER_OF(observer, Manager, observer);

    assert(!manager->ready);
    begin(manager);
    supervisor_adopt(manager->supervisor);
    manager->ready = true;
    on_reloaded(observer);
}

static void on_ended(LauncherObserver *observer, Process *process, const ProcessExit *exit) {
    Manager *manager = CONTAINER_OF(observer, Manager, observer);

    begin(manager);
    if (!process_info(process)->app)
        history_add_program(manager->history, process_info(process), exit);
    else if (!manager->ready)
        supervisor_adopt_ended(manager->supervisor, process, exit);
}

static void on_leftovers_killed(LauncherObserver *observer, Process *process, const char *description) {
    Manager *manager = CONTAINER_OF(observer, Manager, observer);
    begin(manager);
    history_add_leftovers(manager->history, process_info(process), description);
}

static int create_parts(Manager *manager) {
    const ManagerOptions *options = &manager->options;

    if (options->persistent) {
        if (!(manager->state_file = state_file_new(manager->own_folder)))
            return -ENOMEM;
        state_file_load(manager->state_file, &manager->model.state);
    }
    int r = setup_queue_new(manager->event, options->state_folder, manager->apps_folder,
                            options->userdb_folder, &manager->setup);
    if (r >= 0)
        r = history_new(manager->event, &manager->model, options->state_folder, &manager->history);
    if (r < 0)
        return r;

    manager->overrides = override_table_new();
    manager->pressure = pressure_monitor_new(manager->event, on_pressure, manager);
    manager->display = display_monitor_new(manager->event, on_display_changed, manager);
    manager->archiver = archiver_new(&(ArchiverOptions){
        .event = manager->event,
        .launcher = manager->launcher,
        .model = &manager->model,
        .setup = manager->setup,
        .apps_folder = manager->apps_folder,
        .changed = on_model_changed,
        .userdata = manager,
    });
    manager->supervisor = supervisor_new(&(SupervisorOptions){
        .event = manager->event,
        .launcher = manager->launcher,
        .model = &manager->model,
        .setup = manager->setup,
        .overrides = manager->overrides,
        .history = manager->history,
        .socket_folder = manager->own_folder,
        .private_folder = manager->private_folder,
        .persistent = options->persistent,
        .changed = on_model_changed,
        .ending = on_process_ending,
        .applied = on_process_applied,
        .userdata = manager,
    });
    return manager->overrides && manager->pressure && manager->display && manager->archiver &&
                   manager->supervisor
               ? 0
               : -ENOMEM;
}

Manager *manager_free(Manager *manager) {
    if (!manager)
        return NULL;

    assert(list_is_empty(&manager->observers));
    list_remove(&manager->observer.link);
    archiver_free(manager->archiver);
    supervisor_free(manager->supervisor);
    display_monitor_free(manager->display);
    pressure_monitor_free(manager->pressure);
    override_table_free(manager->overrides);
    setup_queue_free(manager->setup);
    history_free(manager->history);
    state_file_free(manager->state_file);

    sd_event_source_disable_unref(manager->timer);
    state_done(&manager->model.state);
    free(manager->apps_folder);
    free(manager->own_folder);
    free(manager->private_folder);
    free(manager);
    return NULL;
}
DEFINE_CLEANUP(Manager *, manager_free)

int manager_new(sd_event *event, Launcher *launcher, const ManagerOptions *options, Manager **ret,
                Error *error) {
    _cleanup_(manager_freep) Manager *manager = malloc(sizeof(Manager));
    if (!manager)
        return error_set_oom(error);
    *manager = (Manager){
        .event = event,
        .launcher = launcher,
        .options = *options,
        .apps_folder = text_format("%s/apps", options->state_folder),
        .own_folder = text_format("%s/activity", options->runtime_folder),
        .private_folder = text_format("%s/private", options->runtime_folder),
        .model = { .settings = *options->settings, .now = clock_now() },
        .observer = { .ready = on_ready,
                      .reloaded = on_reloaded,
                      .ended = on_ended,
                      .leftovers_killed = on_leftovers_killed },
    };
    if (!manager->apps_folder || !manager->own_folder || !manager->private_folder)
        return error_set_oom(error);
    STRV_FOREACH(folder, STRV(manager->own_folder, manager->private_folder))
        if (mkdir(*folder, 0755) < 0 && errno != EEXIST)
            return error_set_errno(error, errno, "cannot make %s", *folder);

    int r = create_parts(manager);
    if (r < 0)
        return error_set_errno(error, r, "cannot set up the activity manager");
    launcher_observe(launcher, &manager->observer);
    *ret = TAKE_PTR(manager);
    return 0;
}
