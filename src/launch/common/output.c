#include "launch/common/output.h"

#include <fcntl.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/log.h"

typedef struct Output {
    List link;
    Charge charge;
    int fd;
    sd_event_source *source;
    char *name;
    size_t size;
    char line[1024];
} Output;

static void output_free(Output *output) {
    list_remove(&output->link);
    charge_release(&output->charge);
    sd_event_source_disable_unref(output->source);
    fd_close(output->fd);
    free(output->name);
    free(output);
}

/* Tells whether there was anything to read. */
static bool relay(Output *output, bool *ret_ended) {
    ssize_t size = read(output->fd, output->line + output->size, sizeof(output->line) - output->size);
    *ret_ended = size == 0 || (size < 0 && errno != EAGAIN);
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

int output_open(sd_event *event, List *outputs, const char *name, Charge *charge) {
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) < 0)
        return negative_errno();
    _cleanup_close_ int ours = ends[0], theirs = ends[1];

    Output *output = malloc(sizeof(*output));
    if (!output)
        return -ENOMEM;
    *output = (Output){ .fd = TAKE_FD(ours), .name = strdup(name), .charge = charge_take(charge) };

    int r = output->name ? check(fcntl(output->fd, F_SETFL, O_NONBLOCK)) : -ENOMEM;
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
        /* No more than a pipe holds, in case someone still writes. */
        bool ended;
        for (unsigned i = 0; i < 128 && relay(output, &ended); i++)
            ;
        output_free(output);
    }
}
