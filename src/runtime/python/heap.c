#include "runtime/python/heap.h"

#include "runtime/python/api.h"

#include <sys/mman.h>

#include "base/macro.h"

#define ARENAS_SIZE ((size_t)24 * 1024 * 1024)
/* The interpreter gets smaller blocks for other uses in the same way. */
#define ARENA_SIZE_MIN ((size_t)256 * 1024)
/* Small enough that malloc() takes them from its heap. */
#define CHUNK_SIZE ((size_t)100 * 1024)
#define N_CHUNKS 160

static ArenaAllocator original;
static char *room;
static size_t room_size;

/* The interpreter frees an arena with munmap(), which works on a part of the room too. */
static void *allocate_arena(void *context, size_t size) {
    if (size % ARENA_SIZE_MIN != 0 || size > room_size)
        return original.allocate(context, size);

    room += size;
    room_size -= size;
    return room - size;
}

static void reserve_arenas(void) {
    void *memory = mmap(NULL, ARENAS_SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED)
        return;

    if (room_size > 0)
        (void)munmap(room, room_size);
    room = memory;
    room_size = ARENAS_SIZE;
    if (!original.allocate) {
        PyObject_GetArenaAllocator(&original);
        PyObject_SetArenaAllocator(&(ArenaAllocator){ original.context, allocate_arena, original.free });
    }
}

/* Leaves a gap in malloc()'s heap. The last chunk stays, or the heap would shrink again. */
static void reserve_gap(void) {
    static void *volatile chunks[N_CHUNKS];

    for (size_t i = 0; i < N_CHUNKS; i++)
        chunks[i] = malloc(CHUNK_SIZE);
    for (size_t i = 0; i < N_CHUNKS - 1; i++)
        free(chunks[i]);
}

void heap_reserve(void) {
    reserve_arenas();
    reserve_gap();
}
