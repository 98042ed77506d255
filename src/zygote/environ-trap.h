/* Detects code that reads the whole environment, wherever it got the vector from.
 *
 * One entry is replaced by a copy whose end, from the last letter of its name on, lies on a page that the
 * kernel maps only once it is read. getenv() stops at the first letter that differs, but whoever lists or
 * copies the variables reads on. */
#pragma once

#include <stdbool.h>

/* Does nothing if the vector has the copy already, or without the memory for one. */
void environ_trap_set(char **environment);
/* Returns whether the page has been read since the last call. */
bool environ_trap_has_sprung(void);
/* Returns an entry's text in a place where the runtime can read it. */
const char *environ_trap_avoid(const char *entry);
