/* A pipe that the program writes to in place of one of the caller's descriptors, to which zygote-run then
 * copies the data. streams.h says when that is needed. SIGPIPE must be blocked. */
#pragma once

#include <poll.h>

#include "base/macro.h"

/* `from` and `to` are -1 once it has ended. */
typedef struct Relay {
    int from, to;
    int program_fd; /* the end that the program gets */
    bool is_blocked;
} Relay;

int relay_open(Relay *relay, int target);

#define RELAY_POLL_FDS 2
void relay_prepare_poll(const Relay *relay, struct pollfd fds[static RELAY_POLL_FDS]);

/* Returns the number of bytes that wait. It ends the relay if either side has closed its end. */
size_t relay_check(Relay *relay);
/* Copies up to `size` of those, as far as the target takes them now. Returns the number that still wait. */
size_t relay_copy(Relay *relay, size_t size);
