#include "launch/zygotes/fork-server.h"

#include <assert.h>
#include <sys/wait.h>

#define REPORT_SIZE_MAX ((size_t)256 * 1024)

struct ForkServer {
    ProcessTable *table;
    const ForkServerHandler *handler;
    void *userdata;
    Channel *control;
    ProcessParent parent;
    Pools *pools;
};

static void on_child_started(ProcessParent *parent, uid_t owner) {
    pools_on_start(CONTAINER_OF(parent, ForkServer, parent)->pools, owner);
}

static void on_program_ended(ProcessParent *parent, uid_t owner) {
    pools_on_end(CONTAINER_OF(parent, ForkServer, parent)->pools, owner);
}

static void on_child_freed(ProcessParent *parent) {
    const ForkServer *server = CONTAINER_OF(parent, ForkServer, parent);
    if (server->handler->childless && !fork_server_has_children(server))
        server->handler->childless(server->userdata);
}

ForkServer *fork_server_new(ProcessTable *table, const Hashmap *without_spares,
                            const ForkServerHandler *handler, void *userdata) {
    ForkServer *server = malloc(sizeof(*server));
    if (!server)
        return NULL;
    *server = (ForkServer){
        .table = table,
        .handler = handler,
        .userdata = userdata,
        .parent = { on_child_started, on_program_ended, on_child_freed,
                    .is_subreaper = handler->is_subreaper },
        .pools = pools_new(table, &server->parent, without_spares),
    };
    if (!server->pools)
        free(TAKE_PTR(server));
    return server;
}

ForkServer *fork_server_free(ForkServer *server) {
    if (!server)
        return NULL;

    List claims = {};
    fork_server_disconnect(server, &claims);
    LIST_FOREACH(Claim, claim, &claims, link)
        claim_withdraw(claim);
    pools_free(server->pools);
    free(server);
    return NULL;
}

static int on_child_report(ForkServer *server, const Message *message) {
    ChildReport report = {};
    int r = message_decode(message, child_report_fields, &report);
    if (r >= 0)
        r = process_parent_report(&server->parent, server->table, &report);
    if (r < 0 || WIFSTOPPED(report.status) || !server->control)
        return r;
    return channel_send(server->control, ZYGOTE_REAP, NULL, NULL, NULL, 0);
}

static int on_message(void *userdata, Message *message) {
    ForkServer *server = userdata;
    if (message->header.type == ZYGOTE_CHILD)
        return on_child_report(server, message);
    return server->handler->message(server->userdata, message);
}

static void on_closed(void *userdata, int code) {
    const ForkServer *server = userdata;
    server->handler->closed(server->userdata, code);
}

int fork_server_connect(ForkServer *server, int fd) {
    static const ChannelHandler handler = { on_message, on_closed, REPORT_SIZE_MAX };

    assert(!server->control);
    return channel_new(process_table_options(server->table)->event, fd, &handler, server, &server->control);
}

void fork_server_start(ForkServer *server, pid_t pid) {
    assert(server->control);
    server->parent.pid = pid;
    pools_open(server->pools, server->control);
}

void fork_server_disconnect(ForkServer *server, List *claims) {
    server->control = channel_free(server->control);
    process_parent_disown(&server->parent);
    pools_close(server->pools, claims);
}

Channel *fork_server_control(const ForkServer *server) {
    return server->control;
}

Pools *fork_server_pools(const ForkServer *server) {
    return server->pools;
}

bool fork_server_has_children(const ForkServer *server) {
    return !list_is_empty(&server->parent.children);
}

unsigned fork_server_count_busy(const ForkServer *server) {
    return process_parent_count_busy(&server->parent);
}

void *fork_server_find_parent(const Process *process, const ForkServerHandler *handler) {
    ProcessParent *parent = process_parent(process);
    const ForkServer *server = parent ? CONTAINER_OF(parent, ForkServer, parent) : NULL;
    return server && server->handler == handler ? server->userdata : NULL;
}
