/* What zygoted's sides of the keeper and of a zygote have in common: the control socket, the children that
 * are reported on it, and the pools. The object outlasts its connections, so a callback may close it. */
#pragma once

#include "launch/zygotes/pool.h"

typedef struct ForkServer ForkServer;

typedef struct ForkServerHandler {
    /* As in ChannelHandler. Reports on children are not passed on. */
    int (*message)(void *userdata, Message *message);
    void (*closed)(void *userdata, int code);
    void (*childless)(void *userdata); /* its last child is gone; may be NULL */
    bool is_subreaper;
} ForkServerHandler;

ForkServer *fork_server_new(ProcessTable *table, const Hashmap *without_spares,
                            const ForkServerHandler *handler, void *userdata);
/* Claims that wait are dropped without a callback. */
ForkServer *fork_server_free(ForkServer *server);

/* Takes ownership of the control socket, even when it fails. */
int fork_server_connect(ForkServer *server, int fd);
/* Opens the pools. `pid` is the process at the other end. */
void fork_server_start(ForkServer *server, pid_t pid);
/* Closes the socket and the pools, and disowns the children. The claims that waited are moved to the list. */
void fork_server_disconnect(ForkServer *server, List *claims);

/* NULL without a connection. */
Channel *fork_server_control(const ForkServer *server);
Pools *fork_server_pools(const ForkServer *server);
bool fork_server_has_children(const ForkServer *server);
unsigned fork_server_count_busy(const ForkServer *server);

/* Returns the `userdata` of the server that forked a process, if it is still connected and has this handler.
 */
void *fork_server_find_parent(const Process *process, const ForkServerHandler *handler);
