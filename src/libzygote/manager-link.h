/* The app's end of protocol/app.h. It hides a restart of zygoted: each command comes out once, and each call
 * gets its reply. */
#pragma once

#include "base/list.h"
#include "protocol/app.h"

typedef struct Incoming {
    List link;
    AppCommand command;
    int fd;
} Incoming;

Incoming *incoming_free(Incoming *incoming);
DEFINE_CLEANUP(Incoming *, incoming_free)

typedef struct Link {
    int epoll_fd; /* the app's */
    int listener, stream;
    int wake_fd; /* readable while commands that came during a call are waiting */
    Message partial;
    List commands, answers;
    uint64_t last_command, last_call;
} Link;

#define LINK_INIT ((Link){ .epoll_fd = -1, .listener = -1, .stream = -1, .wake_fd = -1 })

/* Finds the listener, and keeps its descriptors in `epoll_fd`, with NULL for their data. */
int link_open(Link *link, int epoll_fd);
void link_done(Link *link);

/* Returns 1 and a command, or 0 if none has come. Never waits. */
int link_next(Link *link, Incoming **ret);
int link_answer(Link *link, const AppAnswer *answer);

/* Waits for the reply. Returns its descriptor if `wants_fd`, else 0. */
int link_call(Link *link, AppCall *call, bool wants_fd, Error *error);
