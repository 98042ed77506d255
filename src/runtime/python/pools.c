#include "runtime/python/pools.h"

#include "runtime/python/api.h"

#include "base/hashmap.h"
#include "zygote/stock.h"

/* PyMemAllocatorEx */
typedef struct Allocator {
    void *context;
    void *(*malloc)(void *context, size_t size);
    void *(*calloc)(void *context, size_t n_items, size_t size);
    void *(*realloc)(void *context, void *block, size_t size);
    void (*free)(void *context, void *block);
} Allocator;

PyAPI_FUNC(void) PyMem_GetAllocator(int domain, Allocator *allocator);
PyAPI_FUNC(void) PyMem_SetAllocator(int domain, Allocator *allocator);

/* PYMEM_DOMAIN_MEM and PYMEM_DOMAIN_OBJ, which share the pools. */
#define DOMAIN_FIRST 1
#define DOMAINS_COUNT 2

/* struct pool_header, which has been the same from Python 3.9 on. */
typedef struct Pool {
    void *pointers[4];
    unsigned arena, size_class, next_offset, last_offset;
} Pool;

#define SIZE_STEP (2 * sizeof(void *))
#define OBJECT_SIZE_MAX 512
#define HEADER_SIZE ((sizeof(Pool) + SIZE_STEP - 1) / SIZE_STEP * SIZE_STEP)
#define POOL_SIZE_SMALL ((size_t)4096)
#define POOL_SIZE_LARGE ((size_t)16384)

static struct {
    Hashmap pieces; /* a set of the addresses in arenas, each divided by the size of a pool */
    size_t pool_size;
    Allocator originals[DOMAINS_COUNT];
    Stock stocks[OBJECT_SIZE_MAX / SIZE_STEP + 1];
    bool is_hooked, is_on;
} pools;

static size_t pool_size(void) {
    if (pools.pool_size == 0)
        pools.pool_size = sizeof(void *) < sizeof(uint64_t) || startswith(Py_GetVersion(), "3.9.")
                              ? POOL_SIZE_SMALL
                              : POOL_SIZE_LARGE;
    return pools.pool_size;
}

void pools_add_arena(const void *arena, size_t size) {
    for (uintptr_t at = (uintptr_t)arena + pool_size() - 1; at < (uintptr_t)arena + size; at += pool_size())
        if (at / pool_size() * pool_size() + pool_size() <= (uintptr_t)arena + size)
            (void)hashmap_put(&pools.pieces, at / pool_size(), &pools);
}

void pools_remove_arena(const void *arena, size_t size) {
    for (uintptr_t at = (uintptr_t)arena; at < (uintptr_t)arena + size; at += pool_size())
        (void)hashmap_remove(&pools.pieces, at / pool_size());
}

/* Returns 0 unless the pool's header shows this to be the start of a block. It is not under the debug hooks,
 * which wipe by themselves. */
static size_t size_of_block(const void *block) {
    const size_t offset = (uintptr_t)block & (pools.pool_size - 1);
    const Pool *pool = (const Pool *)((const char *)block - offset);

    if (!block || !pools.is_on || pools.pool_size == 0 ||
        !hashmap_get(&pools.pieces, (uintptr_t)block / pools.pool_size))
        return 0;
    const size_t size = (pool->size_class + 1) * SIZE_STEP;
    return pool->last_offset + size == pools.pool_size && (offset - HEADER_SIZE) % size == 0 ? size : 0;
}

static void *supply(void *context, size_t size) {
    const Allocator *original = context;
    return original->malloc(original->context, size);
}

static void *allocate(void *context, size_t size) {
    const size_t class = (size + SIZE_STEP - 1) / SIZE_STEP;

    return pools.is_on && size > 0 && size <= OBJECT_SIZE_MAX
               ? stock_take(&pools.stocks[class], class * SIZE_STEP, supply, context)
               : supply(context, size);
}

/* A stock's blocks are zero. */
static void *allocate_zeroed(void *context, size_t n_items, size_t size) {
    const Allocator *original = context;

    return pools.is_on && size > 0 && n_items > 0 && n_items <= OBJECT_SIZE_MAX / size
               ? allocate(context, n_items * size)
               : original->calloc(original->context, n_items, size);
}

static void release(void *context, void *block) {
    const Allocator *original = context;
    const size_t size = size_of_block(block);

    if (size > 0)
        stock_put(&pools.stocks[size / SIZE_STEP], block, size);
    else
        original->free(original->context, block);
}

static void *move(void *context, void *block, size_t size) {
    const Allocator *original = context;
    const size_t old_size = size_of_block(block);

    if (old_size == 0 && block)
        return original->realloc(original->context, block, size);
    void *moved = allocate(context, size);
    if (moved && block) {
        memcpy(moved, block, MIN(size, old_size));
        release(context, block);
    }
    return moved;
}

void pools_begin_load(void) {
    for (int i = 0; !pools.is_hooked && i < DOMAINS_COUNT; i++) {
        PyMem_GetAllocator(DOMAIN_FIRST + i, &pools.originals[i]);
        PyMem_SetAllocator(DOMAIN_FIRST + i,
                           &(Allocator){ &pools.originals[i], allocate, allocate_zeroed, move, release });
    }
    pools.is_hooked = pools.is_on = true;
}

void pools_end_load(void) {
    Allocator present;

    pools.is_on = false;
    for (size_t i = 0; i < ELEMENTSOF(pools.stocks); i++)
        stock_abandon(&pools.stocks[i]);

    /* A module may have put a hook of its own on top, as tracemalloc does. Ours must then stay. */
    PyMem_GetAllocator(DOMAIN_FIRST, &present);
    pools.is_hooked = present.free != release;
    for (int i = 0; !pools.is_hooked && i < DOMAINS_COUNT; i++)
        PyMem_SetAllocator(DOMAIN_FIRST + i, &pools.originals[i]);
}
