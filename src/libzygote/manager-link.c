#include "libzygote/manager-link.h"

#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/text.h"

/* Kept until zygoted says that it will not ask again. */
typedef struct Answer {
    List link;
    uint64_t serial;
    Buffer frame;
} Answer;

Incoming *incoming_free(Incoming *incoming) {
    list_remove(&incoming->link);
    record_done(app_command_fields, &incoming->command);
    fd_close(incoming->fd);
    free(incoming);
    return NULL;
}

static void answer_free(Answer *answer) {
    list_remove(&answer->link);
    buffer_done(&answer->frame);
    free(answer);
}

static int listen_to(const Link *link, int fd) {
    return check(epoll_ctl(link->epoll_fd, EPOLL_CTL_ADD, fd, &(struct epoll_event){ .events = EPOLLIN }));
}

int link_open(Link *link, int epoll_fd) {
    const char *text = getenv(APP_FD_VARIABLE);
    uint64_t fd;
    int listens = 0;
    if (!text || text_to_number(text, INT_MAX, &fd) < 0 ||
        getsockopt((int)fd, SOL_SOCKET, SO_ACCEPTCONN, &listens, &(socklen_t){ sizeof(listens) }) < 0 ||
        !listens)
        return -ENOTCONN;

    /* Programs that this process starts must not inherit the connection. */
    (void)unsetenv(APP_FD_VARIABLE);
    link->listener = (int)fd;
    link->epoll_fd = epoll_fd;
    link->wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (link->wake_fd < 0 || fcntl(link->listener, F_SETFD, FD_CLOEXEC) < 0)
        return negative_errno();
    int r = listen_to(link, link->wake_fd);
    return r < 0 ? r : listen_to(link, link->listener);
}

void link_done(Link *link) {
    LIST_FOREACH(Incoming, incoming, &link->commands, link)
        incoming_free(incoming);
    LIST_FOREACH(Answer, answer, &link->answers, link)
        answer_free(answer);
    message_done(&link->partial);
    fd_close(link->listener);
    fd_close(link->stream);
    fd_close(link->wake_fd);
    *link = LINK_INIT;
}

/* A failure means that zygoted has gone. Reading will find that out, and its successor will ask again. */
static void send_frame(const Link *link, const Buffer *frame) {
    for (size_t sent = 0; link->stream >= 0 && sent < frame->size;) {
        int r = message_send_part(link->stream, frame->data + sent, frame->size - sent, NULL, 0, 0);
        if (r < 0)
            return;
        sent += (size_t)r;
    }
}

static int switch_stream(Link *link, int fd) {
    (void)epoll_ctl(link->epoll_fd, EPOLL_CTL_DEL, link->stream >= 0 ? link->stream : link->listener, NULL);
    fd_close(link->stream);
    message_done(&link->partial);
    link->stream = fd;
    return listen_to(link, fd >= 0 ? fd : link->listener);
}

/* Returns 1 if a new stream was waiting. */
static int take_stream(Link *link) {
    int fd = check(TEMP_FAILURE_RETRY(accept4(link->listener, NULL, NULL, SOCK_CLOEXEC)));
    if (fd < 0)
        return fd == -EAGAIN ? 0 : fd;

    int r = switch_stream(link, fd);
    if (r < 0)
        return r;
    r = message_send(fd, APP_ATTACH, app_attach_fields, &(AppAttach){ APP_REVISION }, NULL, 0);
    return r == -ENOMEM ? r : 1;
}

static int take_command(Link *link, Message *message) {
    _cleanup_(incoming_freep) Incoming *incoming = calloc(1, sizeof(Incoming));
    if (!incoming)
        return -ENOMEM;
    incoming->fd = message->n_fds > 0 ? TAKE_FD(message->fds[0]) : -1;
    int r = message_decode(message, app_command_fields, &incoming->command);
    if (r < 0)
        return r;

    LIST_FOREACH(Answer, answer, &link->answers, link)
        if (answer->serial < incoming->command.settled)
            answer_free(answer);
        else if (answer->serial == incoming->command.serial)
            send_frame(link, &answer->frame);

    if (incoming->command.serial > link->last_command) {
        link->last_command = incoming->command.serial;
        list_append(&link->commands, &TAKE_PTR(incoming)->link);
    }
    return 0;
}

typedef enum Progress {
    PROGRESS_NONE,
    PROGRESS_SOME,
    PROGRESS_NEW_STREAM,
    PROGRESS_REPLY,
} Progress;

/* Reads one thing, without waiting. `reply` is NULL unless a call is under way. */
static int advance(Link *link, Message *reply) {
    if (link->stream < 0) {
        int r = take_stream(link);
        return r > 0 ? PROGRESS_NEW_STREAM : r;
    }

    int r = message_receive(&link->partial, link->stream, MESSAGE_SIZE_MAX, MSG_DONTWAIT);
    if (r == -EAGAIN)
        return PROGRESS_NONE;
    if (r == 0 || r == -ECONNRESET) {
        r = switch_stream(link, -1);
        return r < 0 ? r : PROGRESS_SOME;
    }
    if (r < 0)
        return r;

    _cleanup_(message_done) Message message = link->partial;
    link->partial = (Message){};
    if (message.header.type == APP_REPLY && reply) {
        *reply = message;
        message = (Message){};
        return PROGRESS_REPLY;
    }
    r = message.header.type == APP_COMMAND ? take_command(link, &message) : 0;
    return r < 0 ? r : PROGRESS_SOME;
}

int link_next(Link *link, Incoming **ret) {
    Incoming *first;
    while (!(first = LIST_FIRST(&link->commands, Incoming, link))) {
        int r = advance(link, NULL);
        if (r == PROGRESS_NONE)
            (void)eventfd_read(link->wake_fd, &(eventfd_t){ 0 });
        if (r <= 0)
            return r;
    }
    list_remove(&first->link);
    *ret = first;
    return 1;
}

int link_answer(Link *link, const AppAnswer *content) {
    Answer *answer = calloc(1, sizeof(Answer));
    if (!answer)
        return -ENOMEM;
    answer->serial = content->serial;
    list_append(&link->answers, &answer->link);

    int r = message_encode(&answer->frame, APP_ANSWER, app_answer_fields, content);
    if (r < 0)
        answer_free(answer);
    else
        send_frame(link, &answer->frame);
    return r;
}

static int exchange(Link *link, const Buffer *frame, Message *reply) {
    for (int r = PROGRESS_NEW_STREAM; r != PROGRESS_REPLY; r = advance(link, reply)) {
        if (r < 0)
            return r;
        if (r == PROGRESS_NEW_STREAM)
            send_frame(link, frame);
        if (r == PROGRESS_NONE)
            (void)poll(&(struct pollfd){ link->stream >= 0 ? link->stream : link->listener, POLLIN, 0 }, 1,
                       -1);
    }
    if (!list_is_empty(&link->commands))
        (void)eventfd_write(link->wake_fd, 1);
    return 0;
}

int link_call(Link *link, AppCall *call, bool wants_fd, Error *error) {
    _cleanup_(buffer_done) Buffer frame = {};
    _cleanup_(message_done) Message message = {};
    AppReply reply = {};

    call->serial = ++link->last_call;
    int r = message_encode(&frame, APP_CALL, app_call_fields, call);
    if (r >= 0 && frame.size > APP_MESSAGE_MAX)
        r = -EMSGSIZE;
    if (r >= 0)
        r = exchange(link, &frame, &message);
    if (r >= 0)
        r = message_decode(&message, app_reply_fields, &reply);

    if (r < 0)
        r = error_set_errno(error, r, "cannot ask the activity manager");
    else if (reply.error != 0 && reply.message)
        r = error_set(error, reply.error, "%s", reply.message);
    else if (reply.error != 0)
        r = error_set_errno(error, reply.error, "the activity manager refused");
    else if (wants_fd && message.n_fds == 0)
        r = error_set(error, ECONNABORTED,
                      "the socket was lost as the activity manager restarted; ask again");
    else if (wants_fd)
        r = TAKE_FD(message.fds[0]);
    record_done(app_reply_fields, &reply);
    return r;
}
