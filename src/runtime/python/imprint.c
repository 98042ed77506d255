#include "runtime/python/imprint.h"

#include <fcntl.h>
#include <unistd.h>

#include "base/buffer.h"
#include "base/file.h"
#include "base/maps.h"
#include "zygote/allocator.h"

#define MULTIPLIER UINT64_C(0x9e3779b97f4a7c15)
#define PREFETCH_DISTANCE 16
/* glibc's blocks are aligned to this. The word before each has its size, with flags in the low bits. */
#define BLOCK_STEP (2 * sizeof(size_t))
#define BLOCK_FLAG_PREVIOUS ((size_t)1)

typedef struct Piece {
    const char *start;
    uint32_t size, sum;
} Piece;

static Buffer pieces;
static const char *heap_start, *heap_end;
static const char *heap_needed; /* the end of the highest piece in it, since it may shrink */

static Piece *piece_at(size_t index) {
    return (Piece *)pieces.data + index;
}

static size_t n_pieces(void) {
    return pieces.size / sizeof(Piece);
}

void imprints_begin(void) {
    _cleanup_free_ char *maps = NULL;
    MapsLine line;

    buffer_done(&pieces);
    heap_start = heap_end = heap_needed = NULL;
    if (file_read(AT_FDCWD, "/proc/self/maps", SIZE_MAX, &maps, NULL) < 0)
        return;
    for (char *rest = maps; maps_next(&rest, &line);)
        if (!line.path && strstr(line.rest, "[heap]")) {
            heap_start = heap_start ?: line.start;
            heap_end = line.end;
        }
}

void imprints_keep_heap(void) {
    allocator_keep(heap_start, heap_end);
}

static uint32_t sum_of(const char *start, size_t size) {
    uint64_t sum = 0, word;

    for (size_t at = 0; at + sizeof(word) <= size; at += sizeof(word)) {
        memcpy(&word, start + at, sizeof(word));
        sum = (sum ^ sum >> 32 ^ word) * MULTIPLIER;
    }
    for (size_t at = size - size % sizeof(word); at < size; at++)
        sum = (sum ^ (uint8_t)start[at]) * MULTIPLIER;
    return (uint32_t)(sum >> 32);
}

/* Returns 0 unless it looks like the start of a block. */
static size_t size_of_block(const char *block) {
    const char *end = MIN(heap_end, (const char *)sbrk(0));

    if (block <= heap_start || block >= end || (uintptr_t)block % BLOCK_STEP != 0)
        return 0;
    const size_t size = ((const size_t *)block)[-1] & ~BLOCK_FLAG_PREVIOUS;
    return size > 0 && size % BLOCK_STEP == 0 && size <= (size_t)(end - block) ? size - sizeof(size_t) : 0;
}

static void add_piece(const char *start, size_t size) {
    buffer_append(&pieces, &(Piece){ start, (uint32_t)size, sum_of(start, size) }, sizeof(Piece));
}

void imprint_add(Imprint *imprint, const void *start, size_t size, size_t reach) {
    const size_t root = n_pieces();

    if (imprint->n_pieces == 0)
        imprint->first = (uint32_t)root;
    add_piece(start, size);
    for (size_t i = root; i < n_pieces(); i++)
        for (size_t at = 0; reach > 0 && at + sizeof(void *) <= piece_at(i)->size; at += sizeof(void *)) {
            const char *block;
            memcpy((void *)&block, piece_at(i)->start + at, sizeof(block));

            size_t n_bytes = MIN(size_of_block(block), reach);
            for (size_t known = root; n_bytes > 0 && known < n_pieces(); known++)
                if (piece_at(known)->start == block)
                    n_bytes = 0;
            if (n_bytes == 0)
                continue;
            add_piece(block, n_bytes);
            heap_needed = MAX(heap_needed, block + n_bytes);
            reach -= n_bytes;
        }
    imprint->n_pieces = (uint32_t)n_pieces() - imprint->first;
}

static bool is_readable(Imprint imprint) {
    return imprint.n_pieces > 0 && heap_end && !pieces.failed && (const char *)sbrk(0) >= heap_needed;
}

uint64_t imprint_digest(Imprint imprint) {
    uint64_t digest = 0;

    for (size_t i = imprint.first; is_readable(imprint) && i < imprint.first + imprint.n_pieces; i++)
        digest = digest * MULTIPLIER + sum_of(piece_at(i)->start, piece_at(i)->size);
    return digest;
}

bool imprint_matches(Imprint imprint) {
    if (!is_readable(imprint))
        return false;

    for (size_t i = imprint.first; i < imprint.first + imprint.n_pieces; i++) {
        const Piece *piece = piece_at(i), *later = piece_at(MIN(i + PREFETCH_DISTANCE, n_pieces() - 1));
        __builtin_prefetch(later->start);
        __builtin_prefetch(later->start + later->size - 1);
        if (sum_of(piece->start, piece->size) != piece->sum)
            return false;
    }
    return true;
}
