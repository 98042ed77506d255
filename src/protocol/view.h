/* What a process sees of the machine: its root folder and its mount, pid, network and user namespaces. */
#pragma once

#include "protocol/target.h"

typedef struct View {
    FileId parts[5];
} View;

/* `folder` is /proc/PID. */
int view_read(int folder, View *ret);
/* Names the first part that differs, or returns NULL. */
const char *view_difference(const View *a, const View *b);
