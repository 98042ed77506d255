/* Carries typed input from the caller's terminal to the program's pseudo-terminal.
 *
 * The real terminal edits and echoes the input, and keeps it until the program wants it. So what is typed
 * ahead for the shell, or for a pager in the same pipeline, stays where they find it. Input goes over one
 * line at a time, and what the program leaves of the last line is put back. */
#pragma once

#include <sys/types.h>
#include <termios.h>

#include "base/macro.h"

/* The descriptors are borrowed. */
typedef struct Keyboard {
    int real, master, slave;
    bool is_alone;  /* no other process of the job is likely to read the terminal */
    bool is_at_end; /* the real terminal cannot be read any more, so each read gets an end of file */

    uint64_t waiting_since, line_usec; /* when the waiting input was noticed; when a line last went over */
    size_t size;
    char piece[4096]; /* what went over last */
} Keyboard;

typedef enum Appetite {
    APPETITE_NONE,    /* another process has changed the terminal's mode, so the keys are probably for that */
    APPETITE_UNKNOWN, /* the program reads lines, if it reads at all */
    APPETITE_KEYS,    /* it has asked for single keys, or for reads that do not block */
} Appetite;

bool keyboard_has_input(Keyboard *keyboard);
/* Passes the next piece on if the program wants it. Returns when to call again, or USEC_INFINITY. */
uint64_t keyboard_feed(Keyboard *keyboard, pid_t program, Appetite appetite);

/* Drops what the program has not read. */
void keyboard_discard(Keyboard *keyboard);
/* Puts that back into the real terminal. Returns the number of bytes for which the kernel forbids this. */
size_t keyboard_give_back(Keyboard *keyboard);
