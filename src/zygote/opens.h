/* Which module of a preload has opened which library. A run that imports none of a library's users would not
 * have loaded it, and so must not run its destructors. */
#pragma once

#include <link.h>
#include <stdbool.h>

/* In a zygote, for one call of dlopen(). `user` is NULL for our own. A call that is not noted counts as the
 * program's. */
int opens_note(const struct link_map *map, const char *user);

/* In a child. Until this is called, each library counts as used. */
void opens_choose(bool (*is_left_out)(const char *user));
bool opens_has_unused(void);
/* False if the run itself has asked for the library. If true, another library may still need it. */
bool opens_is_unused(const struct link_map *map);
