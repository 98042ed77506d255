/* Tells whether a program has changed an object since the zygote's trial of it. The object's type is unknown,
 * so each of its words that points to a block of malloc() counts as a part of it. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Some pieces of memory, with a checksum for each. Zero-initialize it. */
typedef struct Imprint {
    uint32_t first, n_pieces;
} Imprint;

/* In a zygote, after its load. All earlier imprints become invalid. */
void imprints_begin(void);
/* From now on free() ignores the zygote's blocks, so that a process which is ending copies fewer pages. */
void imprints_keep_heap(void);

/* Adds to the newest imprint, or to an empty one. Also adds up to `reach` bytes of the blocks that this
 * memory leads to, nearest first. */
void imprint_add(Imprint *imprint, const void *start, size_t size, size_t reach);
/* Compares the pieces in the order in which they were added, and reads none after one that has changed. False
 * for an empty imprint. */
bool imprint_matches(Imprint imprint);
/* A checksum of what all its pieces hold now, or 0 if there is none. Only for memory that is never unmapped.
 */
uint64_t imprint_digest(Imprint imprint);
