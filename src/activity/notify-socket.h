/* The socket on which Type=notify apps send READY=1; see sd_notify(3). Anyone may write to it, so the handler
 * gets the sender's credentials and decides whether the message counts. */
#pragma once

#include <sys/socket.h>
#include <systemd/sd-event.h>

#include "base/error.h"

typedef struct NotifySocket NotifySocket;
typedef void (*ReadyHandler)(void *userdata, const struct ucred *sender);

/* Listens on "notify" in `folder`. A `persistent` socket is kept in systemd's descriptor store, and taken
 * from there if it exists. Any other is removed when the object is freed. */
int notify_socket_new(sd_event *event, const char *folder, bool persistent, ReadyHandler handler,
                      void *userdata, NotifySocket **ret, Error *error);
NotifySocket *notify_socket_free(NotifySocket *notify);

const char *notify_socket_path(const NotifySocket *notify);
