#include "launch/common/output.h"

#include <fcntl.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/log.h"
#include "base/text.h"
#include "protocol/message.h"

#define JOURNAL_STREAMS "/run/systemd/journal/stdout"
/* journald hangs up on a longer one. */
#define JOURNAL_IDENTIFIER_MAX 254
#define JOURNAL_BUFFER_SIZE (8 * 1024 * 1024)

typedef struct Output {
    List link;
    Charge charge;
    int fd;
    uid_t uid; /* of the program */
    sd_event_source *source;
    char *name;
    size_t size;
    char line[1024];
} Output;

/* As sd_journal_stream_fd(), but this also names the unit. Without that, journald cannot file the last lines
 * of a program that has ended by the time it reads them. */
int output_open_journal(const char *name) {
    const struct sockaddr_un address = { AF_UNIX, JOURNAL_STREAMS };
    _cleanup_free_ char *line = text_escape(name);
    _cleanup_free_ char *header = line ? text_format("%.*s\nzygote-apps.service\n%d\n1\n0\n0\n0\n",
                                                     JOURNAL_IDENTIFIER_MAX, line, LOG_INFO)
                                       : NULL;
    if (!header)
        return -ENOMEM;

    _cleanup_close_ int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd < 0 || connect(fd, (const struct sockaddr *)&address, sizeof(address)) < 0 ||
        shutdown(fd, SHUT_RD) < 0)
        return negative_errno();
    (void)setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &(int){ JOURNAL_BUFFER_SIZE }, sizeof(int));
    int r = fd_write_all(fd, header, strlen(header));
    return r < 0 ? r : TAKE_FD(fd);
}

static void output_free(Output *output) {
    list_remove(&output->link);
    charge_release(&output->charge);
    sd_event_source_disable_unref(output->source);
    fd_close(output->fd);
    free(output->name);
    free(output);
}

/* A writer can hold a pipe's lock for ever, by sleeping in splice(), and our read() would wait for it. So
 * another user's program gets a socket. It could not have opened our pipe as /dev/stdout either. */
static bool is_pipe_for(uid_t uid) {
    return uid == geteuid();
}

static int receive(Output *output) {
    _cleanup_(message_done) Message message = {};
    char *place = output->line + output->size;
    size_t room = sizeof(output->line) - output->size;

    if (is_pipe_for(output->uid))
        return check((int)read(output->fd, place, room));
    int r = message_receive_part(&message, output->fd, place, room, 0);
    return message.n_fds > 0 ? -EPROTO : r;
}

/* Tells whether there was anything to read. */
static bool relay(Output *output, bool *ret_ended) {
    int size = receive(output);
    *ret_ended = size == 0 || (size < 0 && size != -EAGAIN);
    output->size += (size_t)MAX(size, 0);

    while (output->size > 0) {
        const char *end = memchr(output->line, '\n', output->size);
        if (!end && !*ret_ended && output->size < sizeof(output->line))
            break;
        size_t length = end ? (size_t)(end - output->line) : output->size;
        log_info("%s: %.*s", output->name, (int)length, output->line);
        length += end != NULL;
        output->size -= length;
        memmove(output->line, output->line + length, output->size);
    }
    return size > 0;
}

static int on_output(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    bool ended;
    relay(userdata, &ended);
    if (ended)
        output_free(userdata);
    return 0;
}

int output_open(sd_event *event, List *outputs, const char *name, uid_t uid, Charge *charge) {
    int ends[2];
    if ((is_pipe_for(uid) ? pipe2(ends, O_CLOEXEC)
                          : socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends)) < 0)
        return negative_errno();
    _cleanup_close_ int ours = ends[0], theirs = ends[1];
    (is_pipe_for(uid) ? fd_mark_foreign : fd_mark_connection)(ours, uid);

    Output *output = malloc(sizeof(*output));
    if (!output)
        return -ENOMEM;
    *output =
        (Output){ .fd = TAKE_FD(ours), .uid = uid, .name = strdup(name), .charge = charge_take(charge) };

    int r = output->name ? check(fcntl(output->fd, F_SETFL, O_NONBLOCK)) : -ENOMEM;
    if (r >= 0 && !is_pipe_for(uid))
        r = check(shutdown(output->fd, SHUT_WR));
    if (r >= 0)
        r = sd_event_add_io(event, &output->source, output->fd, EPOLLIN, on_output, output);
    if (r < 0) {
        output_free(output);
        return r;
    }
    list_append(outputs, &output->link);
    return TAKE_FD(theirs);
}

void outputs_done(List *outputs) {
    LIST_FOREACH(Output, output, outputs, link) {
        /* No more than a pipe or socket holds, in case someone still writes. */
        bool ended;
        for (unsigned i = 0; i < 512 && relay(output, &ended); i++)
            ;
        output_free(output);
    }
}
