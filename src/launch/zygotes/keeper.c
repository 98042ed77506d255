#include "launch/zygotes/keeper.h"

#include <unistd.h>

#include "base/capability.h"
#include "base/clock.h"
#include "base/fd.h"
#include "base/file.h"
#include "base/log.h"
#include "base/proc.h"
#include "base/text.h"
#include "base/timer.h"
#include "launch/common/caller.h"
#include "launch/common/messages.h"
#include "launch/zygotes/fork-server.h"

/* systemd's default, for programs that still use select(). */
#define DEFAULT_FILES_LIMIT 1024U
/* After a connection that was not answered. While systemd clears up after a keeper, it drops each new one. */
#define PAUSE_USEC (100 * USEC_PER_MSEC)

typedef enum KeeperState {
    KEEPER_DISCONNECTED,
    KEEPER_CONNECTING,
    KEEPER_READY,
    KEEPER_ENDING, /* new launches wait, and claims are denied */
} KeeperState;

struct Keeper {
    ProcessTable *table;
    const Settings *settings;
    const KeeperHandler *handler;
    void *userdata;

    KeeperState state;
    ForkServer *server;
    KeeperInfo info;
    bool was_ready;
    sd_event_source *pause_timer;
};

static int inspect(KeeperInfo *info, const KeeperHello *hello, Error *error) {
    _cleanup_(caller_done) Caller process = CALLER_INIT;
    _cleanup_free_ char *status = NULL;

    info->pid = (pid_t)hello->pid;
    info->view = hello->view;
    free(TAKE_PTR(info->cgroup));
    int found =
        hello->cgroup ? text_replace(&info->cgroup, hello->cgroup) : cgroup_of_pid(info->pid, &info->cgroup);
    if (error_is_shortage(found))
        return error_set_errno(error, found, "cannot find its cgroup");
    int r = caller_from_pid(info->pid, geteuid(), &process, error);
    if (r < 0)
        return r;
    record_done(identity_fields, &info->identity);
    r = record_copy(identity_fields, &process.identity, &info->identity);
    if (r >= 0)
        r = proc_read_file(info->pid, "status", &status);
    if (r < 0)
        return error_set_errno(error, r, "cannot inspect process %d", (int)info->pid);
    uint64_t capabilities = strtoull(file_field(status, "CapEff:") ?: "", NULL, 16);
    info->is_privileged = capabilities & CAPABILITY(CAP_SETUID);
    info->can_raise_limits = capabilities & CAPABILITY(CAP_SYS_RESOURCE);
    info->lacks_seccomp = hello->lacks_seccomp;
    info->sets_login_uid = info->is_privileged && process_login_uid(info->pid) == 0;

    r = caller_read_context(&process, &info->context, error);
    Limit *files = &info->context.limits[RLIMIT_NOFILE];
    files->soft = MIN(files->soft, DEFAULT_FILES_LIMIT);
    /* If it has ended, all this may have been read from another process with its pid. */
    if (r >= 0 && pidfd_has_ended(process.pidfd))
        return error_set(error, ESRCH, "process %d has ended", (int)info->pid);
    return r;
}

static void take_cgroups(Keeper *keeper, const KeeperHello *hello, Message *message) {
    CgroupTree *cgroups;
    Error error;

    error_format(&error, ENOENT, false, "%s", hello->cgroup_problem ?: "there is no cgroup v2 group to use");
    if (message->n_fds == 1 && hello->cgroup &&
        cgroup_tree_new(process_table_options(keeper->table)->event, TAKE_FD(message->fds[0]), hello->cgroup,
                        &cgroups, &error) >= 0)
        process_table_use_cgroups(keeper->table, cgroups);
    else if (!keeper->was_ready && !hello->wants_no_cgroup)
        log_warning(
            "Running without cgroups (%s): launches with memory, task, CPU or IO limits are refused, nothing "
            "can be frozen, and what a program leaves outside its session is not killed",
            error.message);
}

static int on_hello(Keeper *keeper, const KeeperHello *hello, Message *message) {
    Error error;
    int r = inspect(&keeper->info, hello, &error);
    if (r < 0) {
        log_error("Cannot use the keeper: %s", error.message);
        return r;
    }
    take_cgroups(keeper, hello, message);
    keeper_apply_settings(keeper);
    keeper->state = KEEPER_READY;
    fork_server_start(keeper->server, keeper->info.pid);

    bool is_first = !keeper->was_ready;
    keeper->was_ready = true;
    process_table_set_subreaper(keeper->table, keeper->info.pid);
    if (is_first)
        process_adopt_all(keeper->table);
    keeper->handler->ready(keeper->userdata, is_first);
    pools_refill(keeper_pools(keeper), geteuid());
    return 0;
}

static int on_message(void *userdata, Message *message) {
    Keeper *keeper = userdata;
    KeeperHello hello = {};

    if (message->header.type != KEEPER_HELLO || keeper->state != KEEPER_CONNECTING)
        return -EBADMSG;
    int r = message_decode(message, keeper_hello_fields, &hello);
    if (r >= 0)
        r = on_hello(keeper, &hello, message);
    record_done(keeper_hello_fields, &hello);
    return r;
}

static int on_ended(sd_event_source *source, uint64_t now, void *userdata) {
    Keeper *keeper = userdata;

    keeper->state = KEEPER_DISCONNECTED;
    keeper->handler->ended(keeper->userdata);
    return 0;
}

static void on_closed(void *userdata, int code) {
    Keeper *keeper = userdata;
    bool has_answered = keeper_is_ready(keeper);
    List claims = {};

    if (has_answered)
        log_entry(LOG_ERR, MESSAGE_KEEPER_LOST, NULL,
                  "The keeper has ended, so all zygotes and programs are killed");
    else
        log_warning("The connection to the keeper was closed before it could be used");

    keeper->state = KEEPER_ENDING;
    keeper->handler->ending(keeper->userdata);
    fork_server_disconnect(keeper->server, &claims);
    for (Claim *claim; (claim = LIST_FIRST(&claims, Claim, link));)
        claim_deny_for_keeper(claim);
    process_lose_all(keeper->table);
    process_table_use_cgroups(keeper->table, NULL);
    process_table_set_subreaper(keeper->table, 0);

    if (has_answered || timer_set(process_table_options(keeper->table)->event, &keeper->pause_timer,
                                  clock_now() + PAUSE_USEC, on_ended, keeper) < 0)
        (void)on_ended(NULL, 0, keeper);
}

Keeper *keeper_new(ProcessTable *table, const Settings *settings, const Hashmap *without_spares,
                   const KeeperHandler *handler, void *userdata) {
    static const ForkServerHandler server_handler = { on_message, on_closed, .is_subreaper = true };

    Keeper *keeper = malloc(sizeof(*keeper));
    if (!keeper)
        return NULL;
    *keeper = (Keeper){ table, settings, handler, userdata };
    keeper->server = fork_server_new(table, without_spares, &server_handler, keeper);
    return keeper->server ? keeper : keeper_free(keeper);
}

Keeper *keeper_free(Keeper *keeper) {
    if (!keeper)
        return NULL;

    fork_server_free(keeper->server);
    sd_event_source_disable_unref(keeper->pause_timer);
    record_done(identity_fields, &keeper->info.identity);
    free(keeper->info.cgroup);
    free(keeper);
    return NULL;
}

int keeper_connect(Keeper *keeper, Error *error) {
    if (keeper->state != KEEPER_DISCONNECTED)
        return keeper_is_ready(keeper);

    int fd = keeper->handler->connect(keeper->userdata, error);
    if (fd < 0)
        return fd;
    if (fork_server_connect(keeper->server, fd) < 0)
        return error_set_oom(error);
    keeper->state = KEEPER_CONNECTING;
    return 0;
}

bool keeper_is_ready(const Keeper *keeper) {
    return keeper->state == KEEPER_READY;
}

const KeeperInfo *keeper_info(const Keeper *keeper) {
    return &keeper->info;
}

Pools *keeper_pools(const Keeper *keeper) {
    return fork_server_pools(keeper->server);
}

void keeper_leave(Keeper *keeper) {
    _cleanup_(buffer_done) Buffer usecs = {}, cgroups = {};

    for (Process *process = NULL; (process = process_table_next(keeper->table, process));) {
        const ProcessInfo *info = process_info(process);
        uint64_t deadline = info->end_usec != 0 ? process_leftover_deadline(info) : info->deadline_usec ?: USEC_INFINITY;
        if (info->cgroup && deadline != USEC_INFINITY) {
            buffer_append(&usecs, &deadline, sizeof(deadline));
            buffer_append(&cgroups, &info->cgroup, sizeof(char *));
        }
    }
    if (usecs.size == 0)
        return;

    buffer_append(&cgroups, &(char *){ NULL }, sizeof(char *));
    Channel *control = fork_server_control(keeper->server);
    const KeeperDeadlines deadlines = { (char **)cgroups.data, (uint64_t *)usecs.data,
                                        usecs.size / sizeof(uint64_t) };
    if (usecs.failed || cgroups.failed ||
        channel_send(control, KEEPER_DEADLINES, keeper_deadlines_fields, &deadlines, NULL, 0) < 0 ||
        channel_is_congested(control))
        log_warning("RuntimeMaxSec= and TimeoutStopSec= are not enforced until the service starts again");
}

void keeper_apply_settings(Keeper *keeper) {
    CgroupTree *cgroups = process_table_cgroups(keeper->table);
    if (cgroups)
        cgroup_tree_set_ceiling(cgroups, &keeper->settings->ceiling);
    pools_set_size(keeper_pools(keeper), keeper->settings->exec_spares);
}
