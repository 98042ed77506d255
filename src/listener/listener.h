/* Accepts connections on a socket, identifies each caller, and keeps each user within their quota. The run
 * socket and the wire sockets share it. It owns neither the socket nor the connections. */
#pragma once

#include "launch/launcher.h"

typedef struct Listener Listener;

typedef struct ListenerHandler {
    /* Takes the descriptor and the caller. The charge is released afterwards, unless it was taken. */
    void (*accepted)(void *userdata, int fd, Caller *caller, Charge *charge);
    /* May tell the peer why. The descriptor is closed afterwards. */
    void (*refused)(void *userdata, int fd, const Error *error);
} ListenerHandler;

/* `fd` must stay open until listener_free(). */
int listener_new(sd_event *event, Launcher *launcher, int fd, const ListenerHandler *handler, void *userdata,
                 Listener **ret);
Listener *listener_free(Listener *listener);
