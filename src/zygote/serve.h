/* The loop of the keeper and of every zygote: fork on demand, report children that stop or end. It never sees
 * a request, since each spare gets a socket of its own. */
#pragma once

#include "base/watch.h"
#include "protocol/message.h"
#include "zygote/hooks.h"

typedef struct Server Server;

/* What only the keeper does. The first three are for a new zygoted, in this order. */
typedef struct KeeperHooks {
    bool (*admits)(pid_t peer);
    void (*renew)(Server *server); /* may re-execute the program, which then has both sockets */
    int (*greet)(Server *server);
    int (*take_deadlines)(Server *server, const Message *message);
    int (*enforce_deadlines)(Server *server); /* returns a timeout for poll() */
} KeeperHooks;

struct Server {
    int control;
    int listener; /* the keeper's, to accept the next zygoted on; or -1 */
    bool ignores_sigterm;
    const KeeperHooks *keeper; /* or NULL */
    Watch *watch;              /* or NULL */
    Prefault *prefault;        /* or NULL */
    /* With a watch. Returns what has changed, or NULL. With `compares` it does not rely on events alone. */
    const char *(*find_change)(const Server *server, bool compares);
    void *userdata;
};

/* Returns 1 in a new spare, with its socket in *ret_channel and all signals blocked. Returns 0 when it is
 * told to end, or a negative errno. */
int server_run(Server *server, int *ret_channel);
