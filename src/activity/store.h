/* Files that hold state: each has a version and a checksum, and is replaced in one step or not at all. */
#pragma once

#include "base/buffer.h"
#include "base/error.h"

/* Creates the folder and its parents if they are missing. */
int store_make_folder(const char *folder, Error *error);

/* With `durable`, the file is on the disk when this returns, so the event loop must not use that. */
int store_write(const char *folder, const char *name, uint32_t version, const Buffer *data, bool durable,
                Error *error);

/* Appends to the buffer, and returns the file's version. -ENOENT if there is no such file, -EBADMSG if it is
 * damaged, -EPROTONOSUPPORT if its version is above `version`. */
int store_read(const char *folder, const char *name, uint32_t version, Buffer *ret, Error *error);

/* Renames a file that could not be used to NAME.damaged, out of the way of the next write. */
void store_set_aside(const char *folder, const char *name);
