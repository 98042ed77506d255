/* Messages to and from one peer, on the event loop. It never blocks: what the peer does not take at once is
 * queued, up to a bound, and a peer that floods gets one message read per turn of the loop. */
#pragma once

#include <systemd/sd-event.h>

#include "protocol/message.h"

typedef struct Channel Channel;

/* Either callback may free the channel. */
typedef struct ChannelHandler {
    /* A negative errno closes the channel with it. */
    int (*message)(void *userdata, Message *message);
    /* Called once, and nothing after it. `code` is 0 at a clean end of file. */
    void (*closed)(void *userdata, int code);
    size_t size_limit; /* of a message that comes in */
    /* May be NULL. Sees each message once, when its header and descriptors have come. Returns what `message`
     * does. */
    int (*announced)(void *userdata, const Message *message);
} ChannelHandler;

/* Takes ownership of the descriptor, even when it fails. */
int channel_new(sd_event *event, int fd, const ChannelHandler *handler, void *userdata, Channel **ret);
/* Makes a socket pair, and returns the peer's end. */
int channel_new_pair(sd_event *event, const ChannelHandler *handler, void *userdata, Channel **ret,
                     int *ret_peer);
/* Drops what is still queued. */
Channel *channel_free(Channel *channel);

int channel_fd(const Channel *channel);
/* Whether the peer has left so much unread that messages are being queued. */
bool channel_is_congested(const Channel *channel);

/* The descriptors stay the caller's. -ENOBUFS if the peer has left too much unread. */
int channel_send(Channel *channel, uint16_t type, const Field *fields, const void *object, const int *fds,
                 size_t n_fds);

/* Handles, before it returns, up to `most` messages that have already arrived, and an end of file after them.
 */
void channel_catch_up(Channel *channel, unsigned most);
