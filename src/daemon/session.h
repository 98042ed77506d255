/* Ties zygoted to the `zygotectl run-session` that started it, through a socket on stdin. zygoted writes one
 * byte when it is ready. When the socket closes, what still runs gets some time to end, and the loop exits.
 */
#pragma once

#include "launch/launcher.h"

typedef struct Session Session;

int session_new(sd_event *event, Launcher *launcher, Session **ret);
Session *session_free(Session *session);

void session_announce_ready(const Session *session);
