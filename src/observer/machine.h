/* The state of the machine as a twin sees it: each figure that changes by itself is far from the true one. */
#pragma once

#include "observer/load.h"

/* Whether a file of /proc or /sys may change while the machine is left as it is. */
bool machine_file_varies(const char *path);

/* How far a line has been read. Starts zeroed. */
typedef struct TextPosition {
    char line[16];
    size_t column;
    bool in_name;
} TextPosition;

/* Changes the numbers in what was read from such a file, or from /proc/self/status or stat. */
void machine_vary_text(TextPosition *position, char *text, size_t size);

/* For a call that fills in a struct. Returns the struct's size, or 0 for any other call. */
size_t machine_find_struct(const Thread *thread, uint64_t *ret_address);
/* Changes that struct. */
void machine_vary_struct(const Thread *thread, char *data);
