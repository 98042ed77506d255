/* Stands in front of malloc() while a zygote loads, so that a value which was dropped leaves no trace for the
 * comparison of twins. Freed memory is wiped, and small blocks go through a stock; see stock.h. At all other
 * times each call is passed straight on. */
#pragma once

#include <stddef.h>

/* glibc's own. NOLINTBEGIN(bugprone-reserved-identifier) */
void *__libc_malloc(size_t size);
void __libc_free(void *block);
/* NOLINTEND(bugprone-reserved-identifier) */

/* On the first thread. */
void allocator_begin_load(void);
void allocator_end_load(void);

/* For a process that is ending. From now on free() does nothing with a block in this range. */
void allocator_keep(const void *start, const void *end);
