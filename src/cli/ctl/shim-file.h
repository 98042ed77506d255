/* The scripts that `zygotectl shim` writes. The caller frees each string. */
#pragma once

#include <stdbool.h>

char *shim_format(const char *client, bool user, const char *program);
/* Returns the program that a shim runs, or NULL if the file is no shim. */
char *shim_read(const char *path);
bool is_shim(const char *path);

/* Returns the first file of that name on PATH, passing over shims unless they count; or NULL. */
char *shim_find_on_path(const char *name, bool with_shims);
