/* Reads the dynamic section of a library that is loaded. */
#pragma once

#include <link.h>

/* Returns the table that an entry such as DT_STRTAB points to, or NULL. */
static inline const void *link_map_table(const struct link_map *map, int tag) {
    for (const ElfW(Dyn) *entry = map->l_ld; entry && entry->d_tag != DT_NULL; entry++)
        if (entry->d_tag == tag)
            /* The loader makes the entry an address, unless the section is read-only. */
            /* NOLINTNEXTLINE(performance-no-int-to-ptr) */
            return (const void *)(entry->d_un.d_ptr + (entry->d_un.d_ptr < map->l_addr ? map->l_addr : 0));
    return NULL;
}
