/* Reads /proc/PID/pagemap, which has an entry for each page of a process. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <unistd.h>

#define PAGE_PRESENT (UINT64_C(1) << 63)
#define PAGE_SWAPPED (UINT64_C(1) << 62)
#define PAGE_FILE (UINT64_C(1) << 61)
#define PAGE_EXCLUSIVE (UINT64_C(1) << 56)

#define PAGEMAP_BATCH 256

static inline bool pagemap_read(int fd, const void *start, size_t n_pages, uint64_t *entries) {
    off_t offset = (off_t)((uintptr_t)start / (uintptr_t)getpagesize()) * (off_t)sizeof(*entries);
    return pread(fd, entries, n_pages * sizeof(*entries), offset) == (ssize_t)(n_pages * sizeof(*entries));
}
