/* systemd's notification protocol, see sd_notify(3), for programs that link libc alone. */
#pragma once

#include <sys/types.h>

#include "base/macro.h"

/* Returns a new socket at `path` that anyone may write to, and that tells who has. */
int notify_bind(const char *path);

/* Returns NOTIFY_SOCKET if it names a UNIX socket, else NULL. */
const char *notify_address(void);
int notify_send(const char *address, const char *text, const int *fds, size_t n_fds);

/* Sends on to `address`, as our own, each message that waits on `fd` and comes from `program` or a
 * descendant. MAINPID= is left out, since it would name a process that we stand in for. */
void notify_relay(int fd, const char *address, pid_t program);

/* Some variables say which process they are meant for. Where one names `from`, this makes it name `to`. */
int notify_retarget(char ***environment, pid_t from, pid_t to);
