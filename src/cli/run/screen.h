/* Carries the program's output from its pseudo-terminal to the caller's terminal.
 *
 * The kernel keeps other processes out of a terminal for the length of a write(), so the messages of parallel
 * jobs never run into each other. To keep that true, output is taken in batches that end where one of the
 * program's writes ended, and each batch is passed on in one blocking write(). If the program writes so fast
 * that a batch fills up, it ends with a line instead.
 *
 * All signals must be blocked. */
#pragma once

#include "base/macro.h"

/* More than a pseudo-terminal holds. */
#define SCREEN_BACKLOG_MAX ((size_t)64 * 1024)

/* Starts zeroed, and lasts as long as the process. The descriptors of all functions are non-blocking. */
typedef struct Screen {
    char *data;
    size_t n_written, n_batch, n_data; /* what follows the batch is the beginning of the next one */
    bool is_behind;                    /* the batch has filled up, so more output may wait */
    bool is_stalled;                   /* the real terminal has not taken the batch in time */
    bool has_flushed_input;            /* the program called tcflush() while the batch was read */
} Screen;

int screen_open(Screen *screen);

/* Reads the next batch, once the last one is written. `slave` is -1 if the caller no longer has one. Returns
 * false if there was neither output nor a change of the pseudo-terminal's state. */
bool screen_read(Screen *screen, int master, int slave);
/* For a batch in which the pseudo-terminal has put a CR before each LF, as the real terminal is about to. */
void screen_undo_line_ends(Screen *screen);
/* Writes what is left of the batch. Returns -EAGAIN if that has to wait for POLLOUT. */
int screen_write(Screen *screen, int real);

bool screen_has_output(const Screen *screen);
void screen_discard(Screen *screen);
