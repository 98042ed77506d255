/* The entry android.app.ActivityThread: a process of an installed app, through the activity manager. */

#include <unistd.h>

#include "base/text.h"
#include "daemon/wire-internal.h"

static char *app_name(const WireRequest *wire) {
    return wire->package ? strdup(wire->package) : strndup(wire->nice_name, strcspn(wire->nice_name, ":"));
}

int app_fill_command(Peer *peer, LaunchRequest *request, Error *error) {
    Daemon *daemon = peer->door->daemon;
    _cleanup_free_ char *name = app_name(&peer->request);
    App *app;

    if (!name || launcher_refresh(daemon->launcher) < 0)
        return error_set_oom(error);
    int r = model_find_app(manager_model(daemon->manager), name, &app, error);
    if (r < 0)
        return r;

    const Manifest *manifest = app->manifest;
    STRV_FOREACH(assignment, manifest->environment)
        if (env_put(&request->run.envp, *assignment) < 0)
            return error_set_oom(error);
    if (strv_extend(&request->run.argv, manifest->exec) < 0 ||
        text_replace(&request->run.zygote, manifest->zygote) < 0)
        return error_set_oom(error);
    return 0;
}

static void on_answered(Waiter *waiter, const Call *call) {
    Peer *peer = CONTAINER_OF(waiter, Peer, waiter);
    if (call->code < 0)
        peer_refuse(peer, call->code, &call->error, false);
    else
        peer_reply_pid(peer, (pid_t)call->pid);
}

static int order_process(Peer *peer, Error *error) {
    Daemon *daemon = peer->door->daemon;
    const WireRequest *wire = &peer->request;
    _cleanup_free_ char *name = app_name(wire);
    _cleanup_free_ char *process =
        name ? text_format("%s%s", name, strchrnul(wire->nice_name ?: "", ':')) : NULL;

    if (!process || launcher_refresh(daemon->launcher) < 0)
        return error_set_oom(error);
    Request request = {
        .target = process,
        .flags = wire->is_top_app ? FLAG_FOREGROUND : 0,
        .fd = -1,
        .wrapper = wire->wrapper,
        .by_administrator = peer->caller.identity.uid == geteuid(),
    };
    peer->waiter.answered = on_answered;
    manager_start_process(daemon->manager, &request, TAKE_PTR(peer->wishes), &peer->waiter);
    return 0;
}

static int deny(const char *reason, Error *error) {
    return error_set(
        error, EACCES,
        "permission denied: launching as an app takes root, or polkit's leave for " ACTION_OTHER_USER ": %s",
        reason);
}

static void on_authorized(void *userdata, const char *refusal) {
    Peer *peer = userdata;
    Error error;

    peer->question = NULL;
    int r = refusal ? deny(refusal, &error) : order_process(peer, &error);
    if (r < 0)
        peer_refuse(peer, r, &error, false);
}

/* Whatever its ids, the process speaks for the app and has its permissions. And this cannot wait for the
 * launcher's own check, since a start that fails stops the whole app. */
int app_start(Peer *peer, LaunchRequest *wishes, Error *error) {
    Authority *authority = &peer->door->daemon->authority;

    peer->wishes = wishes;
    if (peer->caller.identity.uid == geteuid())
        return order_process(peer, error);
    int r = authority->ask(authority, &peer->caller, ACTION_OTHER_USER, on_authorized, peer, &peer->question,
                           error);
    return r < 0 ? deny(error->message, error) : 0;
}
