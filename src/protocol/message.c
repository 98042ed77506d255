#include "protocol/message.h"

#include "base/fd.h"

typedef union Control {
    struct cmsghdr alignment;
    char bytes[CMSG_SPACE(MESSAGE_FDS_MAX * sizeof(int)) + CMSG_SPACE(sizeof(struct ucred))];
} Control;

void message_done(Message *message) {
    buffer_done(&message->body);
    fd_close_many(message->fds, message->n_fds);
    *message = (Message){};
}

static int take_control(Message *message, int fd, struct msghdr *header) {
    int r = header->msg_flags & MSG_CTRUNC ? -EMFILE : 0;

    for (struct cmsghdr *part = CMSG_FIRSTHDR(header); part; part = CMSG_NXTHDR(header, part)) {
        if (part->cmsg_level != SOL_SOCKET)
            continue;
        if (part->cmsg_type == SCM_CREDENTIALS)
            memcpy(&message->sender, CMSG_DATA(part), sizeof(message->sender));
        if (part->cmsg_type != SCM_RIGHTS)
            continue;

        uid_t user = fd_marked_user(fd);
        if (user == FD_UNKNOWN_SENDER && message->sender.pid > 0)
            user = message->sender.uid;
        const int *fds = (const int *)CMSG_DATA(part);
        for (size_t i = 0; i < (part->cmsg_len - CMSG_LEN(0)) / sizeof(int); i++) {
            fd_mark_foreign(fds[i], user);
            if (message->n_fds < MESSAGE_FDS_MAX)
                message->fds[message->n_fds++] = fds[i];
            else {
                fd_close(fds[i]);
                r = -EMFILE;
            }
        }
    }
    return r;
}

static int receive(Message *message, int fd, void *place, size_t size, int flags) {
    Control control;
    struct msghdr header = {
        .msg_iov = &(struct iovec){ place, size },
        .msg_iovlen = 1,
        .msg_control = &control,
        .msg_controllen = sizeof(control),
    };
    int received = check(TEMP_FAILURE_RETRY(recvmsg(fd, &header, flags | MSG_CMSG_CLOEXEC)));
    if (received < 0)
        return received;
    size_t n_fds = message->n_fds;
    int r = take_control(message, fd, &header);
    /* Descriptors come with the header, so that a message can be judged by then. */
    if (r >= 0 && message->n_fds > n_fds && message->header_received == sizeof(message->header))
        r = -EBADMSG;
    return r < 0 ? r : received;
}

int message_receive_part(Message *message, int fd, void *place, size_t size, int flags) {
    if (!fd_may_run_out())
        return receive(message, fd, place, size, flags);

    /* The kernel closes what it has no number for, on this thread. While we hold copies, that cannot wait. */
    _cleanup_(message_done) Message copies = {};
    int r = receive(&copies, fd, place, size, flags | MSG_PEEK);
    return r < 0 ? r : receive(message, fd, place, (size_t)r ?: size, flags);
}

int message_receive(Message *message, int fd, size_t limit, int flags) {
    while (message->header_received < sizeof(message->header)) {
        int r = message_receive_part(message, fd, (char *)&message->header + message->header_received,
                                     sizeof(message->header) - message->header_received, flags);
        if (r <= 0)
            return r == 0 && message->header_received > 0 ? -ECONNRESET : r;
        message->header_received += (size_t)r;
    }
    if (message->header.version != MESSAGE_VERSION)
        return -EPROTONOSUPPORT;
    if (message->header.size > limit)
        return -EMSGSIZE;

    while (message->body.size < message->header.size) {
        /* Memory follows what has arrived, not what the peer announced. */
        size_t size = MIN(message->header.size - message->body.size, (size_t)256 * 1024);
        char *place = buffer_reserve(&message->body, size);
        if (!place) {
            message->body.failed = false;
            return -ENOMEM;
        }
        int r = message_receive_part(message, fd, place, size, flags);
        if (r <= 0)
            return r == 0 ? -ECONNRESET : r;
        message->body.size += (size_t)r;
    }
    return 1;
}

int message_encode(Buffer *frame, uint16_t type, const Field *fields, const void *object) {
    MessageHeader header = { .version = MESSAGE_VERSION, .type = type };

    buffer_append(frame, &header, sizeof(header));
    if (fields)
        record_encode(fields, object, frame);
    if (frame->failed)
        return -ENOMEM;
    if (frame->size - sizeof(header) > MESSAGE_SIZE_MAX)
        return -EMSGSIZE;

    header.size = (uint32_t)(frame->size - sizeof(header));
    memcpy(frame->data, &header, sizeof(header));
    return 0;
}

int message_send_part(int fd, const void *data, size_t size, const int *fds, size_t n_fds, int flags) {
    Control control = {};
    struct msghdr header = { .msg_iov = &(struct iovec){ (void *)data, size }, .msg_iovlen = 1 };

    if (n_fds > MESSAGE_FDS_MAX)
        return -EMFILE;
    if (n_fds > 0) {
        header.msg_control = &control;
        header.msg_controllen = CMSG_SPACE(n_fds * sizeof(int));
        struct cmsghdr *part = &control.alignment;
        part->cmsg_level = SOL_SOCKET;
        part->cmsg_type = SCM_RIGHTS;
        part->cmsg_len = CMSG_LEN(n_fds * sizeof(int));
        memcpy(control.bytes + CMSG_LEN(0), fds, n_fds * sizeof(int));
    }
    return check(TEMP_FAILURE_RETRY(sendmsg(fd, &header, flags | MSG_NOSIGNAL)));
}

int message_send(int fd, uint16_t type, const Field *fields, const void *object, const int *fds,
                 size_t n_fds) {
    _cleanup_(buffer_done) Buffer frame = {};
    int r = message_encode(&frame, type, fields, object);

    for (size_t sent = 0; r >= 0 && sent < frame.size; sent += (size_t)r)
        r = message_send_part(fd, frame.data + sent, frame.size - sent, fds, sent == 0 ? n_fds : 0, 0);
    return r < 0 ? r : 0;
}
