/* A spare can touch in advance only pages that the zygote has mapped (zygote/prefault.h). So the zygote maps
 * room that it leaves untouched, and a program's first objects go there. */
#pragma once

/* Before the interpreter starts. Its objects then lie in one mapping, where they can fill huge pages. Calls
 * `on_objects` when it allocates the first. */
void heap_start(void (*on_objects)(void));
/* From now on until the zygote has loaded, they go through stocks; see pools.h. */
void heap_begin_load(void);
/* In a zygote that has loaded, after heap_begin_load(). Without the memory, this does nothing. */
void heap_reserve(void);
