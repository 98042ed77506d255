/* Blocks are a power of two in size, and a freed one waits for the next request of its size. */

#include <errno.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "minilibc/minilibc.h"

#define ORDER_MIN 5
#define ORDER_MAX 40
#define ROOM_SIZE ((size_t)256 * 1024)

typedef struct Block {
    _Alignas(16) size_t order; /* 0 while it is free */
    struct Block *next_free;
} Block;

static Block *free_blocks[ORDER_MAX + 1];

static Block *carve(size_t size) {
    /* Most launches need no more than this. */
    static _Alignas(Block) char first_room[ROOM_SIZE];
    static char *room = first_room;
    static size_t room_size = ROOM_SIZE;

    if (size > room_size) {
        size_t fresh_size = size > ROOM_SIZE ? size : ROOM_SIZE;
        long fresh = syscall(SYS_mmap, NULL, fresh_size, (long)(PROT_READ | PROT_WRITE),
                             (long)(MAP_PRIVATE | MAP_ANONYMOUS), -1L, 0L);
        if (fresh == -1)
            return NULL;
        room = (char *)fresh; /* NOLINT(performance-no-int-to-ptr) */
        room_size = fresh_size;
    }
    room += size;
    room_size -= size;
    return (Block *)(room - size);
}

static size_t capacity(size_t order) {
    return ((size_t)1 << order) - sizeof(Block);
}

void *malloc(size_t size) {
    size_t order = ORDER_MIN;
    while (order < ORDER_MAX && capacity(order) < size)
        order++;

    Block *block = capacity(order) < size ? NULL : free_blocks[order] ?: carve((size_t)1 << order);
    if (!block) {
        errno = ENOMEM;
        return NULL;
    }
    free_blocks[order] = block->next_free;
    *block = (Block){ order };
    return block + 1;
}

static Block *block_of(void *memory) {
    Block *block = (Block *)memory - 1;
    if (block->order < ORDER_MIN || block->order > ORDER_MAX || block->next_free)
        minilibc_fail("the heap is damaged\n");
    return block;
}

void free(void *memory) {
    if (!memory)
        return;
    Block *block = block_of(memory), **list = &free_blocks[block->order];
    *block = (Block){ 0, *list };
    *list = block;
}

void *realloc(void *memory, size_t size) {
    size_t old_size = memory ? capacity(block_of(memory)->order) : 0;
    if (memory && size <= old_size)
        return memory;

    void *moved = malloc(size);
    if (moved && memory) {
        memcpy(moved, memory, old_size);
        free(memory);
    }
    return moved;
}

void *reallocarray(void *memory, size_t n_items, size_t item_size) {
    size_t size;
    return realloc(memory, __builtin_mul_overflow(n_items, item_size, &size) ? SIZE_MAX : size);
}

void *calloc(size_t n_items, size_t item_size) {
    void *memory = reallocarray(NULL, n_items, item_size);
    return memory ? memset(memory, 0, n_items * item_size) : NULL;
}
