#include "activity/setup-queue.h"

#include <assert.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "activity/access.h"
#include "activity/messages.h"
#include "activity/store.h"
#include "activity/uids.h"
#include "base/fd.h"
#include "base/log.h"
#include "base/text.h"
#include "base/worker.h"
#include "launch/common/account.h"

struct SetupQueue {
    Worker *worker;
    const char *apps_folder;
    Uids uids; /* for the worker's thread only */
};

struct SetupJob {
    Job work;
    SetupQueue *queue;
    SetupHandler handler; /* NULL once cancelled */
    void *userdata;

    char *app, *folder;
    bool isolated, has_display;
    ActivitySettings settings;
    Buffer busy_uids;
    Sandbox sandbox;
    char **access_groups;

    uint32_t uid, gid;
    char **complaints;
    int result;
    Error error;
};

static void setup_job_free(SetupJob *job) {
    free(job->app);
    free(job->folder);
    buffer_done(&job->busy_uids);
    sandbox_done(&job->sandbox);
    strv_free(job->access_groups);
    strv_free(job->complaints);
    free(job);
}
DEFINE_CLEANUP(SetupJob *, setup_job_free)

static int find_ids(SetupJob *job, Error *error) {
    Uids *uids = &job->queue->uids;
    Sandbox *sandbox = &job->sandbox;
    int r = 0;

    if (job->isolated && geteuid() != 0)
        return error_set(error, EPERM,
                         "Isolated=yes needs a uid of its own, which only root's zygoted can give");
    if (job->isolated) {
        free(TAKE_PTR(sandbox->group));
        sandbox->supplementary_groups = strv_free(sandbox->supplementary_groups);
        sandbox->capabilities = 0;
        r = uids_obtain_isolated(uids, &job->settings, (const uint32_t *)job->busy_uids.data,
                                 job->busy_uids.size / sizeof(uint32_t), &job->uid, error);
    } else if (!sandbox->user && geteuid() == 0)
        r = uids_obtain(uids, &job->settings, job->app, &job->uid, error);
    else {
        Identity identity = {};
        r = account_resolve(&(Identity){ geteuid(), getegid() }, sandbox, &identity, error);
        job->uid = identity.uid;
        job->gid = identity.gid;
        record_done(identity_fields, &identity);
        return r;
    }
    if (r < 0)
        return r;

    job->gid = job->uid;
    free(sandbox->user);
    sandbox->user = text_format("%u", job->uid);
    return sandbox->user ? 0 : error_set_oom(error);
}

/* It appears with its owner or not at all. Desktop programs take it for granted that ~/.config is there. */
static int make_folder(const SetupJob *job, Error *error) {
    _cleanup_free_ char *draft = text_format("%s/.new", job->queue->apps_folder),
                        *config = text_format("%s/.new/.config", job->queue->apps_folder);
    if (!draft || !config)
        return error_set_oom(error);

    (void)rmdir(config);
    (void)rmdir(draft);
    if (mkdir(draft, 0700) < 0 ||
        (job->has_display && (mkdir(config, 0700) < 0 || chown(config, job->uid, job->gid) < 0)) ||
        chown(draft, job->uid, job->gid) < 0 || rename(draft, job->folder) < 0)
        return error_set_errno(error, errno, "cannot make %s", job->folder);
    return 0;
}

static int check_folder(const SetupJob *job, Error *error) {
    struct stat status;
    if (lstat(job->folder, &status) < 0)
        return errno == ENOENT ? make_folder(job, error)
                               : error_set_errno(error, errno, "cannot look at %s", job->folder);

    if (!S_ISDIR(status.st_mode))
        return error_set(error, ENOTDIR, "%s is not a folder; move it away", job->folder);
    if (status.st_uid == job->uid)
        return 0;
    /* Root does not walk a tree that an app has made. An empty folder has nothing to lose. */
    if (rmdir(job->folder) == 0)
        return make_folder(job, error);
    return error_set(error, EPERM,
                     "%s belongs to uid %u, but the app runs as uid %u; hand it over with chown -R",
                     job->folder, status.st_uid, job->uid);
}

static void run(Job *work) {
    SetupJob *job = CONTAINER_OF(work, SetupJob, work);
    Error *error = &job->error;

    int r = store_make_folder(job->queue->apps_folder, error);
    if (r >= 0)
        r = find_ids(job, error);
    if (r >= 0 && job->folder)
        r = check_folder(job, error);
    if (r < 0)
        r = error_set(error, r, "%s has no uid or data folder to run with: %s", job->app, error->message);
    else if (job->access_groups)
        r = account_add_existing_groups(job->access_groups, &job->sandbox.supplementary_groups, error);
    job->result = r;
    job->complaints = TAKE_PTR(job->queue->uids.complaints);
}

static void done(Job *work) {
    _cleanup_(setup_job_freep) SetupJob *job = CONTAINER_OF(work, SetupJob, work);
    AppSetup setup = { job->uid, job->gid, job->folder, &job->sandbox };

    STRV_FOREACH(complaint, job->complaints)
        log_entry(LOG_ERR, MESSAGE_APP_STATE_PROBLEM, NULL, "%s", *complaint);
    if (job->handler)
        job->handler(job->userdata, job->result < 0 ? NULL : &setup, job->result, &job->error);
}

int setup_queue_new(sd_event *event, const char *state_folder, const char *apps_folder,
                    const char *userdb_folder, SetupQueue **ret) {
    _cleanup_free_ SetupQueue *queue = malloc(sizeof(*queue));
    if (!queue)
        return -ENOMEM;
    *queue = (SetupQueue){ .apps_folder = apps_folder, .uids = { state_folder, apps_folder, userdb_folder } };

    int r = worker_new(event, &queue->worker);
    if (r < 0)
        return r;
    *ret = TAKE_PTR(queue);
    return 0;
}

SetupQueue *setup_queue_free(SetupQueue *queue) {
    if (!queue)
        return NULL;
    worker_free(queue->worker);
    uids_done(&queue->uids);
    free(queue);
    return NULL;
}

int setup_queue_submit(SetupQueue *queue, const Model *model, const App *app, bool isolated,
                       SetupHandler handler, void *userdata, SetupJob **ret) {
    assert(app->manifest);

    _cleanup_(setup_job_freep) SetupJob *job = malloc(sizeof(SetupJob));
    if (!job)
        return -ENOMEM;
    *job = (SetupJob){
        .work = { run, done },
        .queue = queue,
        .handler = handler,
        .userdata = userdata,
        .app = strdup(app->name),
        .folder = isolated ? NULL : text_format("%s/%s", queue->apps_folder, app->name),
        .isolated = isolated,
        .has_display = app->manifest->display,
        .settings = model->settings,
    };

    ROW_FOREACH(AppProcess, process, &model->state)
        if (isolated && process->isolated)
            buffer_append(&job->busy_uids, &process->uid, sizeof(process->uid));
    if (!job->app || (!isolated && !job->folder) || job->busy_uids.failed ||
        (!isolated && geteuid() == 0 && access_list_groups(app->manifest, &job->access_groups) < 0) ||
        sandbox_copy(&app->manifest->sandbox, &job->sandbox) < 0 ||
        text_replace(&job->sandbox.isolation.hidden_folder, queue->apps_folder) < 0)
        return -ENOMEM;

    worker_submit(queue->worker, &job->work);
    if (ret)
        *ret = job;
    job = NULL;
    return 0;
}

SetupJob *setup_job_cancel(SetupJob *job) {
    if (job)
        job->handler = NULL;
    return NULL;
}
