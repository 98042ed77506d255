/* A listening wire socket: the service's own, or a child zygote's. An endpoint owns its socket and its peers,
 * and the main one also owns the child endpoints. It leaves the requests to its handler. */
#pragma once

#include "wire/peer.h"

typedef struct WireEndpoint WireEndpoint;

/* Whatever the members point to must outlive the endpoint. Child endpoints inherit all of it. */
typedef struct WireEndpointOptions {
    sd_event *event;
    Launcher *launcher;
    const Settings *settings;
    const char *runtime_folder; /* for the sockets of child zygotes */
    /* As in WirePeerOptions. */
    int (*serve)(void *userdata, WireEndpoint *endpoint, WirePeer *peer, Error *error);
    void *userdata;
} WireEndpointOptions;

/* The main endpoint. Takes ownership of the listening socket, even when it returns NULL for lack of memory.
 */
WireEndpoint *wire_endpoint_new(const WireEndpointOptions *options, int fd);
/* Begins to accept connections. */
int wire_endpoint_start(WireEndpoint *endpoint);
/* Ends its connections. For a child endpoint, it also removes the socket and retires the zygote. */
WireEndpoint *wire_endpoint_free(WireEndpoint *endpoint);

/* Binds the socket of a child zygote. Until it is started, the caller must free it. */
int wire_endpoint_new_child(WireEndpoint *parent, const char *name, WireEndpoint **ret, Error *error);
/* Accepts connections until the zygote ends, and then frees itself. Takes ownership of `origin`, even when it
 * fails. */
int wire_endpoint_start_child(WireEndpoint *endpoint, Process *zygote, LaunchRequest *origin, Error *error);

/* The child zygote's pid, or zygoted's own. */
pid_t wire_endpoint_pid(const WireEndpoint *endpoint);
/* These two are NULL for the main endpoint. The origin is the request that started the child zygote, from
 * which its launches inherit. */
const char *wire_endpoint_path(const WireEndpoint *endpoint);
const LaunchRequest *wire_endpoint_origin(const WireEndpoint *endpoint);
