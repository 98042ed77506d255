#include "zygote/huge-pages.h"

#include <fcntl.h>
#include <sys/mman.h>

#include "base/fd.h"
#include "base/file.h"
#include "base/maps.h"
#include "base/pagemap.h"

#ifndef MADV_COLLAPSE
#define MADV_COLLAPSE 25
#endif

#define SETTINGS "/sys/kernel/mm/transparent_hugepage/"

/* Returns 0 if they are turned off, a setting that MADV_COLLAPSE would ignore. */
static size_t huge_page_size(void) {
    _cleanup_free_ char *mode = NULL, *size = NULL;

    if (file_read(AT_FDCWD, SETTINGS "enabled", SIZE_MAX, &mode, NULL) < 0 || strstr(mode, "[never]") ||
        file_read(AT_FDCWD, SETTINGS "hpage_pmd_size", SIZE_MAX, &size, NULL) < 0)
        return 0;
    return strtoul(size, NULL, 10);
}

/* Otherwise a huge page would waste memory, or replace what a child zygote shares with its parent. */
static bool is_mostly_own(int pagemap, const char *start, size_t size) {
    const size_t page_size = (size_t)getpagesize(), n_pages = size / page_size;
    uint64_t entries[PAGEMAP_BATCH];
    size_t n_own = 0;

    for (size_t page = 0; page < n_pages; page += PAGEMAP_BATCH) {
        size_t n_entries = MIN(n_pages - page, ELEMENTSOF(entries));
        if (!pagemap_read(pagemap, start + page * page_size, n_entries, entries))
            return false;
        for (size_t i = 0; i < n_entries; i++)
            n_own += (entries[i] & PAGE_EXCLUSIVE) != 0;
    }
    return n_own >= n_pages / 4 * 3;
}

void huge_pages_collapse(void) {
    _cleanup_close_ int pagemap = open("/proc/self/pagemap", O_RDONLY | O_CLOEXEC);
    _cleanup_free_ char *maps = NULL;
    const size_t size = huge_page_size();
    MapsLine line;

    if (size == 0 || file_read(AT_FDCWD, "/proc/self/maps", SIZE_MAX, &maps, NULL) < 0)
        return;
    for (char *rest = maps; maps_next(&rest, &line);) {
        const size_t length = (size_t)(line.end - line.start);
        if (line.file || !line.is_writable || length > MAPPING_SIZE_MAX)
            continue;

        for (size_t at = -(uintptr_t)line.start % size; at + size <= length; at += size)
            if (is_mostly_own(pagemap, line.start + at, size) &&
                madvise(line.start + at, size, MADV_COLLAPSE) < 0 && (errno == ENOMEM || errno == EBUSY))
                return; /* Each further try would have the kernel search for free memory again. */
    }
}
