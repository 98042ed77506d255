/* Has the interpreter's small objects go through stocks while a zygote loads, as zygote/allocator.h does with
 * malloc()'s blocks. */
#pragma once

#include <stddef.h>

/* The small objects lie in pools, and those in arenas. */
void pools_add_arena(const void *arena, size_t size);
void pools_remove_arena(const void *arena, size_t size);

/* It may be called twice. */
void pools_begin_load(void);
void pools_end_load(void);
