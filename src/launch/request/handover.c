#include "launch/request/handover.h"

#include <assert.h>

#include "base/clock.h"
#include "launch/request/program-plan.h"
#include "launch/request/wishes.h"

/* Spares that died, or declined in a way that another zygote can fix. */
#define TRIES_MAX 8

struct Handover {
    LaunchSpec *spec;
    ZygoteSet *zygotes;
    const KeeperInfo *keeper;
    const ProcessTable *table;
    const Configuration *configuration;
    const HandoverHandler *handler;
    void *userdata;

    Wishes wishes;
    const Definition *source; /* whose zygote is asked: the one that matched, or an ancestor of it */
    Claim claim;
    Spare *spare; /* until it has entered the program */
    Process *process;
    unsigned n_tries;
    bool has_timed_out;
    uint64_t start_usec, granted_usec;
};

static const ClaimHandler claim_handler;

static void claim_spare(Handover *handover) {
    const Match *match = &handover->spec->match;
    bool must_fork = handover->spec->request->run.mode == LAUNCH_MODE_FORK;

    if (must_fork && !match->forks) {
        Error error;
        error_format(&error, ENOTSUP, false, "cannot fork: %s", match->reason.message);
        error.name = "CannotFork";
        handover->handler->failed(handover->userdata, -ENOTSUP, &error);
        return;
    }

    handover->claim = (Claim){
        .handler = &claim_handler,
        .definition = match->forks ? handover->source : NULL,
        .profile = handover->wishes.first,
        .fallback = handover->wishes.second,
        .patient = must_fork,
        .wants_new_spare = handover->has_timed_out,
        .since = handover->spec->start_usec,
    };
    zygote_set_submit(handover->zygotes, &handover->claim);
}

/* Its zygote has less preloaded, and is no less like a direct run. */
static bool parent_will_do(const Handover *handover) {
    const LaunchRequest *request = handover->spec->request;
    const Definition *parent = handover->source->parent_definition;

    return parent && !handover->source->derived && request->run.mode == LAUNCH_MODE_AUTO &&
           !request->only_preload && (!parent->fast_exit || handover->spec->match.definition->fast_exit);
}

/* For whatever keeps a fork from happening, when none of the program has run. */
static void fall_back(Handover *handover, bool may_ask_parent, int code, const Error *error) {
    Match *match = &handover->spec->match;

    if (!match->forks) {
        handover->handler->failed(handover->userdata, code, error);
        return;
    }
    if (handover->source == match->definition)
        match->reason = *error;
    match->forks = may_ask_parent && parent_will_do(handover);
    if (match->forks)
        handover->source = handover->source->parent_definition;
    claim_spare(handover);
}

static void on_spare_entered(void *userdata) {
    Handover *handover = userdata;
    handover->spare = NULL;
    handover->handler->entered(handover->userdata, handover->process);
}

static void on_spare_failed(void *userdata, const SpareFailure *failure) {
    Handover *handover = userdata;
    const LaunchRequest *request = handover->spec->request;
    Error error;

    /* A process that had a plan had a pid, and so stays in the table until its end is reported. */
    Zygote *zygote = zygote_of_child(TAKE_PTR(handover->process));
    handover->spare = NULL;

    int r = spare_failure_explain(failure, &error);
    if (r == -ENOEXEC && request->abi && streq_null(failure->step, "execve"))
        error_format(&error, r, false, "unsupported ABI %s: neither the kernel nor binfmt_misc runs %s",
                     request->abi, request->run.target.file);

    const Traits found = { .variables = (char *[]){ failure->variable, NULL }, .cwd = failure->directory };
    bool another_may_fit =
        (failure->variable || failure->directory) && zygote && zygote_add_traits(zygote, &found) >= 0;
    if (zygote && failure->stale)
        zygote_retire(zygote, true, "%s", error.message);
    if ((!failure->step || another_may_fit || (zygote && failure->stale)) &&
        ++handover->n_tries < TRIES_MAX) {
        claim_spare(handover);
        return;
    }

    /* That comes before the spare has looked at the launch. */
    if (zygote && streq_null(failure->step, "prepare"))
        zygote_note_broken(zygote, r, &error);
    /* What made a spare decline may well be in its parent too. */
    if (failure->declined)
        fall_back(handover, false, r, &error);
    else
        handover->handler->failed(handover->userdata, r, &error);
}

static int register_program(const Handover *handover, Error *error) {
    const LaunchSpec *spec = handover->spec;
    const LaunchRequest *request = spec->request;
    bool forks = spec->match.forks;
    uint64_t limit_usec = spec->sandbox.runtime_max_usec;

    const ProcessInfo program = {
        .uid = spec->identity.uid,
        .name = (char *)launch_spec_name(spec),
        .via = !forks                   ? "exec"
               : handover->claim.waited ? "fork"
                                        : "spare",
        .zygote = forks ? handover->source->name : NULL,
        .app = request->app,
        .start_usec = handover->granted_usec,
        .deadline_usec = limit_usec > 0 ? usec_add(handover->granted_usec, limit_usec) : 0,
        .job_control = request->run.job_control,
        .attached = request->attached,
        .client_pid = (uint32_t)request->caller.pid,
        .client_start_ticks = request->caller.start_ticks,
        .client_token = request->run.token,
        .stop_timeout_usec = launch_spec_stop_timeout(spec),
    };
    return process_register(handover->process, &program, error);
}

static int specialize_spare(Handover *handover, Error *error) {
    static const SpareHandler handler = { .entered = on_spare_entered, .failed = on_spare_failed };
    const LaunchSpec *spec = handover->spec;

    int r = process_charge(handover->process, error);
    /* Again, since the files or the keeper may have changed while the launch waited. */
    if (r >= 0)
        r = launch_spec_check_current(spec, handover->configuration, error);
    if (r >= 0)
        r = program_check_sandbox(&spec->sandbox, handover->configuration,
                                  process_table_cgroups(handover->table), error);
    if (r >= 0)
        r = process_limit(handover->process, &spec->sandbox.cgroup, &spec->bounds, error);
    if (r >= 0)
        r = register_program(handover, error);
    if (r >= 0)
        zygote_set_note_program(handover->zygotes, &handover->wishes.own);
    return r < 0
               ? r
               : program_send_plan(spec, handover->configuration, handover->spare, &handler, handover, error);
}

static void report_preload(Handover *handover, Spare *spare) {
    const Zygote *zygote = zygote_of_child(spare_process(spare));

    assert(zygote);
    spare_discard(spare);
    pools_refill(zygote_pools(zygote), launch_spec_owner(handover->spec));
    handover->handler->preloaded(handover->userdata, zygote_process(zygote), handover->claim.n_tries > 0);
}

static void fail_with_spare(Handover *handover, int code, const Error *error) {
    handover->spare = spare_discard(handover->spare);
    handover->process = NULL;
    handover->handler->failed(handover->userdata, code, error);
}

static void on_spare_placed(void *userdata) {
    Error error;
    int r = specialize_spare(userdata, &error);
    if (r < 0)
        fail_with_spare(userdata, r, &error);
}

static void on_granted(Claim *claim, Spare *spare) {
    static const SpareHandler handler = { .ready = on_spare_placed, .failed = on_spare_failed };
    Handover *handover = CONTAINER_OF(claim, Handover, claim);
    Error error;

    assert(!handover->process);
    if (handover->spec->request->only_preload) {
        report_preload(handover, spare);
        return;
    }
    handover->spare = spare;
    handover->process = spare_process(spare);
    handover->granted_usec = clock_now();

    int r = spare_place(spare, handover->spec->identity.uid, &handler, handover);
    if (r < 0)
        fail_with_spare(
            handover, error_set_errno(&error, r, "cannot move the new process to its user's cgroup"), &error);
}

static void on_denied(Claim *claim, int code, const Error *error) {
    if (claim->zygote)
        zygote_note_broken(claim->zygote, code, error);
    fall_back(CONTAINER_OF(claim, Handover, claim), true, code, error);
}

static const ClaimHandler claim_handler = { on_granted, on_denied };

Handover *handover_new(LaunchSpec *spec, ZygoteSet *zygotes, const KeeperInfo *keeper,
                       const ProcessTable *table, const Configuration *configuration,
                       const HandoverHandler *handler, void *userdata) {
    Handover *handover = malloc(sizeof(*handover));
    if (handover)
        *handover = (Handover){ spec, zygotes, keeper, table, configuration, handler, userdata };
    return handover;
}

Handover *handover_free(Handover *handover) {
    if (!handover)
        return NULL;

    claim_withdraw(&handover->claim);
    if (handover->spare)
        spare_discard(handover->spare);
    else if (handover->process)
        process_discard(handover->process);
    wishes_done(&handover->wishes);
    free(handover);
    return NULL;
}

void handover_start(Handover *handover) {
    LaunchSpec *spec = handover->spec;
    Match *match = &spec->match;

    handover->start_usec = clock_now();
    handover->source = match->definition;
    if (wishes_choose(&handover->wishes, spec, handover->keeper, handover->configuration,
                      match->forks ? &match->reason : NULL) < 0)
        match->forks = false;
    if (match->forks && !spec->request->only_preload)
        match->forks = match_check_uid_range(match->definition, spec->identity.uid, &match->reason) >= 0;
    claim_spare(handover);
}

static void count(const Handover *handover, const Zygote *zygote) {
    const LaunchSpec *spec = handover->spec;
    const Definition *definition = spec->match.definition;
    Tally *tally = zygote_set_tally(handover->zygotes);

    if (!definition || spec->request->run.mode == LAUNCH_MODE_EXEC)
        return;
    const char *name = (definition->derived ? definition->parent_definition : definition)->name;
    if (spec->match.forks)
        tally_add_fork(tally, name, launch_spec_owner(spec),
                       zygote && !spec->request->run.dry_run ? zygote_load_usec(zygote) : 0);
    else
        tally_add_miss(tally, name, launch_spec_owner(spec), spec->match.reason.message, false);
}

Process *handover_finish(Handover *handover, RunStarted *report) {
    LaunchSpec *spec = handover->spec;
    Match *match = &spec->match;
    uint64_t now = clock_now();

    assert(handover->process && !handover->spare);
    Process *process = TAKE_PTR(handover->process);
    Zygote *zygote = zygote_of_child(process);
    if (zygote)
        zygote_note_fork(zygote);
    count(handover, zygote);

    *report = (RunStarted){
        .via = process_info(process)->via,
        .zygote = process_info(process)->zygote,
        .reason = match->forks ? NULL : match->reason.message,
        .authorize_usec = handover->start_usec - spec->start_usec,
        .wait_usec = handover->granted_usec - handover->start_usec,
        .specialize_usec = now - handover->granted_usec,
        .total_usec = now - spec->start_usec,
    };
    return process;
}

bool handover_is_done(const Handover *handover) {
    return handover->process && !handover->spare;
}

bool handover_recall(Handover *handover) {
    assert(!handover_is_done(handover));
    if (handover->spare && !spare_recall(handover->spare))
        return false;

    claim_withdraw(&handover->claim);
    handover->spare = spare_discard(handover->spare);
    handover->process = NULL;
    return true;
}

void handover_conclude(Handover *handover) {
    spare_conclude(handover->spare);
}

void handover_time_out(Handover *handover, const Error *error) {
    Zygote *zygote = claim_is_waiting(&handover->claim) ? handover->claim.zygote : NULL;
    bool is_first = !handover->has_timed_out;

    /* A load has a timeout of its own. */
    if ((zygote && zygote_state(zygote) < ZYGOTE_STATE_READY) || !handover_recall(handover))
        return;
    if (zygote && zygote_process(zygote)) {
        process_kill(zygote_process(zygote));
        zygote_retire(zygote, true, "it did not answer in time (LaunchTimeoutSec=)");
    }

    handover->has_timed_out = true;
    if (handover->spec->match.forks && handover->spec->request->run.mode == LAUNCH_MODE_AUTO)
        fall_back(handover, false, -ETIMEDOUT, error);
    else if (is_first)
        claim_spare(handover);
    else
        handover->handler->failed(handover->userdata, -ETIMEDOUT, error);
}
