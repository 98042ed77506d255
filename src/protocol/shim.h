/* The scripts that `zygotectl shim` writes. The caller frees each string. */
#pragma once

#include <stdbool.h>

/* Returns NULL for lack of memory. */
char *shim_format(const char *client, bool user, const char *program);
/* Returns the program that a shim runs, or NULL if the file is no shim. */
char *shim_read(const char *path);
