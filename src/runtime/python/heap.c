#include "runtime/python/heap.h"

#include "runtime/python/api.h"

#include <malloc.h>
#include <sys/mman.h>

#include "base/macro.h"

#define ARENAS_SIZE ((size_t)24 * 1024 * 1024)
/* The interpreter gets smaller blocks for other uses in the same way. */
#define ARENA_SIZE_MIN ((size_t)256 * 1024)
/* Small enough that malloc() takes them from its heap. */
#define CHUNK_SIZE ((size_t)100 * 1024)
#define N_CHUNKS 160
/* Both allocators have a list of free blocks for each multiple of this size, up to a limit. */
#define SIZE_STEP 16
#define OBJECT_SIZE_MAX 512
#define SMALL_CHUNK_SIZE_MAX 1024
/* In case the allocator is another than we think. */
#define PLUGS_MAX 200000

static ArenaAllocator original;
static char *room;
static size_t room_size;
static bool is_loading;

static void reserve_arenas(void) {
    void *memory = mmap(NULL, ARENAS_SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED)
        return;

    if (room_size > 0)
        (void)munmap(room, room_size);
    room = memory;
    room_size = ARENAS_SIZE;
}

/* The interpreter frees an arena with munmap(), which works on a part of the room too. */
static void *allocate_arena(void *context, size_t size) {
    if (size % ARENA_SIZE_MIN != 0 || size > ARENAS_SIZE)
        return original.allocate(context, size);
    if (size > room_size && is_loading)
        reserve_arenas();
    if (size > room_size)
        return original.allocate(context, size);

    room += size;
    room_size -= size;
    return room - size;
}

void heap_begin_load(void) {
    is_loading = true;
    if (!original.allocate) {
        PyObject_GetArenaAllocator(&original);
        PyObject_SetArenaAllocator(&(ArenaAllocator){ original.context, allocate_arena, original.free });
    }
}

/* Free blocks lie scattered among the preloaded objects, so a program that used them would copy a page for
 * every few objects. Once they are all taken, its objects lie side by side. */
static void plug_object_holes(void) {
    const char *start = room, *end = room + room_size;
    size_t n_plugs = 0;

    for (size_t size = OBJECT_SIZE_MAX; size > 0; size -= SIZE_STEP)
        for (const char *block = NULL; (block < start || block >= end) && n_plugs < PLUGS_MAX; n_plugs++)
            if (!(block = PyObject_Malloc(size)))
                return;
}

static void plug_chunk_holes(void) {
    static char *volatile chunk;
    const char *top = (const char *)sbrk(0) - mallinfo2().keepcost;
    size_t n_plugs = 0;

    for (size_t size = CHUNK_SIZE; size > 0;
         size = size > SMALL_CHUNK_SIZE_MAX ? MAX(size / 2, (size_t)SMALL_CHUNK_SIZE_MAX) : size - SIZE_STEP)
        while (n_plugs++ < PLUGS_MAX && (chunk = malloc(size)) && chunk < top)
            ;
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
    is_loading = false;
    reserve_arenas();
    plug_object_holes();
    plug_chunk_holes();
    reserve_gap();
}
