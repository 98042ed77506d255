/* A spare can touch in advance only pages that the zygote has mapped (zygote/prefault.h). So the zygote maps
 * room that it leaves untouched, and a program's first objects go there. */
#pragma once

/* From now on the interpreter's objects lie in one mapping, where they can fill huge pages. */
void heap_begin_load(void);
/* In a zygote that has loaded, after heap_begin_load(). Without the memory, this does nothing. */
void heap_reserve(void);
