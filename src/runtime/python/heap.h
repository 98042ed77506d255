/* A spare can touch in advance only pages that the zygote has mapped (zygote/prefault.h). So the zygote maps
 * room that it leaves untouched, and a program's first objects go there. */
#pragma once

/* In a zygote that has loaded. Without the memory, this does nothing. */
void heap_reserve(void);
