/* The framing of Android's zygote protocol: a count and that many arguments, each on a line. No I/O. See
 * zygote-wire(7). */
#pragma once

#include "base/buffer.h"
#include "base/error.h"

#define WIRE_ARGUMENTS_MAX 16383
#define WIRE_SIZE_MAX 32768

/* One request as it arrives. Starts zeroed. */
typedef struct WireFrame {
    Buffer text; /* with a NUL for each LF */
    size_t n_arguments, n_lines;
    char **arguments; /* once it is whole; they point into `text` */
} WireFrame;

void wire_frame_done(WireFrame *frame);

/* Takes bytes up to the end of the request, and tells how many. Returns 1 when the request is whole, and 0 if
 * more must come. After a failure the stream is out of step for good. */
int wire_frame_feed(WireFrame *frame, const char *data, size_t size, size_t *ret_used, Error *error);

/* Fills an empty buffer with a request. */
int wire_frame_encode(char *const *arguments, Buffer *ret, Error *error);
