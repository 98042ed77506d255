#include "daemon/daemon.h"

#include <assert.h>
#include <sys/stat.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include "activity/manager.h"
#include "base/fd.h"
#include "base/log.h"
#include "base/text.h"
#include "daemon/bus/direct.h"
#include "daemon/bus/polkit.h"
#include "daemon/bus/server.h"
#include "daemon/folders.h"
#include "daemon/run/server.h"
#include "daemon/session.h"
#include "daemon/sockets.h"
#include "daemon/standalone.h"
#include "daemon/status.h"
#include "daemon/trim.h"
#include "protocol/bus-names.h"
#include "wire/server.h"

#define USERDB_FOLDER "/run/userdb"

struct Daemon {
    bool is_system; /* neither per-user nor standalone */
    bool is_session;
    sd_event *event;
    Trimmer *trimmer;
    Standalone *standalone; /* NULL under systemd */
    Folders folders;
    bool has_run_socket, has_wire_socket; /* that we created, and must remove */

    Polkit *polkit;
    Launcher *launcher;
    LauncherObserver observer;
    bool ready;

    Manager *manager;
    WireServer *wire_server;
    RunServer *run_server;
    BusServer *bus_server; /* NULL for a standalone instance without a bus */
    StatusLine *status;    /* NULL for a standalone instance */
    Session *session;      /* these two are for a session alone */
    DirectServer *direct_server;
};

static int connect_keeper(void *userdata, Error *error) {
    const Daemon *daemon = userdata;
    return daemon->standalone ? standalone_start_keeper(daemon->standalone, daemon->folders.libexec, error)
                              : socket_connect_keeper(daemon->folders.runtime, error);
}

static BusServices bus_services(const Daemon *daemon) {
    return (BusServices){ daemon->event, daemon->launcher, daemon->manager, polkit_authority(daemon->polkit),
                          daemon->folders.config };
}

static void announce_ready(void *userdata) {
    const Daemon *daemon = userdata;

    (void)sd_notify(false, "READY=1\nSTATUS=Ready.");
    session_announce_ready(daemon->session);
    log_info("Ready, and listening in %s", daemon->folders.runtime);
}

static int create_direct_server(Daemon *daemon, Error *error) {
    const BusServices services = bus_services(daemon);

    int r = socket_create(daemon->folders.runtime, BUS_SESSION_SOCKET, error);
    if (r >= 0 && (r = direct_server_new(&services, r, &daemon->direct_server)) < 0)
        return error_set_errno(error, r, "cannot serve zygotectl");
    return r;
}

/* The bus name comes last, since callers take it to mean that we are up. */
static void on_ready(LauncherObserver *observer) {
    Daemon *daemon = CONTAINER_OF(observer, Daemon, observer);
    Error error;

    daemon->ready = true;
    if (daemon->is_session && create_direct_server(daemon, &error) < 0) {
        log_error("%s", error.message);
        (void)sd_event_exit(daemon->event, EXIT_FAILURE);
    } else if (daemon->bus_server)
        bus_server_connect(daemon->bus_server);
    else
        announce_ready(daemon);
}

static void on_keeper_lost(LauncherObserver *observer) {
    Daemon *daemon = CONTAINER_OF(observer, Daemon, observer);
    if (!daemon->ready)
        (void)sd_event_exit(daemon->event, EXIT_FAILURE);
}

static int on_signal(sd_event_source *source, const struct signalfd_siginfo *info, void *userdata) {
    Daemon *daemon = userdata;
    /* A service manager signals all of a unit at once, and the session's command may need us to the last. */
    if (daemon->is_session && info->ssi_signo == SIGTERM)
        return 0;
    if (info->ssi_signo != SIGHUP)
        return sd_event_exit(daemon->event, EXIT_SUCCESS);

    (void)sd_notify(false, "RELOADING=1");
    if (launcher_reload(daemon->launcher) < 0)
        log_error("Cannot reload: out of memory");
    else
        log_info("Reloaded");
    (void)sd_notify(false, "READY=1");
    return 0;
}

static int create_event_loop(Daemon *daemon, Error *error) {
    static const int signals[] = { SIGTERM, SIGINT, SIGHUP };
    int r = sd_event_new(&daemon->event);
    if (r >= 0)
        r = sd_event_set_watchdog(daemon->event, true);
    if (r >= 0)
        r = trimmer_new(daemon->event, &daemon->trimmer);

    for (size_t i = 0; r >= 0 && i < ELEMENTSOF(signals); i++) {
        sigset_t one;
        sigemptyset(&one);
        sigaddset(&one, signals[i]);
        (void)sigprocmask(SIG_BLOCK, &one, NULL);
        r = sd_event_add_signal(daemon->event, NULL, signals[i], on_signal, daemon);
    }
    return r < 0 ? error_set_errno(error, r, "cannot set up the event loop") : 0;
}

static int open_socket(const Daemon *daemon, const char *name, bool *ret_created, Error *error) {
    if (!daemon->standalone)
        return socket_inherit(daemon->folders.runtime, name, error);

    int fd = socket_create(daemon->folders.runtime, name, error);
    *ret_created = fd >= 0;
    return fd;
}

/* Whoever the run socket is open to may launch over the bus as well. */
static gid_t find_access_group(const Daemon *daemon) {
    struct stat status;
    _cleanup_free_ char *path = text_format("%s/run", daemon->folders.runtime);
    return path && stat(path, &status) == 0 ? status.st_gid : getegid();
}

static int create_launcher(Daemon *daemon, Error *error) {
    if (!(daemon->polkit = polkit_new()))
        return error_set_oom(error);

    const LauncherOptions options = {
        .config_folders = daemon->folders.config,
        .vendor_folder = daemon->folders.vendor,
        .libexec_folder = daemon->folders.libexec,
        .state_folder = daemon->folders.state,
        .record_folder = daemon->folders.records,
        .has_journal = !daemon->standalone,
        .access_group = find_access_group(daemon),
        .authority = polkit_authority(daemon->polkit),
        .connect_keeper = connect_keeper,
        .userdata = daemon,
    };
    return launcher_new(daemon->event, &options, &daemon->launcher, error);
}

static int create_manager(Daemon *daemon, Error *error) {
    const ManagerOptions options = {
        .settings = &launcher_settings(daemon->launcher)->activity,
        /* A session must not start the system's apps a second time. */
        .config_folders = daemon->is_session ? NULL : daemon->folders.config,
        .runtime_folder = daemon->folders.runtime,
        .state_folder = daemon->folders.state,
        .userdb_folder = daemon->is_system ? USERDB_FOLDER : NULL,
        .persistent = !daemon->standalone,
    };
    return manager_new(daemon->event, daemon->launcher, &options, &daemon->manager, error);
}

static int create_wire_server(Daemon *daemon, Error *error) {
    const WireServerOptions options = {
        .event = daemon->event,
        .launcher = daemon->launcher,
        .manager = daemon->manager,
        .authority = polkit_authority(daemon->polkit),
        .settings = launcher_settings(daemon->launcher),
        .config_folders = daemon->folders.config,
        .runtime_folder = daemon->folders.runtime,
        .state_folder = daemon->folders.state,
        .vendor_folder = daemon->folders.vendor,
        .libexec_folder = daemon->folders.libexec,
    };
    int fd = open_socket(daemon, "wire", &daemon->has_wire_socket, error);
    return fd < 0 ? fd : wire_server_new(&options, fd, &daemon->wire_server, error);
}

static int create_run_server(Daemon *daemon, int fd, Error *error) {
    int r = run_server_new(daemon->event, daemon->launcher, launcher_settings(daemon->launcher),
                           daemon->folders.runtime, fd, &daemon->run_server);
    return r < 0 ? error_set_errno(error, r, "cannot serve the run socket") : 0;
}

static int create_bus_server(Daemon *daemon, Error *error) {
    if (daemon->is_session) {
        int r = session_new(daemon->event, daemon->launcher, &daemon->session);
        return r < 0 ? error_set_errno(error, r, "--session needs a socket as stdin") : 0;
    }
    if (daemon->standalone && !getenv("DBUS_SESSION_BUS_ADDRESS"))
        return 0;

    daemon->bus_server = bus_server_new(&(BusServerOptions){
        .services = bus_services(daemon),
        .polkit = daemon->polkit,
        .system_bus = daemon->is_system,
        .settled = announce_ready,
        .userdata = daemon,
    });
    return daemon->bus_server ? 0 : error_set_oom(error);
}

/* The launcher's observers hear that it is ready in the order of their creation. The manager must adopt the
 * apps before a server accepts a request, and the daemon announces that all is up. */
static int create_services(Daemon *daemon, Error *error) {
    _cleanup_close_ int run_fd = open_socket(daemon, "run", &daemon->has_run_socket, error);
    int r = run_fd < 0 ? run_fd : create_launcher(daemon, error);
    if (r >= 0)
        r = create_manager(daemon, error);
    if (r >= 0)
        r = create_wire_server(daemon, error);
    if (r >= 0)
        r = create_run_server(daemon, TAKE_FD(run_fd), error);
    if (r >= 0)
        r = create_bus_server(daemon, error);
    if (r < 0)
        return r;
    if (!daemon->standalone && !(daemon->status = status_line_new(daemon->event, daemon->launcher)))
        return error_set_oom(error);

    launcher_observe(daemon->launcher, &daemon->observer);
    return 0;
}

int daemon_new(const DaemonOptions *options, Daemon **ret, Error *error) {
    assert(!options->per_user || !options->standalone_folder);

    _cleanup_(daemon_freep) Daemon *daemon = malloc(sizeof(Daemon));
    if (!daemon)
        return error_set_oom(error);
    *daemon = (Daemon){
        .is_system = !options->per_user && !options->standalone_folder,
        .is_session = options->session,
        .observer = { .ready = on_ready, .keeper_lost = on_keeper_lost },
    };

    int r = create_event_loop(daemon, error);
    if (r >= 0 && options->standalone_folder)
        r = standalone_new(options->standalone_folder, options->cgroup, options->session, &daemon->standalone,
                           error);
    if (r >= 0)
        r = folders_find(&daemon->folders, options->per_user, options->session,
                         daemon->standalone ? standalone_folder(daemon->standalone) : NULL,
                         options->config_folder, error);
    if (r >= 0)
        r = create_services(daemon, error);
    if (r < 0)
        return r;
    *ret = TAKE_PTR(daemon);
    return 0;
}

/* The handlers of launches need an event loop that has not finished yet. */
static int on_leave(sd_event_source *source, void *userdata) {
    const Daemon *daemon = userdata;

    run_server_leave(daemon->run_server);
    launcher_leave(daemon->launcher);
    return 0;
}

int daemon_run(Daemon *daemon, Error *error) {
    _cleanup_(sd_event_source_unrefp) sd_event_source *leave = NULL;

    int r = sd_event_add_exit(daemon->event, &leave, on_leave, daemon);
    if (r >= 0)
        r = sd_event_source_set_priority(leave, SD_EVENT_PRIORITY_IMPORTANT);
    if (r >= 0)
        r = sd_event_loop(daemon->event);
    return r < 0 ? error_set_errno(error, r, "the event loop failed") : r;
}

Daemon *daemon_free(Daemon *daemon) {
    if (!daemon)
        return NULL;

    (void)sd_notify(false, "STOPPING=1");
    if (daemon->has_run_socket)
        socket_remove(daemon->folders.runtime, "run");
    if (daemon->has_wire_socket)
        socket_remove(daemon->folders.runtime, "wire");

    run_server_free(daemon->run_server);
    wire_server_free(daemon->wire_server);
    bus_server_free(daemon->bus_server);
    direct_server_free(daemon->direct_server);
    session_free(daemon->session);
    manager_free(daemon->manager);
    status_line_free(daemon->status);
    list_remove(&daemon->observer.link);
    launcher_free(daemon->launcher);
    polkit_free(daemon->polkit);
    standalone_free(daemon->standalone);

    trimmer_free(daemon->trimmer);
    sd_event_unref(daemon->event);
    folders_done(&daemon->folders);
    free(daemon);
    return NULL;
}
