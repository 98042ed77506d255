/* Serves Android's zygote protocol; see zygote-wire(7). The server owns the main endpoint, and through it all
 * sockets and connections. It answers the queries itself, and passes each other request to the file for it.
 */
#pragma once

#include "activity/manager.h"

typedef struct WireServer WireServer;

/* Whatever the members point to must outlive the server. */
typedef struct WireServerOptions {
    sd_event *event;
    Launcher *launcher;
    Manager *manager;
    Authority *authority;
    const Settings *settings;
    char *const *config_folders; /* most important first */
    const char *runtime_folder, *state_folder, *vendor_folder, *libexec_folder;
} WireServerOptions;

/* Takes ownership of the listening socket, even when it fails. Connections are accepted once the launcher is
 * ready. */
int wire_server_new(const WireServerOptions *options, int fd, WireServer **ret, Error *error);
WireServer *wire_server_free(WireServer *server);
