/* Who is asking, as the kernel or the bus tells it. Nothing here comes from a request. */
#pragma once

#include <sys/types.h>

#include "base/error.h"
#include "protocol/plan.h"

typedef struct Caller {
    Identity identity;
    pid_t pid;
    int pidfd;
    char *bus_name; /* the unique name, for a caller on the bus */
    /* zygoted itself, acting on a file that the administrator installed. Needs no authorization, and shares
     * the shared zygotes whoever the program runs as. */
    bool is_service;
    bool interactive; /* polkit may ask for a password */

    /* These are known once the caller has been checked; see launch/request/confinement.h. */
    uint64_t start_ticks;
    uint64_t capabilities; /* the most that a program could hold if the caller ran it */
} Caller;

#define CALLER_INIT ((Caller){ .pidfd = -1 })

void caller_done(Caller *caller);
int caller_copy(const Caller *from, Caller *to);

int caller_from_socket(int fd, Caller *ret, Error *error);
/* For the bus, which vouches for uid and pid. The groups are the process's. */
int caller_from_pid(pid_t pid, uid_t uid, Caller *ret, Error *error);
int caller_from_self(Caller *ret, Error *error);

/* Reads the limits and the scheduling that a child of the caller would inherit. Leaves umask and signals
 * alone. */
int caller_read_context(const Caller *caller, Context *context, Error *error);

bool caller_is_in_group(const Caller *caller, gid_t gid);

/* Tells whether all four ids on the "Uid:" or "Gid:" line of /proc/PID/status are `id`. */
bool status_has_only_id(const char *status, const char *key, uint32_t id);
