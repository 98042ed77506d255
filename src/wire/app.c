#include "wire/app.h"

#include <unistd.h>

#include "activity/app-request.h"
#include "base/text.h"
#include "launch/request/authorize.h"

typedef struct AppStart {
    WirePeer *peer;
    Launcher *launcher;
    Manager *manager;
    Authority *authority;

    Question *question;
    LaunchRequest *overrides; /* until the question is answered */
    Waiter waiter;
} AppStart;

static void app_start_free(void *userdata) {
    AppStart *start = userdata;
    if (start->question)
        start->authority->cancel(start->question);
    launch_request_free(start->overrides);
    waiter_cancel(&start->waiter);
    free(start);
}

static char *app_name(const WireRequest *wire) {
    return wire->package ? strdup(wire->package) : strndup(wire->nice_name, strcspn(wire->nice_name, ":"));
}

int wire_app_add_command(const WireRequest *wire, Launcher *launcher, Manager *manager,
                         LaunchRequest *request, Error *error) {
    _cleanup_free_ char *name = app_name(wire);
    App *app;

    if (!name || launcher_refresh(launcher) < 0)
        return error_set_oom(error);
    int r = model_find_app(manager_model(manager), name, &app, error);
    return r < 0 ? r : app_request_add_command(request, app->manifest, error);
}

static void on_answered(Waiter *waiter, const Call *call) {
    WirePeer *peer = CONTAINER_OF(waiter, AppStart, waiter)->peer;
    if (call->code < 0)
        wire_peer_refuse(peer, call->code, &call->error, false);
    else
        wire_peer_reply_pid(peer, (pid_t)call->pid);
}

static bool is_administrator(const WirePeer *peer) {
    return wire_peer_caller(peer)->identity.uid == geteuid();
}

static int ask_manager(AppStart *start, Error *error) {
    const WireRequest *wire = wire_peer_request(start->peer);
    _cleanup_free_ char *name = app_name(wire);
    _cleanup_free_ char *process =
        name ? text_format("%s%s", name, strchrnul(wire->nice_name ?: "", ':')) : NULL;

    if (!process || launcher_refresh(start->launcher) < 0)
        return error_set_oom(error);
    Request request = {
        .target = process,
        .flags = wire->is_top_app ? FLAG_FOREGROUND : 0,
        .fd = -1,
        .wrapper = wire->wrapper,
        .by_administrator = is_administrator(start->peer),
    };
    manager_start_process(start->manager, &request, TAKE_PTR(start->overrides), &start->waiter);
    return 0;
}

static int deny(const char *reason, Error *error) {
    return error_set(
        error, EACCES,
        "permission denied: launching as an app requires root, or polkit authorization for " ACTION_OTHER_USER
        ": %s",
        reason);
}

static void on_authorized(void *userdata, const char *refusal) {
    AppStart *start = userdata;
    Error error;

    start->question = NULL;
    int r = refusal ? deny(refusal, &error) : ask_manager(start, &error);
    if (r < 0)
        wire_peer_refuse(start->peer, r, &error, false);
}

int wire_app_start(WirePeer *peer, Launcher *launcher, Manager *manager, Authority *authority,
                   LaunchRequest *overrides, Error *error) {
    AppStart *start = malloc(sizeof(*start));
    if (!start) {
        launch_request_free(overrides);
        return error_set_oom(error);
    }
    *start = (AppStart){
        .peer = peer,
        .launcher = launcher,
        .manager = manager,
        .authority = authority,
        .overrides = overrides,
        .waiter.answered = on_answered,
    };
    wire_peer_set_cleanup(peer, app_start_free, start);

    /* Whatever its ids, the process speaks for the app and has its permissions. This cannot be left to the
     * launcher's own check, since a start that fails stops the whole app. */
    if (is_administrator(peer))
        return ask_manager(start, error);

    /* polkit is not shown these, and a program loads code by either. */
    env_unset(overrides->run.envp, "HOME");
    free(TAKE_PTR(overrides->run.name));

    _cleanup_strv_ char **details = NULL;
    _cleanup_free_ char *app = app_name(wire_peer_request(peer));
    if (!app || authorize_details_of_app(app, overrides, &details) < 0)
        return error_set_oom(error);
    int r = authority->ask(authority, wire_peer_caller(peer), ACTION_OTHER_USER, details, on_authorized,
                           start, &start->question, error);
    return r < 0 ? deny(error->message, error) : 0;
}
