/* A growing array of bytes, always followed by a NUL. A failed allocation sticks, so a writer appends freely
 * and looks at `failed` once. */
#pragma once

#include "base/macro.h"

typedef struct Buffer {
    char *data;
    size_t size, capacity;
    bool failed;
} Buffer;

void buffer_done(Buffer *buffer);

/* Makes room for `size` more bytes and returns their place, or NULL. The caller adds what it used to `size`.
 */
char *buffer_reserve(Buffer *buffer, size_t size);
void buffer_append(Buffer *buffer, const void *data, size_t size);
void buffer_printf(Buffer *buffer, const char *format, ...) _printf_(2, 3);

/* Empties the buffer into a string that the caller frees. NULL if an allocation failed. */
char *buffer_take(Buffer *buffer);
