#include "launch/request/launch.h"

#include <assert.h>
#include <fcntl.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/log.h"
#include "base/proc.h"
#include "base/text.h"
#include "base/timer.h"
#include "launch/common/account.h"
#include "launch/common/messages.h"
#include "launch/common/output.h"
#include "launch/request/authorize.h"
#include "launch/request/confinement.h"
#include "launch/request/elevation.h"
#include "launch/request/explanation.h"
#include "launch/request/handover.h"
#include "launch/request/program-plan.h"
#include "launch/request/stand-in.h"
#include "launch/request/wrapper.h"
#include "runtime/registry.h"

/* systemd drops the connections that wait while it clears up after a keeper, at each of several steps. */
#define KEEPER_TRIES_MAX 5

struct Launches {
    LaunchesOptions options;
    List all, awaiting_keeper;
    List outputs;
};

struct Launch {
    Launches *launches;
    const LaunchHandler *handler; /* NULL once cancelled */
    void *userdata;
    List link, keeper_link;
    unsigned n_keeper_tries;
    Expectation expectation;
    Charge charge;
    size_t stage;
    sd_event_source *timer;
    int result; /* a failure that waits to be reported */
    Error error;

    LaunchSpec spec;
    int output_fd;

    Job job;
    bool is_pinned; /* launch_free() only cancels it, as while `job` is out */
    int job_result;
    Error job_error;

    CallerCheck *check;
    bool asked_for_admission;
    unsigned granted, asked; /* bits of authorize_next_action() */
    Question *question;

    Wrapper *wrapper;
    Handover *handover;
};

/* What a stage returns, besides a negative errno. */
enum {
    DONE,
    WAITING,
};

static void advance(Launch *launch);
static int on_timer(sd_event_source *source, uint64_t now, void *userdata);

static const LaunchesOptions *options_of(const Launch *launch) {
    return &launch->launches->options;
}

static int set_timeout(Launch *launch, uint64_t timeout) {
    return timer_set(process_table_options(options_of(launch)->table)->event, &launch->timer,
                     usec_add(clock_now(), timeout), on_timer, launch);
}

static int renew_timeout(Launch *launch) {
    return set_timeout(launch,
                       configuration_settings(options_of(launch)->configuration)->launch_timeout_usec);
}

static void launch_free(Launch *launch) {
    list_remove(&launch->link);
    list_remove(&launch->keeper_link);
    list_remove(&launch->expectation.link);
    launch->timer = sd_event_source_disable_unref(launch->timer);
    launch->check = caller_check_cancel(launch->check);
    if (launch->question)
        launch->question = options_of(launch)->authority->cancel(launch->question);
    launch->wrapper = wrapper_free(launch->wrapper);
    launch->handover = handover_free(launch->handover);
    launch->handler = NULL;
    if (launch->is_pinned)
        return;

    charge_release(&launch->charge);
    launch_spec_done(&launch->spec);
    fd_close(launch->output_fd);
    free(launch);
}

Launch *launch_cancel(Launch *launch) {
    if (launch)
        launch_free(launch);
    return NULL;
}

/* The handler hears of it from the event loop, whoever is calling now. */
static void fail(Launch *launch, int code, const Error *error) {
    assert(code < 0);
    if (error != &launch->error)
        launch->error = *error;
    launch->result = code;
    list_remove(&launch->keeper_link);
    launch->check = caller_check_cancel(launch->check);
    launch->wrapper = wrapper_free(launch->wrapper);
    launch->handover = handover_free(launch->handover);
    (void)sd_event_source_set_time(launch->timer, 0);
    (void)sd_event_source_set_enabled(launch->timer, SD_EVENT_ONESHOT);
}

static void report_failure(Launch *launch) {
    const char *name = launch_spec_name(&launch->spec);
    unsigned owner = launch_spec_owner(&launch->spec);

    _cleanup_strv_ char **fields = NULL;
    (void)strv_addf(&fields, "ZYGOTE_PROGRAM=%.256s", name);
    (void)strv_addf(&fields, "ZYGOTE_CALLER_UID=%u", owner);
    (void)strv_addf(&fields, "ERRNO=%d", -launch->result);
    log_entry(LOG_NOTICE, MESSAGE_LAUNCH_FAILED, fields, "Cannot launch %.256s for uid %u: %s", name, owner,
              launch->error.message);

    /* A thread may still be writing to the request. */
    if (!launch->is_pinned)
        stand_in_consider(&launch->spec, options_of(launch)->configuration,
                          zygote_set_tally(options_of(launch)->zygotes), launch->result, &launch->error);
    configuration_censor(options_of(launch)->configuration, owner, launch->error.message);
    launch->handler->failed(launch->userdata, launch->result, &launch->error);
    launch_free(launch);
}

static void report_start(Launch *launch, pid_t pid) {
    LaunchRequest *request = launch->spec.request;
    RunStarted report;

    launch->wrapper = wrapper_free(launch->wrapper);
    Process *process = handover_finish(launch->handover, &report);
    _cleanup_strv_ char **notes = explanation_notes(&launch->spec, keeper_info(options_of(launch)->keeper));
    report.pid = (uint32_t)pid;
    report.notes = notes;
    if (request->run.explain)
        explanation_of_sandbox(&launch->spec, options_of(launch)->configuration, &report);

    /* From here on, a pipe must reach its end when the program closes it. */
    launch_request_close_fds(request);
    if (report.reason)
        configuration_censor(options_of(launch)->configuration, launch_spec_owner(&launch->spec),
                             report.reason);
    launch->handler->started(launch->userdata, process, &report);
    process_announce(process, &report);
    strv_free(report.confinement);
    strv_free(report.refusable);
    launch_free(launch);
}

static int on_timer(sd_event_source *source, uint64_t now, void *userdata) {
    static const Error error = { .message = "the launch did not start in time (LaunchTimeoutSec=)" };
    Launch *launch = userdata;

    if (launch->handover && !handover_is_done(launch->handover)) {
        (void)renew_timeout(launch);
        handover_time_out(launch->handover, &error);
        return 0;
    }
    if (launch->result == 0)
        fail(launch, -ETIMEDOUT, &error);
    report_failure(launch);
    return 0;
}

static void on_job_done(Job *job) {
    Launch *launch = CONTAINER_OF(job, Launch, job);

    launch->is_pinned = false;
    if (!launch->handler)
        launch_free(launch);
    else if (launch->job_result < 0)
        fail(launch, launch->job_result, &launch->job_error);
    else if (launch->result == 0) {
        launch->stage++;
        advance(launch);
    }
}

static int submit_job(Launch *launch, void (*run)(Job *job)) {
    assert(!launch->is_pinned);
    launch->job = (Job){ run, on_job_done };
    launch->is_pinned = true;
    worker_submit(options_of(launch)->lookups, &launch->job);
    return WAITING;
}

static void on_answer(void *userdata, const char *refusal) {
    Launch *launch = userdata;

    launch->question = NULL;
    if (refusal) {
        fail(launch, error_set(&launch->error, EACCES, "%s: %s", launch->error.message, refusal),
             &launch->error);
        return;
    }
    launch->granted |= launch->asked;
    (void)renew_timeout(launch);
    advance(launch);
}

/* `error` comes with what the action is needed for. A yes runs the stage again. */
static int ask(Launch *launch, const char *action, Error *error) {
    Authority *authority = options_of(launch)->authority;
    _cleanup_strv_ char **details = NULL;
    Error problem;

    if (authorize_details(&launch->spec, error->message, &details) < 0)
        return error_set_oom(error);
    error_format(error, EACCES, false, "permission denied: %s requires root, or polkit authorization for %s",
                 error->message, action);
    int r = authority->ask(authority, &launch->spec.request->caller, action, details, on_answer, launch,
                           &launch->question, &problem);
    if (r < 0)
        return error_set(error, EACCES, "%s: %s", error->message, problem.message);
    /* Someone may be typing a password. */
    (void)set_timeout(launch, USEC_INFINITY);
    return WAITING;
}

static int await_keeper(Launch *launch, Error *error) {
    int r = keeper_connect(options_of(launch)->keeper, error);
    if (r != 0)
        return MIN(r, DONE);
    if (launch->n_keeper_tries++ >= KEEPER_TRIES_MAX)
        return error_set(error, ENOTCONN,
                         "the keeper ends as soon as it starts; see the log of zygote-apps.service");
    list_append(&launch->launches->awaiting_keeper, &launch->keeper_link);
    return WAITING;
}

static void on_caller_checked(void *userdata, int code, const Error *error) {
    Launch *launch = userdata;

    launch->check = NULL;
    if (code < 0) {
        fail(launch, code, error);
        return;
    }
    launch->stage++;
    advance(launch);
}

static int inspect_caller(Launch *launch, Error *error) {
    const LaunchesOptions *options = options_of(launch);
    const KeeperInfo *keeper = keeper_info(options->keeper);
    LaunchRequest *request = launch->spec.request;
    Context *context = &launch->spec.context;

    /* The check ends after the limits were read. So they are not those of a setuid program that the caller
     * has run since it connected, nor those of another process that has its pid. */
    int r = 0;
    if (request->caller.is_service)
        *context = keeper->context;
    else if ((r = confinement_check_caller(&request->caller, keeper, options->table, on_caller_checked,
                                           launch, &launch->check, error)) >= 0)
        r = caller_read_context(&request->caller, context, error);
    if (r >= 0)
        r = confinement_read_bounds(&request->caller, keeper, process_table_cgroups(options->table),
                                    &launch->spec.bounds, error);
    if (keeper->sets_login_uid && !request->caller.is_service)
        context->login_uid = process_login_uid(request->caller.pid);
    launch->spec.filter_by_prctl = keeper->lacks_seccomp;
    context->umask = request->run.umask & 0777;
    context->signals_blocked = request->run.signals_blocked;
    context->signals_ignored = request->run.signals_ignored;
    return r < 0 ? r : launch->check ? WAITING : DONE;
}

/* Before any work is done for the caller, since anyone can call on the bus. */
static int admit(Launch *launch, Error *error) {
    if (launch->asked_for_admission ||
        authorize_needs_admission(&launch->spec.request->caller, options_of(launch)->access_group, error) ==
            0)
        return DONE;
    launch->asked_for_admission = true;
    return ask(launch, ACTION_LAUNCH, error);
}

static void find_target_job(Job *job) {
    Launch *launch = CONTAINER_OF(job, Launch, job);
    LaunchRequest *request = launch->spec.request;
    RunRequest *run = &request->run;

    record_done(target_fields, &run->target);
    launch->job_result = account_find_target(&request->caller.identity, &run->target, run->argv, run->envp,
                                             run->cwd ?: "/", &launch->job_error);
}

static int find_target(Launch *launch, Error *error) {
    RunRequest *run = &launch->spec.request->run;
    if (run->target.file)
        return DONE;
    if (runtime_add_host(configuration_folders(options_of(launch)->configuration)->libexec, &run->argv) < 0)
        return error_set_oom(error);
    return submit_job(launch, find_target_job);
}

static int refresh_configuration(Launch *launch, Error *error) {
    /* A changed manifest calls off the launch of its app, which may be this one. */
    launch->is_pinned = true;
    int r = configuration_refresh(options_of(launch)->configuration);
    launch->is_pinned = false;
    if (!launch->handler) {
        launch_free(launch);
        return WAITING;
    }
    if (launch->result < 0)
        return WAITING;
    return r < 0 ? error_set_errno(error, r, "cannot read the changed configuration") : DONE;
}

static int choose_definition(Launch *launch, Error *error) {
    const LaunchesOptions *options = options_of(launch);
    const Configuration *configuration = options->configuration;
    LaunchSpec *spec = &launch->spec;

    spec->generation = configuration_generation(configuration);
    int r = match_request(configuration_definitions(configuration),
                          configuration_folders(configuration)->vendor, spec->request, &spec->match, error);
    if (r >= 0)
        r = launch_spec_build_sandbox(spec, error);
    return r < 0 ? r
                 : program_check_sandbox(&spec->sandbox, configuration, process_table_cgroups(options->table),
                                         error);
}

static bool needs_output(const Launch *launch) {
    const LaunchRequest *request = launch->spec.request;
    return request->run.detach && !request->only_preload &&
           (launch_request_find_fd(request, STDOUT_FILENO) < 0 ||
            launch_request_find_fd(request, STDERR_FILENO) < 0);
}

static bool needs_journal(const Launch *launch) {
    return options_of(launch)->has_journal && needs_output(launch);
}

static int connect_journal(Launch *launch, Error *error) {
    launch->output_fd = output_open_journal(launch_spec_name(&launch->spec));
    if (launch->output_fd < 0)
        return error_set_errno(error, launch->output_fd,
                               "cannot connect the program's output to the journal");
    return 0;
}

static void look_up_job(Job *job) {
    Launch *launch = CONTAINER_OF(job, Launch, job);

    launch->job_result = launch_spec_resolve_identity(&launch->spec, &launch->job_error);
    if (launch->job_result >= 0 && needs_journal(launch))
        launch->job_result = connect_journal(launch, &launch->job_error);
}

static int look_up(Launch *launch, Error *error) {
    LaunchSpec *spec = &launch->spec;

    if (launch_spec_needs_lookup(spec) || needs_journal(launch))
        return submit_job(launch, look_up_job);
    if (launch_spec_owner(spec) == GUARD_UID)
        return error_set(error, EINVAL, "uid %d is reserved for the zygotes themselves", GUARD_UID);
    if (record_copy(identity_fields, &spec->request->caller.identity, &spec->identity) < 0)
        return error_set_oom(error);
    return DONE;
}

static void go_back(Launch *launch, int (*stage)(Launch *launch, Error *error));

static int elevate(Launch *launch, Error *error) {
    LaunchSpec *spec = &launch->spec;

    if (spec->is_elevated || !authorize_is_elevation(spec))
        return DONE;
    spec->is_elevated = true;
    /* An app's file, variables and descriptors come from its manifest and from us. */
    if (spec->request->app)
        return DONE;

    int r = elevation_strip(spec, error);
    if (r < 0)
        return r;
    launch->output_fd = fd_close(launch->output_fd);
    go_back(launch, find_target);
    return DONE;
}

static int authorize(Launch *launch, Error *error) {
    const LaunchesOptions *options = options_of(launch);
    const char *action;

    int r = authorize_next_action(&launch->spec, keeper_info(options->keeper),
                                  configuration_policies(options->configuration), launch->granted, &action,
                                  &launch->asked, error);
    if (r <= 0)
        return r;
    launch->spec.needed_authorization = true;
    return ask(launch, action, error);
}

/* Someone may have typed a password for minutes. The handover compares the sandbox with these files. */
static int refresh_after_authorization(Launch *launch, Error *error) {
    return launch->spec.needed_authorization ? refresh_configuration(launch, error) : DONE;
}

static int fill_stdio(Launch *launch, Error *error) {
    LaunchRequest *request = launch->spec.request;
    if (!request->run.detach || request->only_preload)
        return DONE;

    /* The pipe lives for as long as anyone holds its other end, which may be longer than the program. */
    _cleanup_(charge_release) Charge charge = {};
    bool needs_pipe = needs_output(launch) && launch->output_fd < 0;
    int r = needs_pipe ? quotas_charge(options_of(launch)->quotas, launch_spec_owner(&launch->spec),
                                       QUOTA_OUTPUTS, &charge, error)
                       : 0;
    if (r < 0)
        return r;

    _cleanup_close_ int null = r = check(open("/dev/null", O_RDONLY | O_CLOEXEC));
    if (r >= 0 && needs_pipe)
        r = launch->output_fd =
            output_open(process_table_options(options_of(launch)->table)->event, &launch->launches->outputs,
                        launch_spec_name(&launch->spec), launch->spec.identity.uid, &charge);
    for (int number = STDIN_FILENO; r >= 0 && number <= STDERR_FILENO; number++)
        if (launch_request_find_fd(request, number) < 0)
            r = launch_request_add_fd(request, number == STDIN_FILENO ? null : launch->output_fd, number);
    return r < 0 ? error_set_errno(error, r, "cannot open the program's input and output") : DONE;
}

static int wrap(Launch *launch, Error *error) {
    if (!launch->spec.request->wrapper)
        return DONE;
    return wrapper_new(launch->spec.request,
                       configuration_folders(options_of(launch)->configuration)->libexec, &launch->wrapper,
                       error);
}

static void on_wrapped_program(void *userdata, int pid, const Error *error) {
    if (pid < 0)
        fail(userdata, pid, error);
    else
        report_start(userdata, pid);
}

static void on_entered(void *userdata, Process *process) {
    Launch *launch = userdata;
    if (!launch->wrapper) {
        report_start(launch, process_pid(process));
        return;
    }

    int r = wrapper_await_program(launch->wrapper, process_table_options(options_of(launch)->table)->event,
                                  process, on_wrapped_program, launch);
    if (r >= 0)
        r = renew_timeout(launch);
    if (r < 0)
        fail(launch, error_set_errno(&launch->error, r, "cannot wait for the wrapper"), &launch->error);
}

static void on_handover_failed(void *userdata, int code, const Error *error) {
    Launch *launch = userdata;

    if (code != -ENOTCONN || keeper_is_ready(options_of(launch)->keeper)) {
        fail(launch, code, error);
        return;
    }
    /* The stage before the handover waits for the next keeper. */
    launch->handover = handover_free(launch->handover);
    launch->stage--;
    advance(launch);
}

static void on_preloaded(void *userdata, Process *zygote, bool waited) {
    Launch *launch = userdata;
    launch->handler->preloaded(launch->userdata, zygote, launch->spec.match.definition, waited);
    launch_free(launch);
}

static int hand_over(Launch *launch, Error *error) {
    static const HandoverHandler handler = { on_entered, on_handover_failed, on_preloaded };
    const LaunchesOptions *options = options_of(launch);

    launch->handover = handover_new(&launch->spec, options->zygotes, keeper_info(options->keeper),
                                    options->table, options->configuration, &handler, launch);
    if (!launch->handover)
        return error_set_oom(error);
    handover_start(launch->handover);
    return WAITING;
}

static int (*const stages[])(Launch *launch, Error *error) = {
    await_keeper,
    inspect_caller,
    admit,
    find_target,
    refresh_configuration,
    choose_definition,
    look_up,
    elevate, /* may go back to find_target, once */
    authorize,
    refresh_after_authorization,
    fill_stdio,
    wrap,
    await_keeper,
    hand_over,
};

/* Makes `stage` the next. */
static void go_back(Launch *launch, int (*stage)(Launch *launch, Error *error)) {
    while (stages[launch->stage + 1] != stage)
        launch->stage--;
}

static void advance(Launch *launch) {
    int r;
    while ((r = stages[launch->stage](launch, &launch->error)) == DONE) {
        launch->stage++;
        assert(launch->stage < ELEMENTSOF(stages));
    }
    if (r < 0)
        fail(launch, r, &launch->error);
}

int launches_add(Launches *launches, LaunchRequest *request, const LaunchHandler *handler, void *userdata,
                 Launch **ret, Error *error) {
    Launch *launch = malloc(sizeof(*launch));
    if (!launch) {
        launch_request_free(request);
        return error_set_oom(error);
    }
    *launch = (Launch){
        .launches = launches,
        .handler = handler,
        .userdata = userdata,
        .spec = { .request = request, .start_usec = clock_now() },
        .output_fd = -1,
    };

    if (request->only_preload)
        request->run.mode = LAUNCH_MODE_FORK;
    else if (request->wrapper)
        request->run.mode = LAUNCH_MODE_EXEC;

    int r = launch_request_validate(request, error);
    if (r >= 0)
        r = quotas_charge(launches->options.quotas, launch_spec_owner(&launch->spec), QUOTA_PENDING,
                          &launch->charge, error);
    if (r >= 0 && (r = renew_timeout(launch)) < 0)
        r = error_set_errno(error, r, "cannot set a timer");
    if (r < 0) {
        launch_free(launch);
        return r;
    }
    list_append(&launches->all, &launch->link);
    watchdog_expect(process_table_options(launches->options.table)->watchdog, &launch->expectation);
    *ret = launch;
    advance(launch);
    return 0;
}

Launches *launches_new(const LaunchesOptions *options) {
    Launches *launches = malloc(sizeof(*launches));
    if (launches)
        *launches = (Launches){ *options };
    return launches;
}

Launches *launches_free(Launches *launches) {
    if (!launches)
        return NULL;

    assert(list_is_empty(&launches->all));
    outputs_done(&launches->outputs);
    free(launches);
    return NULL;
}

void launches_leave(Launches *launches) {
    static const Error not_started = { .message = "zygoted is stopping, and the program has not started" },
                       killed = { .message = "zygoted is stopping, and has killed the wrapper" };

    /* A handler may add or cancel others. */
    for (Launch *launch; (launch = LIST_FIRST(&launches->all, Launch, link));) {
        if (launch->handover && handover_is_done(launch->handover))
            fail(launch, -ECANCELED, &killed);
        else if (launch->handover && !handover_recall(launch->handover)) {
            handover_conclude(launch->handover);
            continue;
        } else if (launch->result == 0)
            fail(launch, -ERESTART, &not_started);
        report_failure(launch);
    }
}

void launches_resume(Launches *launches) {
    /* Some will come back to the same list. */
    List batch = {};
    LIST_FOREACH(Launch, launch, &launches->awaiting_keeper, keeper_link)
        list_append(&batch, &launch->keeper_link);

    for (Launch *launch; (launch = LIST_FIRST(&batch, Launch, keeper_link));) {
        list_remove(&launch->keeper_link);
        advance(launch);
    }
}
