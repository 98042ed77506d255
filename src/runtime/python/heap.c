#include "runtime/python/heap.h"

#include "runtime/python/api.h"

#include <malloc.h>
#include <sys/mman.h>

#include "runtime/python/pools.h"
#include "zygote/allocator.h"
#include "zygote/recorder.h"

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
static struct {
    void *start;
    size_t size;
} frames;
static void (*on_first_block)(void);

static void reserve_arenas(void) {
    void *memory = mmap(NULL, ARENAS_SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED)
        return;

    if (room_size > 0)
        (void)munmap(room, room_size);
    room = memory;
    room_size = ARENAS_SIZE;
}

/* The interpreter's stack of frames, on which none is in use when twins are compared. */
static void *allocate_frames(void *context, size_t size) {
    void *memory = original.allocate(context, size);

    if (!frames.start && memory && is_loading) {
        frames.start = memory;
        frames.size = size;
        pairing_ignore(&recorder_notes()->pairing, memory, size);
    }
    return memory;
}

static void *take_arena(void *context, size_t size) {
    if (size > room_size && size <= ARENAS_SIZE && is_loading)
        reserve_arenas();
    if (size > room_size)
        return original.allocate(context, size);

    room += size;
    room_size -= size;
    return room - size;
}

static void *allocate_arena(void *context, size_t size) {
    if (on_first_block) {
        TAKE_PTR(on_first_block)();
        pools_begin_load();
    }
    if (size % ARENA_SIZE_MIN != 0)
        return allocate_frames(context, size);

    void *arena = take_arena(context, size);
    if (arena && recorder_notes())
        pools_add_arena(arena, size);
    return arena;
}

/* The interpreter frees an arena with munmap(), which works on a part of the room too. */
static void free_arena(void *context, void *arena, size_t size) {
    pools_remove_arena(arena, size);
    original.free(context, arena, size);
}

void heap_start(void (*on_objects)(void)) {
    is_loading = true;
    on_first_block = on_objects;
    PyObject_GetArenaAllocator(&original);
    PyObject_SetArenaAllocator(&(ArenaAllocator){ original.context, allocate_arena, free_arena });
}

void heap_begin_load(void) {
    /* A child zygote has notes of its own. */
    if (!is_loading)
        pairing_ignore(&recorder_notes()->pairing, frames.start, frames.size);
    is_loading = true;
    pools_begin_load();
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
        while (n_plugs++ < PLUGS_MAX && (chunk = __libc_malloc(size)) && chunk < top)
            ;
}

/* Leaves a gap in malloc()'s heap. The last chunk stays, or the heap would shrink again. */
static void reserve_gap(void) {
    static void *volatile chunks[N_CHUNKS];

    for (size_t i = 0; i < N_CHUNKS; i++)
        chunks[i] = __libc_malloc(CHUNK_SIZE);
    for (size_t i = 0; i < N_CHUNKS - 1; i++)
        __libc_free(chunks[i]);
}

void heap_reserve(void) {
    is_loading = false;
    pools_end_load();
    reserve_arenas();
    plug_object_holes();
    plug_chunk_holes();
    reserve_gap();
}
