/* The entry android.app.ActivityThread: a process of an installed app, which the activity manager starts. The
 * state of a start lasts as long as the peer's request. */
#pragma once

#include "activity/manager.h"
#include "wire/peer.h"

/* Serves the request as WirePeerOptions describes. Takes ownership of `overrides`, even when it fails. */
int wire_app_start(WirePeer *peer, Launcher *launcher, Manager *manager, Authority *authority,
                   LaunchRequest *overrides, Error *error);

/* Adds the app's program to the request, so that a child zygote is forked from that program's zygote. */
int wire_app_add_command(const WireRequest *wire, Launcher *launcher, Manager *manager,
                         LaunchRequest *request, Error *error);
