/* One record with a type and descriptors, framed for a UNIX stream socket. These functions need no event
 * loop; channel.h adds one. */
#pragma once

#include <sys/socket.h>

#include "protocol/record.h"

#define MESSAGE_VERSION 1
/* The kernel lets a program have 6 MiB of arguments and environment. */
#define MESSAGE_SIZE_MAX (7U * 1024 * 1024)
/* The kernel's limit for one sendmsg(). */
#define MESSAGE_FDS_MAX 253

typedef struct MessageHeader {
    uint16_t version, type;
    uint32_t size;
} MessageHeader;

/* Starts zeroed. Owns its descriptors: take one with TAKE_FD(). */
typedef struct Message {
    MessageHeader header;
    size_t header_received;
    Buffer body;
    int fds[MESSAGE_FDS_MAX];
    size_t n_fds;
    struct ucred sender; /* filled in by the kernel, if the socket has SO_PASSCRED */
} Message;

/* Tells whether a send or receive failed for want of memory, and so may be tried again. */
static inline bool message_is_starved(int code) {
    return code == -ENOMEM || code == -ENOBUFS;
}

void message_done(Message *message);

/* Reads one message and not a byte more. Returns 1 when it is whole and 0 at a clean end of file. With
 * MSG_DONTWAIT in `flags` it may return -EAGAIN: call again with the same message. -EPROTONOSUPPORT for
 * another version, -EMSGSIZE above `limit`, -EMFILE if descriptors were lost. */
int message_receive(Message *message, int fd, size_t limit, int flags);

/* One recvmsg() into `place`, which adds descriptors and the sender to the message. Returns the size. The
 * descriptors are marked as foreign, so all reads from a socket that may carry any must go through this. */
int message_receive_part(Message *message, int fd, void *place, size_t size, int flags);

static inline int message_decode(const Message *message, const Field *fields, void *object) {
    return record_decode(fields, message->body.data, message->body.size, object);
}

/* Fills an empty buffer with the frame. `fields` may be NULL for a message without a body. */
int message_encode(Buffer *frame, uint16_t type, const Field *fields, const void *object);

/* One sendmsg(), without SIGPIPE. Returns the number of bytes sent. */
int message_send_part(int fd, const void *data, size_t size, const int *fds, size_t n_fds, int flags);

/* Encodes and sends, waiting as long as it takes. */
int message_send(int fd, uint16_t type, const Field *fields, const void *object, const int *fds,
                 size_t n_fds);
