#include "observer/comparison.h"

#include <fcntl.h>
#include <stdio.h>

#include "base/fd.h"
#include "base/file.h"
#include "base/maps.h"
#include "base/pagemap.h"

/* The page map of a larger one would take minutes to read. */
#define USED_MAPPING_SIZE_MAX (UINT64_C(256) << 30)
#define GUARD_SIZE_MAX ((size_t)64 * 1024)
/* What glibc keeps of a thread above its thread pointer. */
#define THREAD_RECORD_SIZE 4096U
#define CHUNK_PAGES 64

typedef struct Walk {
    Comparison *comparison;
    int pagemaps[2];
    size_t page_size, stride;
    char *chunks[2];

    /* The present mapping. */
    bool is_writable;
    uint64_t stack_end;
} Walk;

static bool is_ignored(const Walk *walk, uint64_t address) {
    const Pairing *pairing = walk->comparison->pairing;

    for (size_t i = 0; i < ELEMENTSOF(pairing->ignored); i++)
        if (address >= pairing->ignored[i].start && address < pairing->ignored[i].end)
            return true;
    return address < walk->stack_end;
}

static void add_difference(Walk *walk, uint64_t address) {
    Buffer *all = &walk->comparison->differences;

    if (is_ignored(walk, address) || walk->comparison->n_differences++ % walk->stride != 0)
        return;
    if (all->size == RENEWALS_MAX * sizeof(Difference)) {
        Difference *each = (Difference *)all->data;
        for (size_t i = 0; i < RENEWALS_MAX / 2; i++)
            each[i] = each[2 * i];
        all->size /= 2;
        walk->stride *= 2;
    }
    buffer_append(all, &(Difference){ address, walk->is_writable }, sizeof(Difference));
}

static void add_copy(Walk *walk, uint64_t address, Subject subject, size_t size) {
    Renewal renewal = { address, .size = (uint8_t)size, .subject = (uint8_t)subject };

    (void)renewal_encode(&renewal, walk->comparison->pairing->subjects[subject], renewal.bytes);
    if (!is_ignored(walk, address))
        buffer_append(&walk->comparison->copies, &renewal, sizeof(renewal));
}

/* `envp` and the canary are the same in both, since too much of them lies about as uninitialized bytes. So
 * are the end of the arguments and the last of them, which come just before `envp`. */
static void find_copies(Walk *walk, uint64_t start, size_t size) {
    const uint64_t *subjects = walk->comparison->pairing->subjects;
    const uint64_t envp = subjects[SUBJECT_ENVP], canary = subjects[SUBJECT_CANARY];
    const size_t width = envp > UINT32_MAX ? sizeof(uint64_t) : sizeof(uint32_t);

    for (size_t at = 0; at < size; at += width) {
        const char *place = walk->chunks[0] + at;
        const uint64_t word = width == sizeof(uint64_t) ? *(const uint64_t *)place : *(const uint32_t *)place;

        if ((word == envp || word == canary) && walk->is_writable)
            add_copy(walk, start + at, word == envp ? SUBJECT_ENVP : SUBJECT_CANARY, width);
        else if (envp - word <= 2 * width && (envp - word) % width == 0)
            add_difference(walk, start + at);
    }
}

static int compare_pages(Walk *walk, uint64_t start, size_t size) {
    const int *memory = walk->comparison->memory;

    if (pread(memory[0], walk->chunks[0], size, (off_t)start) != (ssize_t)size)
        return -EIO;
    if (pread(memory[1], walk->chunks[1], size, (off_t)start) != (ssize_t)size) {
        add_difference(walk, start);
        return 0;
    }

    find_copies(walk, start, size);
    for (size_t page = 0; page < size; page += walk->page_size)
        if (memcmp(walk->chunks[0] + page, walk->chunks[1] + page, walk->page_size) != 0)
            for (size_t at = page; at < page + walk->page_size; at += CELL_SIZE)
                if (memcmp(walk->chunks[0] + at, walk->chunks[1] + at, CELL_SIZE) != 0)
                    add_difference(walk, start + at);
    return 0;
}

static bool is_written(uint64_t entry) {
    return (entry & (PAGE_PRESENT | PAGE_SWAPPED)) && !(entry & PAGE_FILE);
}

/* Reads only the pages that have been written to, since each page that is mapped costs time at every fork. */
static int compare_mapping(Walk *walk, const MapsLine *mapping) {
    uint64_t entries[2][CHUNK_PAGES];
    int r = 0;

    for (const char *at = mapping->start; r >= 0 && at < mapping->end; at += CHUNK_PAGES * walk->page_size) {
        const size_t n_pages = MIN((size_t)(mapping->end - at) / walk->page_size, (size_t)CHUNK_PAGES);
        const bool is_known = pagemap_read(walk->pagemaps[0], at, n_pages, entries[0]) &&
                              pagemap_read(walk->pagemaps[1], at, n_pages, entries[1]);

        for (size_t first = 0, end = 0; r >= 0 && first < n_pages; first = ++end) {
            while (end < n_pages && (is_known ? is_written(entries[0][end]) || is_written(entries[1][end])
                                              : walk->is_writable))
                end++;
            if (end > first)
                r = compare_pages(walk, (uintptr_t)at + first * walk->page_size,
                                  (end - first) * walk->page_size);
        }
    }
    return r;
}

/* A temporary file or a memory file, other than one of ours. Each twin has mapped its own. */
static bool is_made_by_load(const MapsLine *mapping) {
    return mapping->path && endswith(mapping->path, " (deleted)") &&
           !startswith(mapping->path, "/memfd:zygote-");
}

static int compare_file(Walk *walk, const MapsLine *mapping) {
    /* The mapping may reach past the file's end. */
    for (const char *at = mapping->start; at < mapping->end; at += walk->page_size)
        if (compare_pages(walk, (uintptr_t)at, walk->page_size) < 0)
            break;
    return 0;
}

/* A thread's stack lies above a guard, and glibc keeps it for the next thread. None is in use by now. */
static uint64_t find_stack_end(const Buffer *stacks, const MapsLine *mapping, const MapsLine *previous) {
    const Range *each = (const Range *)stacks->data;
    uint64_t end = 0;

    if (previous->is_readable || previous->end != mapping->start ||
        (size_t)(previous->end - previous->start) > GUARD_SIZE_MAX)
        return 0;
    for (size_t i = 0; i < stacks->size / sizeof(Range); i++)
        if (each[i].start >= (uintptr_t)previous->start && each[i].start < (uintptr_t)mapping->end &&
            each[i].end < (uintptr_t)mapping->end)
            end = MAX(end, ((each[i].end + THREAD_RECORD_SIZE / 2) | (THREAD_RECORD_SIZE - 1)) + 1);
    return end;
}

/* Takes the lines that smaps has for a mapping off `*text`. The vDSO keeps its random state in such memory.
 */
static bool is_wiped_by_fork(char **text) {
    for (const char *line; (line = strsep(text, "\n"));)
        if (startswith(line, "VmFlags:"))
            return strstr(line, " wf");
    return false;
}

static int walk_mappings(Walk *walk, char *maps) {
    MapsLine mapping, previous = {};
    int r = 0;

    for (; r >= 0 && maps_next(&maps, &mapping); previous = mapping) {
        if (is_wiped_by_fork(&maps))
            continue;
        /* The first thread's stack has only dead frames, and the kernel's mappings begin with "[v". */
        if ((!mapping.is_private && !is_made_by_load(&mapping)) ||
            (!mapping.path && (endswith(mapping.rest, "[stack]") || strstr(mapping.rest, " [v"))))
            continue;
        /* A library that may keep the moment may have taken it from the CPU, where nobody can answer for it.
         */
        if (mapping.file && fork_aware_lists(walk->comparison->fork_aware, "moment", mapping.file))
            continue;
        /* Address space that is held in reserve. */
        if ((size_t)(mapping.end - mapping.start) > MAPPING_SIZE_MAX && !mapping.is_readable)
            continue;
        if ((uint64_t)(mapping.end - mapping.start) > USED_MAPPING_SIZE_MAX)
            return -EFBIG;

        walk->is_writable = mapping.is_writable;
        walk->stack_end = find_stack_end(&walk->comparison->stacks, &mapping, &previous);
        r = is_made_by_load(&mapping) ? compare_file(walk, &mapping) : compare_mapping(walk, &mapping);
    }
    return r;
}

static int open_pagemap(pid_t pid) {
    char path[64];
    (void)snprintf(path, sizeof(path), "/proc/%d/pagemap", (int)pid);
    return open(path, O_RDONLY | O_CLOEXEC);
}

int comparison_run(Comparison *comparison) {
    const size_t page_size = (size_t)getpagesize();
    char path[64];
    _cleanup_close_ int first = open_pagemap(comparison->pids[0]), second = open_pagemap(comparison->pids[1]);
    _cleanup_free_ char *maps = NULL, *chunks = malloc((size_t)2 * CHUNK_PAGES * page_size);

    (void)snprintf(path, sizeof(path), "/proc/%d/smaps", (int)comparison->pids[0]);
    comparison->differences.size = comparison->copies.size = comparison->n_differences = 0;
    int r = chunks ? file_read(AT_FDCWD, path, SIZE_MAX, &maps, NULL) : -ENOMEM;
    if (r >= 0)
        r = walk_mappings(
            &(Walk){
                comparison, { first, second }, page_size, 1, { chunks, chunks + CHUNK_PAGES * page_size } },
            maps);
    return r >= 0 && (comparison->differences.failed || comparison->copies.failed) ? -ENOMEM : r;
}
