/* One connection on a wire socket. It reads a request, passes it to its handler, and reads the next only when
 * the reply has gone out. The peer owns the request and its descriptors until the reply, and frees itself
 * when the connection ends. */
#pragma once

#include "launch/launcher.h"
#include "wire/flags.h"

typedef struct WirePeer WirePeer;

/* It, and what it points to, must outlive the peers. */
typedef struct WirePeerOptions {
    sd_event *event;
    Launcher *launcher;
    const Settings *settings;
    /* Gets a valid request from a caller who is not confined. It arranges a reply, now or later, or it fails
     * without one and the request is refused. */
    int (*serve)(void *userdata, WirePeer *peer, Error *error);
    void *userdata;
} WirePeerOptions;

/* Adds a peer to the list. The last three arguments are those of ListenerHandler.accepted. */
void wire_peer_accept(List *peers, const WirePeerOptions *options, int fd, Caller *caller, Charge *charge);
void wire_peers_close(List *peers);

const Caller *wire_peer_caller(const WirePeer *peer);
const WireRequest *wire_peer_request(const WirePeer *peer);
/* Returns how many descriptors came with the request: none, or stdin, stdout and stderr. */
size_t wire_peer_fds(const WirePeer *peer, const int **ret);

/* For a request that is answered later. `cleanup` is called once, when the request ends by a reply or a
 * hang-up. It must cancel what is under way. */
void wire_peer_set_cleanup(WirePeer *peer, void (*cleanup)(void *userdata), void *userdata);

/* Each of these ends the request. None frees the peer. */
void wire_peer_reply_number(WirePeer *peer, int32_t number);
void wire_peer_reply_text(WirePeer *peer, const char *text);
void wire_peer_reply_pid(WirePeer *peer, pid_t pid);
/* `logged` says that the launcher has already logged the error. */
void wire_peer_refuse(WirePeer *peer, int code, const Error *error, bool logged);
