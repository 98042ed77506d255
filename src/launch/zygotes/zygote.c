#include "launch/zygotes/zygote.h"

#include <assert.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/log.h"
#include "base/text.h"
#include "base/timer.h"
#include "launch/common/messages.h"
#include "launch/zygotes/fork-server.h"
#include "launch/zygotes/freshness.h"
#include "launch/zygotes/zygote-plan.h"

#define REPLACE_DELAY_USEC (250 * USEC_PER_MSEC)
/* After this many replacements in a row that nobody used, a lazy zygote waits for a launch. */
#define UNUSED_MAX 3
#define RETRY_MAX_USEC (60 * USEC_PER_SEC)
/* Of n_restarts: for what the preload looked at, and for a spare that died. */
#define RESTARTS_MAX 5
#define START_TRIES_MAX 3
/* Each try is a zygote that was started, or died, while the claim waited. */
#define CLAIM_TRIES_MAX 12

struct Zygote {
    ZygoteOwner *owner;
    List link;
    ZygoteState state;
    Definition *definition;
    Profile wish;    /* of the launch that it is started for, until it is ready */
    Profile profile; /* what it was started with */
    Traits traits;
    unsigned n_restarts;
    unsigned n_unused; /* how many that it replaces, in a row, served nothing */
    Buffer filter;     /* the instructions that it was started with */
    bool is_suspect;   /* see suspicion.h */
    bool is_unasked;   /* it is a replacement, and no launch has come for it yet */
    bool was_taught;
    bool had_second_try; /* after a refusal that may have been chance */
    bool is_broken;      /* it is ready, but its spares fail, and `error` says how */

    Claim claim;  /* for the spare that becomes it */
    Spare *spare; /* until that has entered the program */
    Process *process;
    ProcessWatcher watcher;
    ForkServer *server;
    int output_fd;
    char *loading; /* the module that it is at */
    Freshness *freshness;
    sd_event_source *timer;

    List waiting; /* of Claim, for the load or for a check */
    uint64_t start_usec, used_usec, retry_usec, load_usec, n_forked;
    Error error;
};

static const ForkServerHandler server_handler;
static int on_timer(sd_event_source *source, uint64_t deadline, void *userdata);
static void begin(Zygote *zygote);

static void arm(Zygote *zygote, uint64_t deadline) {
    /* Moving a timer that exists does not fail. */
    (void)timer_set(process_table_options(zygote->owner->table)->event, &zygote->timer, deadline, on_timer,
                    zygote);
}

static void log_state(const Zygote *zygote, int level, const char *id, const char *what, const char *detail) {
    _cleanup_strv_ char **fields = NULL;
    (void)strv_addf(&fields, "ZYGOTE_NAME=%s", zygote->definition->name);
    (void)strv_addf(&fields, "ZYGOTE_CALLER_UID=%u", zygote->profile.owner);
    log_entry(level, id, fields, "Zygote %s of uid %u %s%s", zygote->definition->name,
              profile_uid(&zygote->profile), what, detail);
}

static void resubmit_waiting(Zygote *zygote) {
    /* Some will come back to the same list. */
    List batch = {};
    LIST_FOREACH(Claim, claim, &zygote->waiting, link)
        list_append(&batch, &claim->link);
    for (Claim *claim; (claim = LIST_FIRST(&batch, Claim, link));)
        zygote->owner->submit(zygote->owner, claim);
}

/* Lets go of the process and all that depends on it. The claims of its pools are moved to `waiting`. */
static void detach(Zygote *zygote) {
    claim_withdraw(&zygote->claim);
    zygote->freshness = freshness_free(zygote->freshness);
    fd_closep(&zygote->output_fd);
    free(TAKE_PTR(zygote->loading));
    fork_server_disconnect(zygote->server, &zygote->waiting);

    list_remove(&zygote->watcher.link);
    Process *process = TAKE_PTR(zygote->process);
    if (zygote->spare)
        spare_discard(TAKE_PTR(zygote->spare));
    else if (process)
        process_kill(process);
}

static void end_if_done(void *userdata) {
    Zygote *zygote = userdata;
    if (zygote->state == ZYGOTE_STATE_RETIRED && !fork_server_has_children(zygote->server))
        arm(zygote, 0);
}

static void start_successor(const Zygote *zygote, const char *reason) {
    unsigned n_unused = zygote->n_forked > 0 ? 0 : zygote->n_unused + 1;
    uint64_t delay = MIN(REPLACE_DELAY_USEC << MIN(n_unused, 8U), RETRY_MAX_USEC);
    Zygote *next;

    if (zygote->is_suspect && zygote->definition->eager)
        suspicion_withhold(&zygote->owner->suspicion, zygote->definition->name);
    if (zygote->definition->derived || zygote->is_suspect ||
        (!zygote->definition->eager && n_unused > UNUSED_MAX) ||
        zygote_new(zygote->owner, zygote->definition, &zygote->profile, &zygote->traits, delay, &next) < 0)
        return;
    next->n_unused = n_unused;
    next->is_unasked = true;
    next->used_usec = zygote_last_used(zygote);
    error_format(&next->error, ESTALE, false, "%s", reason);
}

void zygote_retire(Zygote *zygote, bool replace, const char *format, ...) {
    ZygoteState state = zygote->state;
    if (state == ZYGOTE_STATE_RETIRED)
        return;

    char reason[512];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(reason, sizeof(reason), format, arguments);
    va_end(arguments);

    zygote->state = ZYGOTE_STATE_RETIRED;
    zygote->freshness = freshness_free(zygote->freshness);
    if (state == ZYGOTE_STATE_READY && zygote->process) {
        pools_stop(zygote_pools(zygote));
        (void)channel_send(fork_server_control(zygote->server), ZYGOTE_RETIRE, NULL, NULL, NULL, 0);
    } else
        detach(zygote);
    zygote->error = (Error){};
    if (state == ZYGOTE_STATE_READY)
        log_state(zygote, zygote->process ? LOG_INFO : LOG_WARNING, MESSAGE_ZYGOTE_RETIRED,
                  "is retired: ", reason);

    if (replace) {
        start_successor(zygote, reason);
        ZYGOTE_FOREACH(other, zygote->owner)
            if (other->process && zygote_of_child(other->process) == zygote)
                zygote_retire(other, true, "its parent is retired: %s", reason);
    }

    arm(zygote, USEC_INFINITY);
    end_if_done(zygote);
    resubmit_waiting(zygote);
}

static void fail(Zygote *zygote, const Error *error) {
    char output[256] = "";
    (void)!pread(zygote->output_fd, output, sizeof(output) - 1, 0);
    for (size_t length = strlen(output); length > 0 && output[length - 1] == '\n';)
        output[--length] = '\0';

    Error previous = zygote->error;
    error_format(&zygote->error, ECHILD, false, "%s%s%s", error->message,
                 *output ? "; its output began: " : "", output);
    if (!streq(previous.message, zygote->error.message))
        log_state(zygote, LOG_WARNING, MESSAGE_ZYGOTE_FAILED, "failed: ", zygote->error.message);

    /* Tries that fail take at most a tenth of the time. */
    uint64_t now = clock_now();
    zygote->retry_usec = now + MIN(MAX((now - zygote->start_usec) * 10, USEC_PER_SEC), RETRY_MAX_USEC);
    zygote->state = ZYGOTE_STATE_FAILED;
    detach(zygote);
    arm(zygote, usec_add(now, zygote->definition->idle_timeout_usec));

    /* All who waited have had their try. */
    zygote->start_usec = now;
    resubmit_waiting(zygote);
}

/* Makes it a delayed one, which starts from the event loop at the latest. */
static void restart(Zygote *zygote) {
    detach(zygote);
    zygote->state = ZYGOTE_STATE_DELAYED;
    zygote->is_broken = zygote->was_taught = false;
    arm(zygote, 0);
}

static void ask_for_check(void *userdata, uint16_t type) {
    Zygote *zygote = userdata;
    if (channel_send(fork_server_control(zygote->server), type, NULL, NULL, NULL, 0) < 0)
        process_kill(zygote->process);
}

static int on_checked(Zygote *zygote, const ZygoteReport *report) {
    if (!zygote->freshness || !freshness_is_checking(zygote->freshness))
        return 0;
    if (report->text) {
        zygote_retire(zygote, true, "%s has changed", report->text);
        return 0;
    }

    int r = freshness_confirm(zygote->freshness);
    resubmit_waiting(zygote);
    return r;
}

static int become_ready(Zygote *zygote, Message *message, const ZygoteReport *report) {
    if (message->n_fds != 1)
        return -EBADMSG;
    int r = freshness_start(zygote->freshness, process_table_options(zygote->owner->table)->event,
                            TAKE_FD(message->fds[0]));
    if (r < 0)
        return r;

    const Zygote *parent = zygote_of_child(zygote->process);
    /* A user's zygote can report anything. */
    zygote->load_usec =
        MIN(report->load_usec, clock_now() - zygote->start_usec) + (parent ? parent->load_usec : 0);
    zygote->state = ZYGOTE_STATE_READY;
    zygote->error = (Error){};
    zygote->used_usec = zygote->n_unused > 0 ? zygote->used_usec : clock_now();
    record_done(profile_fields, &zygote->wish);
    fd_closep(&zygote->output_fd);
    fork_server_start(zygote->server, process_pid(zygote->process));
    arm(zygote, 0);
    log_state(zygote, LOG_INFO, MESSAGE_ZYGOTE_READY, "is ready", "");

    /* It has seen a change itself, so it serves only those who asked before it began to load. Their spares
     * are asked for before the answer to the check can retire it. */
    if (report->text)
        freshness_check(zygote->freshness, true);
    else
        (void)freshness_holds(zygote->freshness, USEC_INFINITY);
    resubmit_waiting(zygote);
    pools_refill(zygote_pools(zygote), zygote->profile.owner);
    return 0;
}

static int on_loaded(Zygote *zygote, Message *message, const ZygoteReport *report) {
    const Zygote *parent = zygote_of_child(zygote->process);

    int r = traits_merge(&zygote->traits, &report->traits);
    /* A child zygote has in it all that its parent looked at. */
    if (r >= 0 && parent)
        r = traits_merge(&zygote->traits, &parent->traits);
    if (r < 0)
        return r;

    /* It was given none of the caller's environment on speculation, so it may have to load once more. */
    if (!profile_fits(&zygote->profile, &zygote->traits, zygote->definition, &zygote->wish, NULL) &&
        !profile_needs_own_user(&zygote->wish, zygote->definition, &zygote->traits, NULL) &&
        zygote->n_restarts++ < RESTARTS_MAX) {
        restart(zygote);
        begin(zygote);
        return 0;
    }
    if (message->header.type == ZYGOTE_LOOKED)
        return 0;
    if (message->header.type == ZYGOTE_REFUSED && report->may_be_chance && !zygote->had_second_try) {
        zygote->had_second_try = true;
        restart(zygote);
        return 0;
    }
    if (message->header.type == ZYGOTE_REFUSED) {
        Error error;
        error_format(&error, ECHILD, false, "%s", report->text ?: "it gave no reason");
        fail(zygote, &error);
        return 0;
    }
    return become_ready(zygote, message, report);
}

static int on_message(void *userdata, Message *message) {
    Zygote *zygote = userdata;
    ZygoteReport report = {};
    uint16_t type = message->header.type;

    int r = message_decode(message, zygote_report_fields, &report);
    if (r >= 0 && type == ZYGOTE_CHECKED)
        r = on_checked(zygote, &report);
    else if (r >= 0 && type == ZYGOTE_TAUGHT && !zygote->was_taught) {
        zygote->was_taught = true;
        pools_renew(zygote_pools(zygote));
    } else if (r >= 0 && zygote->state != ZYGOTE_STATE_STARTING)
        r = -EBADMSG;
    else if (r >= 0 && type == ZYGOTE_LOADING)
        r = text_replace(&zygote->loading, report.text);
    else if (r >= 0)
        r = type == ZYGOTE_LOOKED || type == ZYGOTE_READY || type == ZYGOTE_REFUSED
                ? on_loaded(zygote, message, &report)
                : -EBADMSG;
    record_done(zygote_report_fields, &report);
    return r;
}

static void on_gone(Zygote *zygote, const char *how) {
    if (zygote->state == ZYGOTE_STATE_STARTING) {
        Error error;
        error_format(&error, ECHILD, false, "it %s while loading %s", how,
                     zygote->loading ?: zygote->profile.program);
        fail(zygote, &error);
        return;
    }

    detach(zygote);
    zygote_retire(zygote, true, "it %s", how);
    end_if_done(zygote);
}

static void on_closed(void *userdata, int code) {
    Zygote *zygote = userdata;

    if (code < 0 && code != -ECONNRESET && code != -EPIPE)
        on_gone(zygote, "broke the protocol");
    /* For one that is starting, the way it ends is worth waiting for. */
    else if (zygote->state != ZYGOTE_STATE_STARTING)
        on_gone(zygote, "has died");
}

static const ForkServerHandler server_handler = { on_message, on_closed, end_if_done };

static void on_ended(ProcessWatcher *watcher, const ProcessExit *exit) {
    Zygote *zygote = CONTAINER_OF(watcher, Zygote, watcher);
    const Process *process = zygote->process;
    Channel *control = fork_server_control(zygote->server);

    if (control)
        channel_catch_up(control, 1024);
    if (zygote->process == process) {
        _cleanup_free_ char *how = process_exit_describe(exit);
        on_gone(zygote, how ?: "has ended");
    }
}

static void on_spare_entered(void *userdata) {
    Zygote *zygote = userdata;
    zygote->spare = NULL;
    process_watch(zygote->process, &zygote->watcher);
}

static void on_spare_failed(void *userdata, const SpareFailure *failure) {
    Zygote *zygote = userdata;
    Error error;

    zygote->spare = NULL;
    zygote->process = NULL;
    /* The spare of a user's zygote can say that it is ready and then fail. By then the wish is gone. */
    if (zygote->state != ZYGOTE_STATE_STARTING) {
        detach(zygote);
        zygote_retire(zygote, false, "it broke the protocol");
        end_if_done(zygote);
        return;
    }
    if (!failure->step && zygote->n_restarts++ < START_TRIES_MAX) {
        restart(zygote);
        return;
    }
    spare_failure_explain(failure, &error);
    fail(zygote, &error);
}

static int specialize_spare(Zygote *zygote, const ZygoteRecipe *recipe) {
    static const SpareHandler handler = { .entered = on_spare_entered, .failed = on_spare_failed };
    int pair[2];

    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair) < 0)
        return negative_errno();
    _cleanup_close_ int control_fd = pair[1];

    int r = fork_server_connect(zygote->server, pair[0]);
    if (r >= 0)
        r = freshness_new(zygote->owner->keeper->pid, zygote->start_usec, ask_for_check, zygote,
                          &zygote->freshness);
    if (r >= 0)
        r = zygote->output_fd = zygote_open_output();
    return r < 0 ? r
                 : zygote_send_plan(recipe, zygote->spare, control_fd, zygote->output_fd, &handler, zygote);
}

static int get_filter(const Zygote *zygote, const Filter **ret, Error *error) {
    return enclosure_get_filter(&zygote->profile.enclosure,
                                configuration_policies(zygote->owner->configuration), ret, error);
}

static int choose_filter(Zygote *zygote, const Filter **ret, Error *error) {
    int r = get_filter(zygote, ret, error);
    if (r < 0)
        return r;
    buffer_done(&zygote->filter);
    buffer_append(&zygote->filter, (*ret)->instructions, (*ret)->n_instructions * sizeof(uint64_t));
    return zygote->filter.failed ? error_set_oom(error) : 0;
}

static void on_spare_placed(void *userdata) {
    Zygote *zygote = userdata;
    ZygoteRecipe recipe = {
        .definition = zygote->definition,
        .profile = &zygote->profile,
        .libexec_folder = configuration_folders(zygote->owner->configuration)->libexec,
        .fork_aware = configuration_fork_aware(zygote->owner->configuration),
        .filter_by_prctl = zygote->owner->keeper->lacks_seccomp,
    };
    Error error;

    int r = zygote_recipe_check(&recipe, &error);
    if (r >= 0 && !zygote->profile.shared)
        r = choose_filter(zygote, &recipe.filter, &error);
    if (r >= 0 && (r = specialize_spare(zygote, &recipe)) < 0)
        r = error_set_errno(&error, r, "cannot start it");
    if (r < 0)
        fail(zygote, &error);
}

static void on_granted(Claim *claim, Spare *spare) {
    static const SpareHandler handler = { .ready = on_spare_placed, .failed = on_spare_failed };
    Zygote *zygote = CONTAINER_OF(claim, Zygote, claim);
    Error error;

    assert(zygote->state == ZYGOTE_STATE_STARTING && !zygote->process);
    zygote->spare = spare;
    zygote->process = spare_process(spare);
    int r = spare_place(spare, profile_uid(&zygote->profile), &handler, zygote);
    if (r < 0) {
        error_format(&error, r, true, "cannot move it to its user's cgroup");
        fail(zygote, &error);
    }
}

static void on_denied(Claim *claim, int code, const Error *error) {
    fail(CONTAINER_OF(claim, Zygote, claim), error);
}

/* A retired zygote stays as the parent of its programs, but only while its user has room for it. The programs
 * then pass to the keeper. */
static void end_surplus(const Zygote *newcomer, unsigned most) {
    unsigned n_zygotes = 1;

    ZYGOTE_FOREACH(other, newcomer->owner)
        n_zygotes += other->process && other->profile.owner == newcomer->profile.owner;
    ZYGOTE_FOREACH(other, newcomer->owner)
        if (n_zygotes > most && other->state == ZYGOTE_STATE_RETIRED && other->process &&
            other->profile.owner == newcomer->profile.owner) {
            detach(other);
            end_if_done(other);
            n_zygotes--;
        }
}

static void begin(Zygote *zygote) {
    static const ClaimHandler handler = { on_granted, on_denied };
    const Settings *settings = configuration_settings(zygote->owner->configuration);

    assert(zygote->state == ZYGOTE_STATE_DELAYED);
    end_surplus(zygote, settings->zygotes_max);
    zygote->state = ZYGOTE_STATE_STARTING;
    zygote->start_usec = clock_now();
    arm(zygote, usec_add(zygote->start_usec, settings->preload_timeout_usec));

    record_done(profile_fields, &zygote->profile);
    if (profile_narrow(&zygote->wish, zygote->definition, &zygote->traits, &zygote->profile) < 0) {
        zygote_retire(zygote, false, "out of memory");
        return;
    }

    zygote->claim = (Claim){
        .handler = &handler,
        .definition = zygote->definition->parent_definition,
        .profile = &zygote->wish,
        .patient = true,
        .since = zygote->start_usec,
    };
    zygote->owner->submit(zygote->owner, &zygote->claim);
}

static int on_timer(sd_event_source *source, uint64_t deadline, void *userdata) {
    Zygote *zygote = userdata;
    const Definition *definition = zygote->definition;
    uint64_t now = clock_now();
    Error error;

    switch (zygote->state) {
    case ZYGOTE_STATE_DELAYED:
        begin(zygote);
        break;
    case ZYGOTE_STATE_STARTING:
        error_format(&error, ETIMEDOUT, false, "%s did not finish loading in time (PreloadTimeoutSec=)",
                     zygote->loading ?: zygote->profile.program);
        fail(zygote, &error);
        break;
    case ZYGOTE_STATE_READY: {
        if (zygote->is_broken) {
            error = zygote->error;
            zygote->error = (Error){};
            fail(zygote, &error);
            break;
        }
        uint64_t idle = usec_add(zygote_last_used(zygote), definition->idle_timeout_usec);
        uint64_t aged = usec_add(zygote->start_usec, definition->max_age_usec);
        if (now >= idle)
            zygote_retire(zygote, false, "it is idle (IdleTimeoutSec=)");
        else if (now >= aged)
            zygote_retire(zygote, true, "it is old (MaxAgeSec=)");
        else
            arm(zygote, MIN(idle, aged));
        break;
    }
    case ZYGOTE_STATE_RETIRED:
    case ZYGOTE_STATE_FAILED:
        if (fork_server_has_children(zygote->server))
            break;
        zygote->state = ZYGOTE_STATE_RETIRED;
        detach(zygote);
        resubmit_waiting(zygote);
        zygote_free(zygote);
        break;
    }
    return 0;
}

int zygote_new(ZygoteOwner *owner, const Definition *definition, const Profile *wish, const Traits *traits,
               uint64_t delay, Zygote **ret) {
    Zygote *zygote = malloc(sizeof(*zygote));
    ForkServer *server =
        zygote ? fork_server_new(owner->table, owner->without_spares, &server_handler, zygote) : NULL;
    if (!server) {
        free(zygote);
        return -ENOMEM;
    }
    *zygote = (Zygote){
        .owner = owner,
        .definition = definition_ref((Definition *)definition),
        .watcher.ended = on_ended,
        .server = server,
        .output_fd = -1,
        .used_usec = clock_now(),
    };
    pools_set_size(zygote_pools(zygote), definition->spares);

    if (record_copy(profile_fields, wish, &zygote->wish) < 0 ||
        (traits && traits_merge(&zygote->traits, traits) < 0) ||
        profile_narrow(wish, definition, &zygote->traits, &zygote->profile) < 0 ||
        timer_set(process_table_options(owner->table)->event, &zygote->timer, clock_now() + delay, on_timer,
                  zygote) < 0) {
        zygote_free(zygote);
        return -ENOMEM;
    }
    zygote->is_suspect =
        suspicion_covers(&owner->suspicion, wish, owner->table, configuration_policies(owner->configuration));
    /* Their preloads are such programs too. */
    ZYGOTE_FOREACH(other, owner)
        if (other->process && !other->profile.shared)
            zygote_note_program(zygote, &other->profile);
    list_append(&owner->zygotes, &zygote->link);
    *ret = zygote;
    return 0;
}

void zygote_free(Zygote *zygote) {
    detach(zygote);
    LIST_FOREACH(Claim, claim, &zygote->waiting, link)
        claim_withdraw(claim);
    list_remove(&zygote->link);
    fork_server_free(zygote->server);
    sd_event_source_disable_unref(zygote->timer);
    definition_unref(zygote->definition);
    record_done(profile_fields, &zygote->wish);
    record_done(profile_fields, &zygote->profile);
    record_done(traits_fields, &zygote->traits);
    buffer_done(&zygote->filter);
    free(zygote);
}

static int explain_loading(const Zygote *zygote, const char *difference, Error *error) {
    const char *name = zygote->definition->name;

    if (zygote->error.message[0])
        return error_set(error, EAGAIN, "zygote \"%s\" is loading again, after this: %s", name,
                         zygote->error.message);
    if (difference)
        return error_set(
            error, EAGAIN,
            "this launch differs from zygote \"%s\" in %s; one that fits is loading for next time", name,
            difference);
    return error_set(error, EAGAIN,
                     "zygote \"%s\" is loading; a later launch will be forked, and --mode=fork waits", name);
}

static int set_wish(Zygote *zygote, const Profile *wish) {
    Profile copy = {};

    int r = record_copy(profile_fields, wish, &copy);
    record_done(profile_fields, r < 0 ? &copy : &zygote->wish);
    if (r >= 0)
        zygote->wish = copy;
    return r;
}

int zygote_take_claim(Zygote *zygote, Claim *claim, const char *difference, Error *error) {
    const char *name = zygote->definition->name;

    assert(zygote->state != ZYGOTE_STATE_RETIRED && !claim_is_waiting(claim));
    if (zygote->state == ZYGOTE_STATE_FAILED) {
        /* A caller who is willing to wait gets an attempt that began after the request. */
        if (claim->patient ? claim->since <= zygote->start_usec : clock_now() < zygote->retry_usec)
            return error_set(error, ECHILD, "zygote \"%s\" failed: %s", name, zygote->error.message);
        if (set_wish(zygote, claim->profile) < 0)
            return error_set_oom(error);
        restart(zygote);
    }

    const char *obstacle = profile_find_obstacle(claim->profile, &zygote->traits);
    if (obstacle) {
        if (zygote->state == ZYGOTE_STATE_READY && !zygote->is_broken)
            error_format(&zygote->error, ENOTSUP, false, "some launches are not forked: %s", obstacle);
        return error_set(error, ENOTSUP, "zygote \"%s\" cannot serve this launch: %s", name, obstacle);
    }

    bool is_ready = zygote->state == ZYGOTE_STATE_READY;
    if (!is_ready && ++claim->n_tries > CLAIM_TRIES_MAX)
        return error_set(error, EAGAIN, "zygote \"%s\" keeps having to be replaced", name);

    int r = 0;
    claim->zygote = zygote;
    zygote->is_unasked = false;
    if (is_ready && freshness_holds(zygote->freshness, claim->since))
        pools_enqueue(zygote_pools(zygote), claim);
    else if (is_ready || claim->patient)
        list_append(&zygote->waiting, &claim->link);
    else
        r = explain_loading(zygote, difference, error);

    if (zygote->state == ZYGOTE_STATE_DELAYED)
        begin(zygote);
    return r;
}

void zygote_note_fork(Zygote *zygote) {
    zygote->n_forked++;
}

void zygote_note_program(Zygote *zygote, const Profile *program) {
    if (zygote->is_suspect || !suspicion_arises(&zygote->profile, program->identity.uid, &program->enclosure,
                                                configuration_policies(zygote->owner->configuration)))
        return;
    zygote->is_suspect = true;
    if (zygote->is_unasked && zygote->state < ZYGOTE_STATE_READY)
        zygote_retire(zygote, false, "a more confined program of its user is starting");
}

bool zygote_has_current_filter(const Zygote *zygote) {
    const Filter *filter;

    return zygote->filter.size == 0 ||
           (get_filter(zygote, &filter, NULL) >= 0 &&
            filter->n_instructions * sizeof(uint64_t) == zygote->filter.size &&
            memcmp(filter->instructions, zygote->filter.data, zygote->filter.size) == 0);
}

int zygote_add_traits(Zygote *zygote, const Traits *traits) {
    return traits_merge(&zygote->traits, traits);
}

void zygote_note_broken(Zygote *zygote, int code, const Error *error) {
    if (zygote->state != ZYGOTE_STATE_READY || error_is_shortage(code) || code == -EAGAIN)
        return;
    error_format(&zygote->error, code, false, "it cannot fork: %s", error->message);
    zygote->is_broken = true;
    arm(zygote, 0);
}

void zygote_update_definition(Zygote *zygote, Definition *definition) {
    definition_ref(definition);
    definition_unref(zygote->definition);
    zygote->definition = definition;
    zygote->claim.definition = definition->parent_definition;
    pools_set_size(zygote_pools(zygote), definition->spares);
    if (zygote->state == ZYGOTE_STATE_READY)
        arm(zygote, 0);
}

Zygote *zygote_next(const ZygoteOwner *owner, const Zygote *previous) {
    return list_object_after(&owner->zygotes, previous ? &previous->link : &owner->zygotes,
                             offsetof(Zygote, link));
}

Zygote *zygote_of_child(const Process *process) {
    return fork_server_find_parent(process, &server_handler);
}

ZygoteState zygote_state(const Zygote *zygote) {
    return zygote->state;
}

const Definition *zygote_definition(const Zygote *zygote) {
    return zygote->definition;
}

const Profile *zygote_profile(const Zygote *zygote) {
    return &zygote->profile;
}

const Traits *zygote_traits(const Zygote *zygote) {
    return &zygote->traits;
}

Process *zygote_process(const Zygote *zygote) {
    return zygote->process;
}

Pools *zygote_pools(const Zygote *zygote) {
    return fork_server_pools(zygote->server);
}

const char *zygote_problem(const Zygote *zygote) {
    return zygote->error.message;
}

uint64_t zygote_last_used(const Zygote *zygote) {
    return MAX(zygote->used_usec, pools_last_grant(zygote_pools(zygote)));
}

bool zygote_is_awaited(const Zygote *zygote) {
    return !list_is_empty(&zygote->waiting);
}

unsigned zygote_count_children(const Zygote *zygote) {
    return fork_server_count_busy(zygote->server);
}

uint64_t zygote_load_usec(const Zygote *zygote) {
    return zygote->load_usec;
}

void zygote_restart(Zygote *zygote) {
    zygote->n_unused = 0;
    zygote->is_suspect = false;
    zygote_retire(zygote, true, "it is being restarted");
}

uint64_t zygote_count_forked(const Zygote *zygote) {
    return zygote->n_forked;
}
