#include "activity/archiver.h"

#include <assert.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "activity/app-request.h"
#include "activity/waiter.h"
#include "base/clock.h"
#include "base/fd.h"
#include "base/log.h"
#include "base/text.h"

#define EMPTY_FOLDER "chmod -R u+rwX . && find . -mindepth 1 -delete"

typedef enum Step {
    STEP_PACK,
    STEP_UNPACK,
    STEP_CLEAN,
} Step;

static const struct {
    const char *script, *name;
    int fd_number;
} steps[] = {
    [STEP_PACK] = { "exec tar --create --gzip --sparse --format=posix --file=- .", "backup", STDOUT_FILENO },
    [STEP_UNPACK] = { EMPTY_FOLDER
                      " && tar --extract --gzip --preserve-permissions --no-same-owner --file=- && "
                      "chmod 700 . && sync --file-system .",
                      "restore", STDIN_FILENO },
    [STEP_CLEAN] = { EMPTY_FOLDER, "restore", -1 },
};

struct Archiver {
    ArchiverOptions options;
    List transfers;
};

typedef struct Transfer {
    const ArchiverOptions *options;
    List link;
    Call *call;
    Step step;
    int fd;
    char *app, *folder, *draft; /* the last for a restore only */
    Sandbox sandbox;

    Waiter stopping;
    sd_event_source *next_turn;
    SetupJob *setup_job;
    Launch *launch;
    Process *process;
    ProcessWatcher watcher;

    int result;
    Error error;
} Transfer;

static void transfer_free(Transfer *transfer) {
    if (transfer->process)
        process_kill(transfer->process);
    list_remove(&transfer->link);
    list_remove(&transfer->watcher.link);
    waiter_cancel(&transfer->stopping);
    sd_event_source_disable_unref(transfer->next_turn);
    setup_job_cancel(transfer->setup_job);
    launch_cancel(transfer->launch);
    fd_close(transfer->fd);
    sandbox_done(&transfer->sandbox);
    free(transfer->app);
    free(transfer->folder);
    free(transfer->draft);
    free(transfer);
}

Archiver *archiver_new(const ArchiverOptions *options) {
    Archiver *archiver = malloc(sizeof(*archiver));
    if (archiver)
        *archiver = (Archiver){ .options = *options };
    return archiver;
}

Archiver *archiver_free(Archiver *archiver) {
    if (!archiver)
        return NULL;
    LIST_FOREACH(Transfer, transfer, &archiver->transfers, link)
        transfer_free(transfer);
    free(archiver);
    return NULL;
}

static void finish(Transfer *transfer) {
    const ArchiverOptions *options = transfer->options;
    App *app = state_find_app(&options->model->state, transfer->app);

    options->model->now = clock_now();
    if (app && transfer->step != STEP_PACK)
        app->restoring = false;
    transfer->call->answered = true;
    if (transfer->result < 0) {
        transfer->error.name = "ArchiveFailed";
        call_fail(transfer->call, transfer->result, &transfer->error);
    }
    transfer_free(transfer);
    options->changed(options->userdata);
}

static void schedule_step(Transfer *transfer) {
    (void)sd_event_source_set_enabled(transfer->next_turn, SD_EVENT_ONESHOT);
}

static void end_step(Transfer *transfer, int code, const char *cause) {
    if (transfer->step == STEP_CLEAN) {
        if (rmdir(transfer->draft) < 0)
            log_warning("Cannot remove %s: %s", transfer->draft, code < 0 ? cause : strerror(errno));
        finish(transfer);
        return;
    }

    if (code >= 0 && transfer->step == STEP_UNPACK &&
        (code = check(renameat2(AT_FDCWD, transfer->draft, AT_FDCWD, transfer->folder, RENAME_EXCHANGE))) < 0)
        cause = strerror(-code);
    if (code < 0)
        transfer->result =
            error_set(&transfer->error, code, "the %s of %s failed, and its data is as it was: %s",
                      steps[transfer->step].name, transfer->app, cause);

    if (transfer->step == STEP_PACK || !transfer->draft)
        finish(transfer);
    else {
        transfer->step = STEP_CLEAN;
        schedule_step(transfer);
    }
}

static void on_ended(ProcessWatcher *watcher, const ProcessExit *exit) {
    Transfer *transfer = CONTAINER_OF(watcher, Transfer, watcher);
    _cleanup_free_ char *how = process_exit_describe(exit);
    Error error;

    transfer->process = NULL;
    error_format(&error, EIO, false, "tar %s; see the log for its message", how ?: "failed");
    end_step(transfer, exit->status == 0 ? 0 : -EIO, error.message);
}

static void on_started(void *userdata, Process *process, const RunStarted *report) {
    Transfer *transfer = userdata;

    transfer->launch = NULL;
    transfer->process = process;
    transfer->watcher.ended = on_ended;
    process_watch(process, &transfer->watcher);
    if (transfer->step != STEP_CLEAN) {
        transfer->call->pid = report->pid;
        (void)text_replace(&transfer->call->via, report->via);
    }
}

static void on_failed(void *userdata, int code, const Error *error) {
    Transfer *transfer = userdata;
    transfer->launch = NULL;
    end_step(transfer, code, error->message);
}

static int launch_step(Transfer *transfer, Error *error) {
    static const LaunchHandler handler = { on_started, on_failed };
    _cleanup_(launch_request_freep) LaunchRequest *request = NULL;
    _cleanup_(sandbox_done) Sandbox sandbox = {};
    _cleanup_close_ int fd = TAKE_FD(transfer->fd);

    /* With a blank, it cannot be the name of one of the app's own processes. */
    _cleanup_free_ char *name = text_format("%s %s", transfer->app, steps[transfer->step].name);
    if (!name || sandbox_copy(&transfer->sandbox, &sandbox) < 0)
        return error_set_oom(error);
    int r =
        app_request_new(transfer->app, name, transfer->draft ?: transfer->folder, &sandbox, &request, error);
    if (r < 0)
        return r;

    request->run.mode = LAUNCH_MODE_EXEC;
    r = strv_extend(&request->run.argv, STRV("/bin/sh", "-c", steps[transfer->step].script));
    if (r >= 0 && steps[transfer->step].fd_number >= 0)
        r = launch_request_add_fd(request, fd, steps[transfer->step].fd_number);
    if (r < 0)
        return error_set_errno(error, r, "cannot pass the descriptor");
    return launch_start(transfer->options->launcher, TAKE_PTR(request), &handler, transfer, &transfer->launch,
                        error);
}

static int on_next_turn(sd_event_source *source, void *userdata) {
    Transfer *transfer = userdata;
    Error error;

    assert(!transfer->setup_job && !transfer->launch && !transfer->process);
    int r = launch_step(transfer, &error);
    if (r < 0)
        end_step(transfer, r, error.message);
    return 0;
}

static int make_draft(Transfer *transfer, const AppSetup *setup, Error *error) {
    _cleanup_free_ char *draft = text_format("%s/.%s.restore", transfer->options->apps_folder, transfer->app);
    if (!draft)
        return error_set_oom(error);
    if ((mkdir(draft, 0700) < 0 && errno != EEXIST) || chown(draft, setup->uid, setup->gid) < 0 ||
        chmod(draft, 0700) < 0)
        return error_set_errno(error, errno, "cannot make %s", draft);
    transfer->draft = TAKE_PTR(draft);
    return 0;
}

static bool is_within(const char *path, const char *folder) {
    const char *rest = startswith(path + (*path == '-'), folder);
    return rest && (*rest == '\0' || *rest == '/');
}

/* The list has `width` strings for each mount. Removes those mounts whose string `index` is in the folder. */
static void remove_mounts(char **list, size_t width, size_t index, const char *folder) {
    char **kept = list;

    for (char **mount = list; mount && *mount; mount += width) {
        bool removes = is_within(mount[index], folder);
        for (size_t i = 0; i < width; i++)
            if (removes)
                free(mount[i]);
            else
                *kept++ = mount[i];
    }
    if (kept)
        *kept = NULL;
}

/* Through a bind from another path, the app could supply the code that tar runs. What it covers stays hidden.
 */
static int hide_bind_targets(Isolation *isolation) {
    _cleanup_strv_ char **places = NULL;

    for (char **bind = isolation->bind_paths; bind && *bind; bind += 3)
        if (!streq(bind[0] + (*bind[0] == '-'), bind[1]) && strv_add(&places, bind[1]) < 0)
            return -ENOMEM;
    STRV_FOREACH(place, places) {
        remove_mounts(isolation->bind_paths, 3, 1, *place);
        remove_mounts(isolation->read_only_paths, 1, 0, *place);
        remove_mounts(isolation->read_write_paths, 1, 0, *place);
        remove_mounts(isolation->inaccessible_paths, 1, 0, *place);
        if (strv_addf(&isolation->inaccessible_paths, "-%s", *place) < 0)
            return -ENOMEM;
    }
    return 0;
}

/* The app can look through /proc/PID/root of any process of its uid, so tar gets its mounts too. The labels,
 * limits and system call policy are made for the app's own program. */
static int take_sandbox(Transfer *transfer, AppSetup *setup) {
    Sandbox *sandbox = &transfer->sandbox;
    Isolation *isolation = &sandbox->isolation;

    *sandbox = (Sandbox){
        .user = TAKE_PTR(setup->sandbox->user),
        .group = TAKE_PTR(setup->sandbox->group),
        .runtime_max_usec = transfer->options->model->settings.backup_usec,
        .isolation = setup->sandbox->isolation,
    };
    setup->sandbox->isolation = (Isolation){};
    free(TAKE_PTR(isolation->apparmor_profile));
    free(TAKE_PTR(isolation->selinux_context));
    isolation->private_network = true;
    isolation->protect_system = PROTECT_SYSTEM_STRICT;

    /* What is mounted in the data folder is not part of it. A restore does not see that folder at all. */
    remove_mounts(isolation->bind_paths, 3, 1, setup->folder);
    int r = hide_bind_targets(isolation);
    if (r < 0 || transfer->step == STEP_PACK)
        return r;
    remove_mounts(isolation->read_only_paths, 1, 0, setup->folder);
    remove_mounts(isolation->read_write_paths, 1, 0, setup->folder);
    remove_mounts(isolation->inaccessible_paths, 1, 0, setup->folder);
    return 0;
}

static void on_set_up(void *userdata, AppSetup *setup, int code, const Error *problem) {
    Transfer *transfer = userdata;
    Error error = *problem;

    transfer->setup_job = NULL;
    if (setup && (take_sandbox(transfer, setup) < 0 || text_replace(&transfer->folder, setup->folder) < 0))
        code = error_set_oom(&error);
    else if (setup)
        code = transfer->step == STEP_UNPACK ? make_draft(transfer, setup, &error) : 0;
    if (code < 0)
        end_step(transfer, code, error.message);
    else if (!transfer->stopping.call)
        schedule_step(transfer);
}

static void on_stopped(Waiter *waiter, const Call *call) {
    Transfer *transfer = CONTAINER_OF(waiter, Transfer, stopping);
    if (transfer->draft)
        schedule_step(transfer);
}

static int begin(Archiver *archiver, App *app, Step step, int fd, Call *call, Error *error) {
    const ArchiverOptions *options = &archiver->options;
    Transfer *transfer = malloc(sizeof(*transfer));
    if (!transfer) {
        fd_close(fd);
        return error_set_oom(error);
    }
    *transfer = (Transfer){
        .options = options,
        .call = call,
        .step = step,
        .fd = fd,
        .app = strdup(app->name),
        .stopping.answered = on_stopped,
    };
    list_append(&archiver->transfers, &transfer->link);

    if (!transfer->app ||
        sd_event_add_defer(options->event, &transfer->next_turn, on_next_turn, transfer) < 0 ||
        sd_event_source_set_enabled(transfer->next_turn, SD_EVENT_OFF) < 0 ||
        setup_queue_submit(options->setup, options->model, app, false, on_set_up, transfer,
                           &transfer->setup_job) < 0 ||
        (step == STEP_UNPACK && !waiter_open_call(&transfer->stopping, options->model))) {
        transfer_free(transfer);
        return error_set_oom(error);
    }
    if (step == STEP_PACK)
        return 0;

    bool was_stopped = app->stopped;
    (void)model_force_stop(options->model, &(Request){ .target = app->name, .call = transfer->stopping.call },
                           error);
    state_set_app_stopped(&options->model->state, app, was_stopped);
    app->restoring = true;
    return 0;
}

int archiver_back_up(Archiver *archiver, App *app, int fd, Call *call, Error *error) {
    return begin(archiver, app, STEP_PACK, fd, call, error);
}

int archiver_restore(Archiver *archiver, App *app, int fd, Call *call, Error *error) {
    return begin(archiver, app, STEP_UNPACK, fd, call, error);
}
