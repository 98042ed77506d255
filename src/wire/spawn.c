#include "wire/spawn.h"

#include <assert.h>

#include "base/text.h"

typedef struct Spawn {
    WirePeer *peer;
    Launch *launch;

    /* For a child zygote, until it is ready. */
    WireEndpoint *endpoint;
    LaunchRequest *origin;
} Spawn;

static void spawn_free(void *userdata) {
    Spawn *spawn = userdata;
    launch_cancel(spawn->launch);
    wire_endpoint_free(spawn->endpoint);
    launch_request_free(spawn->origin);
    free(spawn);
}

/* The peer frees it. */
static Spawn *spawn_new(WirePeer *peer) {
    Spawn *spawn = malloc(sizeof(*spawn));
    if (!spawn)
        return NULL;
    *spawn = (Spawn){ .peer = peer };
    wire_peer_set_cleanup(peer, spawn_free, spawn);
    return spawn;
}

static void on_started(void *userdata, Process *process, const RunStarted *report) {
    Spawn *spawn = userdata;
    spawn->launch = NULL;
    wire_peer_reply_pid(spawn->peer, (pid_t)report->pid);
}

static void on_failed(void *userdata, int code, const Error *error) {
    Spawn *spawn = userdata;
    spawn->launch = NULL;
    wire_peer_refuse(spawn->peer, code, error, true);
}

static void on_child_ready(void *userdata, Process *zygote, const Definition *definition, bool waited) {
    Spawn *spawn = userdata;
    Error error;

    assert(spawn->endpoint && spawn->origin);
    spawn->launch = NULL;
    int r = text_replace(&spawn->origin->run.zygote, definition->parent) < 0
                ? error_set_oom(&error)
                : wire_endpoint_start_child(spawn->endpoint, zygote, TAKE_PTR(spawn->origin), &error);
    if (r < 0)
        wire_peer_refuse(spawn->peer, r, &error, false);
    else
        wire_peer_reply_pid(spawn->peer, wire_endpoint_pid(TAKE_PTR(spawn->endpoint)));
}

static const LaunchHandler handler = { on_started, on_failed, on_child_ready };

int wire_spawn_program(WirePeer *peer, Launcher *launcher, LaunchRequest *request, Error *error) {
    Spawn *spawn = spawn_new(peer);
    if (!spawn) {
        launch_request_free(request);
        return error_set_oom(error);
    }
    return launch_start(launcher, request, &handler, spawn, &spawn->launch, error);
}

int wire_spawn_child_zygote(WirePeer *peer, WireEndpoint *parent, const WireTranslator *translator,
                            LaunchRequest *request, Error *error) {
    _cleanup_(launch_request_freep) LaunchRequest *taken = request;
    const WireRequest *wire = wire_peer_request(peer);
    Spawn *spawn = spawn_new(peer);
    if (!spawn)
        return error_set_oom(error);

    int r = wire_endpoint_new_child(parent, wire->socket, &spawn->endpoint, error);
    if (r >= 0)
        r = wire_translate(translator, wire, wire_peer_caller(peer), NULL, &spawn->origin, error);
    if (r < 0)
        return r;

    const ChildZygote child = {
        .name = (char *)wire_endpoint_path(spawn->endpoint),
        .preload = wire->preload,
        .uid_range = { wire->uid_first, wire->uid_last - wire->uid_first + 1 },
        .lasting = true,
    };
    if (record_copy(child_zygote_fields, &child, &taken->child) < 0 ||
        record_copy(child_zygote_fields, &child, &spawn->origin->child) < 0)
        return error_set_oom(error);
    return launch_start(translator->launcher, TAKE_PTR(taken), &handler, spawn, &spawn->launch, error);
}
