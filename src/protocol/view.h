/* What a thread sees of the machine: its root folder and its namespaces. */
#pragma once

#include "protocol/target.h"

/* Each member is a field of the keeper's hello, so its size is fixed. */
typedef struct View {
    FileId parts[5], more_parts[4];
} View;

/* `folder` is /proc/PID. A process in execve() can make this wait. */
int view_read(int folder, View *ret);
/* Says "has another ..." of the first part that differs, or returns NULL. */
const char *view_difference(const View *a, const View *b);
