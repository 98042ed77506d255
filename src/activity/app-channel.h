/* zygoted's end of protocol/app.h, for one process. It turns the app's messages into requests and events for
 * the model, and sends the model's commands. All that comes from an app is untrusted: a violation ends that
 * process and nothing else.
 *
 * The process holds the listening socket and zygoted connects to it, so that a later zygoted can connect
 * again. The socket's path therefore outlives the channel, which owns only the stream. */
#pragma once

#include <systemd/sd-event.h>

#include "activity/model/model.h"

/* Returns the socket for the process to inherit. */
int app_socket_listen(const char *folder, const AppProcess *row, Error *error);
void app_socket_unlink(const char *folder, const AppProcess *row);

typedef struct AppChannel AppChannel;

/* `folder` holds the socket. It, the model and the row must outlive the channel. `changed` is called when a
 * message has changed the model, and may free the channel. Returns NULL if out of memory. */
AppChannel *app_channel_new(sd_event *event, Model *model, AppProcess *row, const char *folder,
                            void (*changed)(void *userdata), void *userdata);
AppChannel *app_channel_free(AppChannel *channel);

/* Marks a command that has a serial as due to be sent. Only a channel with something due searches the
 * commands. */
void app_channel_announce(AppChannel *channel, const Command *command);
/* Connects if the app is of Type=attach, and sends what is due. What cannot be sent now is tried again with
 * the next call, until the model times it out. */
void app_channel_flush(AppChannel *channel);
/* Handles up to `most` messages that have already arrived, without calling `changed`. */
void app_channel_drain(AppChannel *channel, unsigned most);

/* Whether the stream is open, and the process has attached on it. */
bool app_channel_is_attached(const AppChannel *channel);
