/* Writes the reason for a refusal to the descriptor that a peer sent as stderr. That may be a full pipe or a
 * stopped terminal, and O_NONBLOCK is no help: the peer shares the flag, and can clear it again. */
#pragma once

#include <sys/types.h>

/* Writes one line, unless that would have to wait. */
void wire_stderr_offer(int fd, uid_t peer, const char *message);
