/* The processes that a program has left running. They get until a deadline to end by themselves.
 *
 * They are what is in the program's cgroup. Without cgroups they are the subreaper's children in the
 * program's session, and their descendants. */
#pragma once

#include "cgroup/cgroup.h"

/* Where to look. The cgroup is borrowed, and may be NULL. */
typedef struct LeftoverScope {
    Cgroup *cgroup;
    pid_t subreaper, session;
} LeftoverScope;

bool leftovers_exist(const LeftoverScope *scope);
/* Returns the pid of the first, or 0. */
pid_t leftovers_first(const LeftoverScope *scope);
/* Returns text like "tee[12], sh[13] and 3 more", or NULL if there are none. */
char *leftovers_describe(const LeftoverScope *scope);
int leftovers_signal(const LeftoverScope *scope, int number);

/* The same text for any processes, as pid_t. */
char *pids_describe(const Buffer *pids);

typedef struct LeftoverWait LeftoverWait;

/* Both come from the event loop, and may free the wait. */
typedef struct LeftoverHandler {
    void (*gone)(void *userdata);
    void (*overdue)(void *userdata); /* `gone` still follows, once they are */
} LeftoverHandler;

int leftover_wait_new(sd_event *event, const LeftoverScope *scope, uint64_t deadline,
                      const LeftoverHandler *handler, void *userdata, LeftoverWait **ret);
LeftoverWait *leftover_wait_free(LeftoverWait *wait);
