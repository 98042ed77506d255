/* Closes descriptors that other users have sent, away from the event loop. close() waits for a FUSE server,
 * for a socket that lingers, and for a terminal to drain, and the sender controls all of those.
 *
 * It knows them by the marks that they get where they come in (see fd.h), so whoever holds one later just
 * calls fd_close(). There is one closer for the process, and only the main thread marks descriptors. */
#pragma once

#include <sys/types.h>

#include "base/macro.h"

/* From now on, fd_close() comes here. */
void closer_install(void);

/* For a library that closes descriptors itself: whom closer_close_blamed() counts them against. Returns
 * whom it was before. */
uid_t closer_blame(uid_t uid);
void closer_close_blamed(int fd);

/* How many of this user's descriptors wait to be closed. */
size_t closer_backlog(uid_t uid);
/* Whether so many wait, of all users, that no more should be taken from a source that cannot refuse them. */
bool closer_is_jammed(void);
