#include "protocol/channel.h"

#include "base/fd.h"
#include "base/list.h"

#define QUEUED_BYTES_MAX (2 * (size_t)MESSAGE_SIZE_MAX)
#define QUEUED_FDS_MAX 2048
#define QUEUED_MESSAGES_MAX 16384
#define SMALL_MESSAGE_SIZE 4096

typedef struct Outgoing {
    List link;
    Buffer frame;
    size_t sent, n_fds;
    int fds[];
} Outgoing;

struct Channel {
    int fd;
    sd_event_source *source;
    const ChannelHandler *handler; /* NULL once closed or freed */
    void *userdata;
    Message incoming;
    List queue;
    bool announced;
    size_t queued_bytes, queued_fds, queued_messages;
    unsigned n_references; /* the owner's, and one for each callback under way */
};

static void outgoing_free(Channel *channel, Outgoing *outgoing) {
    channel->queued_bytes -= outgoing->frame.size;
    channel->queued_fds -= outgoing->n_fds;
    channel->queued_messages--;
    list_remove(&outgoing->link);
    buffer_done(&outgoing->frame);
    fd_close_many(outgoing->fds, outgoing->n_fds);
    free(outgoing);
}

static void shut(Channel *channel) {
    channel->handler = NULL;
    channel->source = sd_event_source_disable_unref(channel->source);
    channel->fd = fd_close(channel->fd);
    message_done(&channel->incoming);
    LIST_FOREACH(Outgoing, outgoing, &channel->queue, link)
        outgoing_free(channel, outgoing);
}

static void unreference(Channel *channel) {
    if (--channel->n_references == 0)
        free(channel);
}

static void flush(Channel *channel) {
    LIST_FOREACH(Outgoing, outgoing, &channel->queue, link) {
        int r = message_send_part(channel->fd, outgoing->frame.data + outgoing->sent,
                                  outgoing->frame.size - outgoing->sent, outgoing->fds,
                                  outgoing->sent == 0 ? outgoing->n_fds : 0, MSG_DONTWAIT);
        if (r == -EAGAIN || message_is_starved(r) ||
            (r >= 0 && (outgoing->sent += (size_t)r) < outgoing->frame.size))
            return;
        /* The stream is broken, but the peer's last message may be unread: let reading find the end. */
        if (r < 0)
            (void)shutdown(channel->fd, SHUT_RDWR);
        outgoing_free(channel, outgoing);
    }
    (void)sd_event_source_set_io_events(channel->source, EPOLLIN);
}

/* Tells whether there may be more to read. */
static bool read_one(Channel *channel) {
    int r = message_receive(&channel->incoming, channel->fd, channel->handler->size_limit, MSG_DONTWAIT);
    /* Closing a channel can kill running programs, so a small message waits for memory. */
    if (message_is_starved(r) && channel->incoming.header.size <= SMALL_MESSAGE_SIZE)
        r = -EAGAIN;
    if ((r > 0 || r == -EAGAIN) && channel->handler->announced && !channel->announced &&
        channel->incoming.header_received == sizeof(MessageHeader)) {
        channel->announced = true;
        r = MIN(channel->handler->announced(channel->userdata, &channel->incoming), 0) ?: r;
    }
    if (r == -EAGAIN || !channel->handler)
        return false;
    if (r > 0) {
        channel->announced = false;
        _cleanup_(message_done) Message message = channel->incoming;
        channel->incoming = (Message){};
        r = channel->handler->message(channel->userdata, &message);
        if (r >= 0)
            return true;
    }

    const ChannelHandler *handler = channel->handler;
    shut(channel);
    if (handler)
        handler->closed(channel->userdata, r);
    return false;
}

void channel_catch_up(Channel *channel, unsigned most) {
    channel->n_references++;
    while (most-- > 0 && channel->handler && read_one(channel))
        ;
    unreference(channel);
}

static int on_io(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    if (events & EPOLLOUT)
        flush(userdata);
    if (events & ~(uint32_t)EPOLLOUT)
        channel_catch_up(userdata, 1);
    return 0;
}

int channel_new(sd_event *event, int fd, const ChannelHandler *handler, void *userdata, Channel **ret) {
    fd_mark_connection(fd, fd_marked_user(fd));
    Channel *channel = malloc(sizeof(*channel));
    if (!channel) {
        fd_close(fd);
        return -ENOMEM;
    }
    *channel = (Channel){ .fd = fd, .handler = handler, .userdata = userdata, .n_references = 1 };

    int r = sd_event_add_io(event, &channel->source, fd, EPOLLIN, on_io, channel);
    if (r < 0) {
        channel_free(channel);
        return r;
    }
    *ret = channel;
    return 0;
}

int channel_new_pair(sd_event *event, const ChannelHandler *handler, void *userdata, Channel **ret,
                     int *ret_peer) {
    int pair[2];
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair) < 0)
        return negative_errno();

    int r = channel_new(event, pair[0], handler, userdata, ret);
    if (r < 0) {
        fd_close(pair[1]);
        return r;
    }
    *ret_peer = pair[1];
    return 0;
}

Channel *channel_free(Channel *channel) {
    if (channel) {
        shut(channel);
        unreference(channel);
    }
    return NULL;
}

int channel_fd(const Channel *channel) {
    return channel->fd;
}

bool channel_is_congested(const Channel *channel) {
    return channel && !list_is_empty(&channel->queue);
}

static int enqueue(Channel *channel, Buffer *frame, size_t sent, const int *fds, size_t n_fds) {
    if (channel->queued_bytes + frame->size > QUEUED_BYTES_MAX ||
        channel->queued_fds + n_fds > QUEUED_FDS_MAX || channel->queued_messages >= QUEUED_MESSAGES_MAX)
        return -ENOBUFS;

    Outgoing *outgoing = malloc(sizeof(*outgoing) + n_fds * sizeof(int));
    if (!outgoing)
        return -ENOMEM;
    *outgoing = (Outgoing){ .frame = *frame, .sent = sent };
    *frame = (Buffer){};
    channel->queued_bytes += outgoing->frame.size;
    channel->queued_messages++;
    list_append(&channel->queue, &outgoing->link);

    int r = 0;
    while (r >= 0 && outgoing->n_fds < n_fds) {
        r = fd_duplicate(fds[outgoing->n_fds], fd_marked_user(fds[outgoing->n_fds]));
        outgoing->fds[outgoing->n_fds++] = r;
        channel->queued_fds++;
    }
    if (r >= 0)
        r = sd_event_source_set_io_events(channel->source, EPOLLIN | EPOLLOUT);
    if (r < 0)
        outgoing_free(channel, outgoing);
    return r;
}

int channel_send(Channel *channel, uint16_t type, const Field *fields, const void *object, const int *fds,
                 size_t n_fds) {
    if (!channel || !channel->handler)
        return -ENOTCONN;

    /* Without a body this allocates nothing. The kernel does not split so few bytes. */
    const MessageHeader bare = { .version = MESSAGE_VERSION, .type = type };
    if (!fields && list_is_empty(&channel->queue) &&
        message_send_part(channel->fd, &bare, sizeof(bare), fds, n_fds, MSG_DONTWAIT) > 0)
        return 0;

    _cleanup_(buffer_done) Buffer frame = {};
    int r = message_encode(&frame, type, fields, object);
    if (r < 0)
        return r;

    r = list_is_empty(&channel->queue)
            ? message_send_part(channel->fd, frame.data, frame.size, fds, n_fds, MSG_DONTWAIT)
            : -EAGAIN;
    if (r == -EAGAIN || message_is_starved(r))
        return enqueue(channel, &frame, 0, fds, n_fds);
    if (r < 0 || (size_t)r == frame.size)
        return MIN(r, 0);

    r = enqueue(channel, &frame, (size_t)r, NULL, 0);
    if (r < 0) /* Half a message is out, and nothing can follow it. */
        (void)shutdown(channel->fd, SHUT_RDWR);
    return r;
}
