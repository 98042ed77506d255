/* A summary of what a path leads to. The observer takes one when a load first looks at the path, and the
 * zygote compares it whenever inotify cannot tell of a change: when the load ends, after a change to the
 * table of mounts, and at each launch for a file system that others can change behind the kernel's back. */
#pragma once

#include "base/watch.h"

/* Both are hashes. */
typedef struct Stamp {
    uint64_t content; /* what a program finds there; the same in any view that shows the file */
    uint64_t place;   /* the mount and the folder, or for a missing file those of the nearest folder above */
} Stamp;

/* It asks a network file system's server, not the kernel's cache. */
Stamp stamp_take(const char *path, WatchKind kind);

#define STAMP_TEXT_SIZE 34
void stamp_format(Stamp stamp, char text[static STAMP_TEXT_SIZE]);
bool stamp_parse(const char *text, Stamp *ret);
