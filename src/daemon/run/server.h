/* Serves the run socket, for zygote-run and libzygote; see protocol/run.h. The server owns the socket, the
 * connections and the launches that they wait for. It also remembers the clients of the previous zygoted
 * until they connect again. The programs belong to the launcher. */
#pragma once

#include "launch/launcher.h"

typedef struct RunServer RunServer;

/* Takes ownership of the listening socket, even when it fails. Connections are accepted once the launcher is
 * ready. The launcher and the settings must outlive the server. */
int run_server_new(sd_event *event, Launcher *launcher, const Settings *settings, const char *folder, int fd,
                   RunServer **ret);
/* For a zygoted that stops: reads the requests that have arrived, so that launcher_leave() answers them. */
void run_server_leave(RunServer *server);
/* Leaves the programs as they are. */
RunServer *run_server_free(RunServer *server);
