#include "activity/supervisor.h"

#include <assert.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "activity/app-channel.h"
#include "activity/app-request.h"
#include "activity/notify-socket.h"
#include "base/clock.h"
#include "base/fd.h"
#include "base/log.h"
#include "base/timer.h"

#define APP_FD 3
/* The kernel's range, and its default. */
#define CPU_WEIGHT_MAX 10000
#define CPU_WEIGHT_USUAL 100
/* An app that has ended has at most a few answers and one call on their way. */
#define LAST_MESSAGES_MAX 1024
/* Each process that is cached moves all older ones up by a point. In a burst, that waits for a timer. */
#define MOVES_MAX 64
#define MOVES_PERIOD_USEC (250 * USEC_PER_MSEC)

struct Supervisor {
    SupervisorOptions options;
    List children;
    Hashmap children_by_id; /* of the row */
    NotifySocket *notify;   /* NULL until an app needs it */
    bool priority_failed;
    unsigned n_moves; /* in this period */
    sd_event_source *moves_timer;
};

/* The real process behind a row. It has a setup job, then a launch, then a process. */
typedef struct Child {
    Supervisor *supervisor;
    AppProcess *row;
    List link;

    SetupJob *setup_job;
    Launch *launch;
    Process *process;
    ProcessWatcher watcher;
    AppChannel *channel;
    AppProcess applied; /* the plain members of the row, as they were last acted on */
    bool must_move;     /* its OOM score is yet to be written */
} Child;

static const App *app_of(const Supervisor *supervisor, const AppProcess *row) {
    const App *app = ROW_FIND(&supervisor->options.model->state, App, row->app);
    assert(app);
    return app;
}

static Child *find_child(const Supervisor *supervisor, Id id) {
    return hashmap_get(&supervisor->children_by_id, id);
}

/* An event sets the clock first, and is reported last. */
static Model *begin_event(const Supervisor *supervisor) {
    supervisor->options.model->now = clock_now();
    return supervisor->options.model;
}

static void end_event(const Supervisor *supervisor) {
    supervisor->options.changed(supervisor->options.userdata);
}

static void child_free(Child *child) {
    hashmap_remove(&child->supervisor->children_by_id, child->row->row.id);
    list_remove(&child->link);
    list_remove(&child->watcher.link);
    setup_job_cancel(child->setup_job);
    launch_cancel(child->launch);
    app_channel_free(child->channel);
    free(child);
}

static Child *child_new(Supervisor *supervisor, AppProcess *row) {
    const SupervisorOptions *options = &supervisor->options;
    Child *child = malloc(sizeof(*child));
    if (!child)
        return NULL;
    *child = (Child){
        .supervisor = supervisor,
        .row = row,
        .channel = app_channel_new(options->event, options->model, row, options->socket_folder,
                                   options->changed, options->userdata),
    };
    if (!child->channel || hashmap_put(&supervisor->children_by_id, row->row.id, child) < 0) {
        child_free(child);
        return NULL;
    }
    list_append(&supervisor->children, &child->link);
    return child;
}

Supervisor *supervisor_new(const SupervisorOptions *options) {
    Supervisor *supervisor = malloc(sizeof(*supervisor));
    if (supervisor)
        *supervisor = (Supervisor){ .options = *options };
    return supervisor;
}

Supervisor *supervisor_free(Supervisor *supervisor) {
    if (!supervisor)
        return NULL;

    LIST_FOREACH(Child, child, &supervisor->children, link) {
        if (!supervisor->options.persistent)
            app_socket_unlink(supervisor->options.socket_folder, child->row);
        child_free(child);
    }
    notify_socket_free(supervisor->notify);
    sd_event_source_disable_unref(supervisor->moves_timer);
    hashmap_done(&supervisor->children_by_id);
    free(supervisor);
    return NULL;
}

static void leave_front(Supervisor *supervisor, AppProcess *row, uint64_t cpu_usec) {
    if (row->in_front && cpu_usec > row->front_cpu_usec)
        history_add_usage(supervisor->options.history, app_of(supervisor, row)->name,
                          cpu_usec - row->front_cpu_usec);
    row->in_front = false;
}

static void drop_child(Supervisor *supervisor, const AppProcess *row) {
    Child *child = find_child(supervisor, row->row.id);
    app_socket_unlink(supervisor->options.socket_folder, row);
    if (child)
        child_free(child);
}

static void end_row(Supervisor *supervisor, AppProcess *row, const Exit *exit) {
    drop_child(supervisor, row);
    leave_front(supervisor, row, exit->cpu_usec);
    model_process_ended(supervisor->options.model, row, exit);
}

static void report_exit(Supervisor *supervisor, AppProcess *row, const ProcessExit *ending) {
    /* A spare ends like this when zygoted goes away in the middle of a launch. The app is not at fault. */
    bool cut_short = row->unconfirmed && ending->status == W_EXITCODE(EXIT_LAUNCH_FAILED, 0);
    if (cut_short && row->state == APP_PROCESS_ATTACHING) {
        drop_child(supervisor, row);
        model_process_relaunch(supervisor->options.model, row);
        return;
    }

    Exit exit = exit_from_process(ending);
    _cleanup_free_ char *description = exit.description;
    if (cut_short)
        exit.reason = EXIT_REASON_DEPENDENCY_DIED;
    exit.description = description ?: (char *)"ended";
    end_row(supervisor, row, &exit);
}

static void report_no_start(Supervisor *supervisor, AppProcess *row, const char *cause) {
    char text[sizeof(Error) + 32];
    (void)snprintf(text, sizeof(text), "could not be started: %s", cause);
    end_row(supervisor, row,
            &(Exit){ .reason = EXIT_REASON_INITIALIZATION_FAILURE, .status = -1, .description = text });
}

static void on_ended(ProcessWatcher *watcher, const ProcessExit *exit) {
    Child *child = CONTAINER_OF(watcher, Child, watcher);
    Supervisor *supervisor = child->supervisor;

    /* What it managed to send still counts, such as its saved state. */
    app_channel_drain(child->channel, LAST_MESSAGES_MAX);

    begin_event(supervisor);
    supervisor->options.ending(supervisor->options.userdata);
    report_exit(supervisor, child->row, exit);
    end_event(supervisor);
}

static void child_watch(Child *child, Process *process) {
    assert(!child->setup_job && !child->launch && !child->process);

    child->process = process;
    child->watcher.ended = on_ended;
    child->row->serial = process_serial(process);
    child->row->uid = process_info(process)->uid;
    process_watch(process, &child->watcher);
}

static void on_started(void *userdata, Process *process, const RunStarted *report) {
    Child *child = userdata;

    child->launch = NULL;
    child_watch(child, process);
    model_process_started(begin_event(child->supervisor), child->row, report->pid, report->via);
    if (report->reason)
        log_debug("%s was not forked: %s", child->row->name, report->reason);
    end_event(child->supervisor);
}

static void on_failed(void *userdata, int code, const Error *error) {
    Child *child = userdata;
    Supervisor *supervisor = child->supervisor;

    child->launch = NULL;
    /* The row stays as it is, so the next zygoted launches it. */
    if (code == -ERESTART)
        return;
    begin_event(supervisor);
    report_no_start(supervisor, child->row, error->message);
    end_event(supervisor);
}

/* A helper such as systemd-notify counts too, where the uid is the app's alone. */
static AppProcess *find_notifier(const Supervisor *supervisor, const struct ucred *sender) {
    const Process *program = launcher_find_pid(supervisor->options.launcher, sender->pid);
    const ProcessInfo *info = program ? process_info(program) : NULL;

    ROW_FOREACH(AppProcess, row, &supervisor->options.model->state) {
        if (row->state != APP_PROCESS_LAUNCHING && row->state != APP_PROCESS_ATTACHING)
            continue;
        const Manifest *manifest = app_of(supervisor, row)->manifest;
        bool owns_uid = row->uid != 0 && geteuid() == 0 && (!manifest->sandbox.user || row->isolated);
        bool is_main = (row->pid != 0 && (uint32_t)sender->pid == row->pid) ||
                       (info && info->app && streq(info->name, row->name));
        if (manifest->type == APP_TYPE_NOTIFY && (is_main || (owns_uid && sender->uid == row->uid)))
            return row;
    }
    return NULL;
}

static void on_notified(void *userdata, const struct ucred *sender) {
    Supervisor *supervisor = userdata;
    AppProcess *row = find_notifier(supervisor, sender);
    if (!row)
        return;
    model_process_attached(begin_event(supervisor), row);
    end_event(supervisor);
}

static int open_notify_socket(Supervisor *supervisor, Error *error) {
    const SupervisorOptions *options = &supervisor->options;
    if (supervisor->notify)
        return 0;
    return notify_socket_new(options->event, options->socket_folder, options->persistent, on_notified,
                             supervisor, &supervisor->notify, error);
}

static int pass_notify_socket(Supervisor *supervisor, LaunchRequest *request, Error *error) {
    int r = open_notify_socket(supervisor, error);
    if (r >= 0 && env_set(&request->run.envp, "NOTIFY_SOCKET", notify_socket_path(supervisor->notify)) < 0)
        return error_set_oom(error);
    return r;
}

static int pass_app_socket(const Child *child, LaunchRequest *request, Error *error) {
    _cleanup_close_ int fd = app_socket_listen(child->supervisor->options.socket_folder, child->row, error);
    if (fd < 0)
        return fd;

    int r = launch_request_add_fd(request, fd, APP_FD);
    if (r >= 0)
        r = strv_addf(&request->run.envp, APP_FD_VARIABLE "=%d", APP_FD);
    return r < 0 ? error_set_errno(error, r, "cannot pass its socket") : 0;
}

static int child_launch(Child *child, AppSetup *setup, Error *error) {
    static const LaunchHandler handler = { on_started, on_failed };
    const SupervisorOptions *options = &child->supervisor->options;
    const App *app = app_of(child->supervisor, child->row);
    _cleanup_(launch_request_freep) LaunchRequest *request = NULL;

    child->row->uid = setup->uid;
    int r = app_request_new(app->name, child->row->name, setup->folder, setup->sandbox, &request, error);
    if (r >= 0)
        r = app_request_add_process(request, options->model, child->row, options->private_folder, error);
    if (r >= 0 && app->manifest->type == APP_TYPE_ATTACH)
        r = pass_app_socket(child, request, error);
    if (r >= 0 && app->manifest->type == APP_TYPE_NOTIFY)
        r = pass_notify_socket(child->supervisor, request, error);
    if (r >= 0)
        r = override_table_apply(options->overrides, child->row, request, error);
    if (r < 0)
        return r;
    return launch_start(options->launcher, TAKE_PTR(request), &handler, child, &child->launch, error);
}

static void on_set_up(void *userdata, AppSetup *setup, int code, const Error *problem) {
    Child *child = userdata;
    Error error = *problem;

    child->setup_job = NULL;
    int r = setup ? child_launch(child, setup, &error) : code;
    if (r < 0)
        on_failed(child, r, &error);
}

static int start_child(Supervisor *supervisor, AppProcess *row) {
    Child *child = child_new(supervisor, row);
    if (!child)
        return -ENOMEM;
    return setup_queue_submit(supervisor->options.setup, supervisor->options.model, app_of(supervisor, row),
                              row->isolated, on_set_up, child, &child->setup_job);
}

static uint64_t cpu_so_far(const Child *child) {
    uint64_t cpu_usec, memory_peak;
    process_usage(child->process, &cpu_usec, &memory_peak);
    return cpu_usec;
}

uint64_t supervisor_foreground_usec(const Supervisor *supervisor, const App *app) {
    uint64_t usec = 0;
    LIST_FOREACH(Child, child, &supervisor->children, link)
        if (child->row->app == app->row.id && child->row->in_front)
            usec += MAX(cpu_so_far(child), child->row->front_cpu_usec) - child->row->front_cpu_usec;
    return usec;
}

const AppProcess *supervisor_find_pid(const Supervisor *supervisor, pid_t pid) {
    LIST_FOREACH(Child, child, &supervisor->children, link)
        if (child->process && process_includes(child->process, pid))
            return child->row;
    return NULL;
}

static void count_foreground(Child *child) {
    const State *state = &child->supervisor->options.model->state;
    const Activity *top = ROW_FIND(state, Activity, state->top);
    AppProcess *row = child->row;
    bool in_front = top && top->process == row->row.id;

    if (row->in_front && !in_front)
        leave_front(child->supervisor, row, cpu_so_far(child));
    else if (in_front && !row->in_front) {
        row->in_front = true;
        row->front_cpu_usec = cpu_so_far(child);
    }
}

bool supervisor_settle(Supervisor *supervisor) {
    ROW_FOREACH(AppProcess, row, &supervisor->options.model->state) {
        Child *child = find_child(supervisor, row->row.id);

        if (child && child->process)
            count_foreground(child);
        else if (row->state == APP_PROCESS_DYING) {
            report_no_start(supervisor, row, "it was called off");
            return true;
        } else if (row->state == APP_PROCESS_LAUNCHING && !child && start_child(supervisor, row) < 0) {
            report_no_start(supervisor, row, "out of memory");
            return true;
        }
    }
    return false;
}

static void apply_priority(Child *child, bool with_weight) {
    Supervisor *supervisor = child->supervisor;
    const AppProcess *row = child->row;
    Error error;

    /* The manifest's weight says how the app compares with others of its rank. */
    uint64_t own = app_of(supervisor, row)->manifest->sandbox.cgroup.cpu_weight ?: CPU_WEIGHT_USUAL;
    uint64_t weight =
        MAX(MIN(row->cpu_weight * own / CPU_WEIGHT_USUAL, (uint64_t)CPU_WEIGHT_MAX), UINT64_C(1));

    child->must_move = false;
    int r = process_set_priority(child->process, row->oom_score_adjust, with_weight ? weight : 0, &error);
    if (r >= 0 || r == -ESRCH || r == -ENOENT || supervisor->priority_failed)
        return;
    supervisor->priority_failed = true;
    log_warning("The ranks of apps are not applied in full: %s", error.message);
}

static int on_moves_timer(sd_event_source *source, uint64_t now, void *userdata) {
    Supervisor *supervisor = userdata;

    supervisor->n_moves = 0;
    LIST_FOREACH(Child, child, &supervisor->children, link)
        if (child->must_move && child->row->state < APP_PROCESS_QUITTING)
            apply_priority(child, false);
    return 0;
}

static void move_among_cached(Child *child) {
    Supervisor *supervisor = child->supervisor;

    if (supervisor->n_moves > 0 ||
        timer_set(supervisor->options.event, &supervisor->moves_timer, clock_now() + MOVES_PERIOD_USEC,
                  on_moves_timer, supervisor) >= 0)
        supervisor->n_moves++;
    child->must_move = supervisor->n_moves > MOVES_MAX;
    if (!child->must_move)
        apply_priority(child, false);
}

static void child_apply(Child *child) {
    const AppProcess *row = child->row, *applied = &child->applied;
    const SupervisorOptions *options = &child->supervisor->options;

    if (row->state < APP_PROCESS_QUITTING &&
        (row->oom_score_adjust != applied->oom_score_adjust || row->cpu_weight != applied->cpu_weight)) {
        if (row->rank == RANK_CACHED && applied->rank == RANK_CACHED &&
            row->cpu_weight == applied->cpu_weight)
            move_among_cached(child);
        else
            apply_priority(child, true);
    }
    /* A process that is to die needs no thaw, and should not get to run again. */
    if (row->state != APP_PROCESS_DYING && row->frozen != process_info(child->process)->frozen)
        (void)process_set_frozen(child->process, row->frozen);

    if (row->state == APP_PROCESS_QUITTING && applied->state != row->state)
        (void)process_signal(child->process, SIGTERM, true);
    if (row->state == APP_PROCESS_DYING && applied->state != row->state)
        process_kill(child->process);
    app_channel_flush(child->channel);

    if (row->state != applied->state || row->rank != applied->rank || row->frozen != applied->frozen)
        options->applied(options->userdata, row);
    child->applied = *row;
}

void supervisor_apply(Supervisor *supervisor) {
    const State *state = &supervisor->options.model->state;

    ROW_FOREACH(Command, command, state) {
        Child *child = command->serial != 0 ? find_child(supervisor, command->process) : NULL;
        if (child)
            app_channel_announce(child->channel, command);
    }

    /* The most recently used first, since someone is waiting for that one. */
    const List *rows = &state->tables[TABLE_AppProcess];
    for (const List *link = rows->previous; link && link != rows; link = link->previous) {
        Child *child = find_child(supervisor, CONTAINER_OF(link, Row, link)->id);
        if (child && child->process)
            child_apply(child);
    }
}

/* Returns the row that stands for a program of the previous zygoted, or NULL. */
static AppProcess *claim_row(Model *model, const Process *process) {
    const ProcessInfo *info = process_info(process);
    if (!info->app)
        return NULL;

    ROW_FOREACH(AppProcess, row, &model->state)
        if (row->serial == info->serial)
            return row;

    /* The previous zygoted was killed between the launch and the news of it. */
    ROW_FOREACH(AppProcess, row, &model->state)
        if (row->state == APP_PROCESS_LAUNCHING && row->serial == 0 && !row->isolated &&
            streq(row->name, info->name)) {
            row->serial = info->serial;
            row->uid = info->uid;
            row->unconfirmed = true;
            model_process_started(model, row, info->pid, info->via);
            return row;
        }
    return NULL;
}

void supervisor_adopt_ended(Supervisor *supervisor, const Process *process, const ProcessExit *exit) {
    AppProcess *row = claim_row(supervisor->options.model, process);
    if (row)
        report_exit(supervisor, row, exit);
}

/* Returns whether it found one. One at a time, since its end may remove other rows. */
static bool end_one_lost_row(Supervisor *supervisor) {
    ROW_FOREACH(AppProcess, row, &supervisor->options.model->state)
        if (row->serial != 0 && !find_child(supervisor, row->row.id)) {
            report_exit(supervisor, row, &(ProcessExit){ .ending = PROCESS_ENDED_LOST });
            return true;
        }
    return false;
}

void supervisor_adopt(Supervisor *supervisor) {
    const SupervisorOptions *options = &supervisor->options;
    Error error;

    assert(list_is_empty(&supervisor->children));
    for (Process *process = NULL; (process = launcher_next_process(options->launcher, process));) {
        AppProcess *row = claim_row(options->model, process);
        Child *child = row ? child_new(supervisor, row) : NULL;
        if (child)
            child_watch(child, process);
        else if (process_info(process)->app)
            process_kill(process);
    }
    while (end_one_lost_row(supervisor))
        ;

    /* Apps of the previous zygoted may write to it at any time. */
    if (!list_is_empty(&supervisor->children) && open_notify_socket(supervisor, &error) < 0)
        log_warning("%s", error.message);
    model_renew_deadlines(options->model);
}
