/* The state as bytes, for the next zygoted to carry on from. Callers who wait are left out, and so are the
 * descriptors that go with commands: both end with the daemon. */
#pragma once

#include "activity/model/state.h"

#define SNAPSHOT_VERSION 1

void snapshot_write(const State *state, Buffer *buffer);
/* The same in two parts, since the apps are most of the bytes and seldom change. The rest followed by the
 * apps is a snapshot. */
void snapshot_write_rest(const State *state, Buffer *buffer);
void snapshot_write_apps(const State *state, Buffer *buffer);
/* `state` starts zeroed, and is left so after a failure. -EBADMSG for malformed or unsound data. */
int snapshot_read(const void *data, size_t size, State *state);
