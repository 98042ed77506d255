/* Whether a program is waiting for input from a pseudo-terminal. No event tells that, so these functions
 * look. `slave` is a descriptor of the terminal with O_NONBLOCK. No state. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

/* Whether a process sleeps in read(). */
bool terminal_has_reader(int slave);

/* Whether `program` or a descendant waits for the terminal in poll(), select() or epoll. Where the system
 * hides which descriptors a process waits for, any such wait counts. */
bool terminal_is_polled(int slave, pid_t program);
