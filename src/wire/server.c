#include "wire/server.h"

#include <assert.h>
#include <stdio.h>
#include <unistd.h>

#include "base/elf.h"
#include "base/fd.h"
#include "base/log.h"
#include "base/text.h"
#include "wire/app.h"
#include "wire/endpoint.h"
#include "wire/preload.h"
#include "wire/spawn.h"

struct WireServer {
    WireServerOptions options;
    WireTranslator translator;
    LauncherObserver observer;
    WireEndpoint *endpoint;
};

typedef int (*Action)(const WireServer *server, WireEndpoint *endpoint, WirePeer *peer, Error *error);

static int tell_abis(const WireServer *server, WireEndpoint *endpoint, WirePeer *peer, Error *error) {
    _cleanup_free_ char *runtime = text_format("%s/zygote-native-x86.so", server->options.libexec_folder);
    if (!runtime)
        return error_set_oom(error);
    wire_peer_reply_text(peer, access(runtime, F_OK) == 0 ? "x86_64,x86" : elf_own_abi());
    return 0;
}

static int tell_pid(const WireServer *server, WireEndpoint *endpoint, WirePeer *peer, Error *error) {
    char pid[16];
    (void)snprintf(pid, sizeof(pid), "%d", (int)wire_endpoint_pid(endpoint));
    wire_peer_reply_text(peer, pid);
    return 0;
}

/* Android tells its zygote; here the activity manager knows by itself. */
static int acknowledge_boot(const WireServer *server, WireEndpoint *endpoint, WirePeer *peer, Error *error) {
    wire_peer_reply_number(peer, 0);
    return 0;
}

static int switch_pool(const WireServer *server, WireEndpoint *endpoint, WirePeer *peer, Error *error) {
    if (launcher_allow_spares(server->options.launcher, wire_peer_caller(peer)->identity.uid,
                              wire_peer_request(peer)->pool_enabled) < 0)
        return error_set_oom(error);
    wire_peer_reply_number(peer, 0);
    return 0;
}

static int preload_default(const WireServer *server, WireEndpoint *endpoint, WirePeer *peer, Error *error) {
    if (!wire_endpoint_origin(endpoint))
        return wire_preload_default(peer, &server->translator, server->options.vendor_folder, error);

    /* A child zygote has nothing left to load. */
    wire_peer_reply_number(peer, 1);
    return 0;
}

static int launch(const WireServer *server, WireEndpoint *endpoint, WirePeer *peer, Error *error) {
    const WireServerOptions *options = &server->options;
    const WireRequest *wire = wire_peer_request(peer);
    const LaunchRequest *origin = wire_endpoint_origin(endpoint);
    _cleanup_(launch_request_freep) LaunchRequest *request = NULL;

    if (origin && (wire->child_zygote || wire->wrapper))
        return error_set(error, EINVAL, "a child zygote only forks programs; send %s to the wire socket",
                         wire->wrapper ? "--invoke-with" : "--start-child-zygote");

    int r = wire_translate(&server->translator, wire, wire_peer_caller(peer), origin, &request, error);
    if (r < 0)
        return r;
    const int *fds;
    for (size_t i = 0, n_fds = wire_peer_fds(peer, &fds); i < n_fds; i++)
        if ((r = launch_request_add_fd(request, fds[i], (int)i)) < 0)
            return error_set_errno(error, r, "cannot take the descriptors");

    if (!wire->child_zygote && wire_names_app(wire))
        return wire_app_start(peer, options->launcher, options->manager, options->authority,
                              TAKE_PTR(request), error);
    if (!wire->child_zygote)
        return wire_spawn_program(peer, options->launcher, TAKE_PTR(request), error);

    /* A child zygote has us create a socket, and load modules with our authority. */
    if (wire_peer_caller(peer)->identity.uid != geteuid())
        return error_set(error, EACCES, "permission denied: --start-child-zygote requires root");
    if (wire_names_app(wire) &&
        (r = wire_app_add_command(wire, options->launcher, options->manager, request, error)) < 0)
        return r;
    return wire_spawn_child_zygote(peer, endpoint, &server->translator, TAKE_PTR(request), error);
}

static int serve(void *userdata, WireEndpoint *endpoint, WirePeer *peer, Error *error) {
    static const Action actions[] = {
        [WIRE_LAUNCH] = launch,
        [WIRE_QUERY_ABI_LIST] = tell_abis,
        [WIRE_GET_PID] = tell_pid,
        [WIRE_PRELOAD_DEFAULT] = preload_default,
        [WIRE_BOOT_COMPLETED] = acknowledge_boot,
        [WIRE_USAP_POOL] = switch_pool,
    };
    WireKind kind = wire_peer_request(peer)->kind;

    assert(kind < ELEMENTSOF(actions) && actions[kind]);
    return actions[kind](userdata, endpoint, peer, error);
}

static void on_ready(LauncherObserver *observer) {
    WireServer *server = CONTAINER_OF(observer, WireServer, observer);

    int r = wire_endpoint_start(server->endpoint);
    if (r < 0) {
        log_error("Cannot serve the wire socket: %s", strerror(-r));
        (void)sd_event_exit(server->options.event, EXIT_FAILURE);
    }
}

int wire_server_new(const WireServerOptions *options, int fd, WireServer **ret, Error *error) {
    _cleanup_free_ WireServer *server = malloc(sizeof(*server));
    if (!server) {
        fd_close(fd);
        return error_set_oom(error);
    }

    const WireEndpointOptions endpoint_options = {
        .event = options->event,
        .launcher = options->launcher,
        .settings = options->settings,
        .runtime_folder = options->runtime_folder,
        .serve = serve,
        .userdata = server,
    };
    *server = (WireServer){
        .options = *options,
        .translator = { options->launcher, options->settings, options->config_folders,
                        options->state_folder },
        .observer.ready = on_ready,
        .endpoint = wire_endpoint_new(&endpoint_options, fd),
    };
    if (!server->endpoint)
        return error_set_oom(error);
    launcher_observe(options->launcher, &server->observer);
    *ret = TAKE_PTR(server);
    return 0;
}

WireServer *wire_server_free(WireServer *server) {
    if (!server)
        return NULL;
    wire_endpoint_free(server->endpoint);
    list_remove(&server->observer.link);
    free(server);
    return NULL;
}
