/* Starts a program or a child zygote for a peer, and replies with its pid. The launch lasts as long as the
 * peer's request. Both functions serve the request as WirePeerOptions describes, and take `request`, which is
 * its translation, also when they fail. */
#pragma once

#include "wire/endpoint.h"
#include "wire/translate.h"

int wire_spawn_program(WirePeer *peer, Launcher *launcher, LaunchRequest *request, Error *error);
/* The zygote gets an endpoint below `parent`. The caller must have been authorized. */
int wire_spawn_child_zygote(WirePeer *peer, WireEndpoint *parent, const WireTranslator *translator,
                            LaunchRequest *request, Error *error);
