/* Finding shims, and the programs behind them. */
#pragma once

#include "protocol/shim.h"

bool is_shim(const char *path);

/* Returns the first file of that name on PATH, passing over shims unless they count; or NULL. The caller
 * frees it. */
char *shim_find_on_path(const char *name, bool with_shims);
