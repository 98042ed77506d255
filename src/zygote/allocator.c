#include "zygote/allocator.h"

#include <dlfcn.h>

#include "zygote/stock.h"

/* glibc's blocks are multiples of this size, less a word. */
#define SIZE_STEP ((size_t)16)
#define SMALL_STEPS ((size_t)64)
/* Above the small sizes come this many that double. */
#define DOUBLINGS 3
/* A larger block goes back to the kernel, and may never have been touched. */
#define WIPED_SIZE_MAX ((size_t)32 * 1024 * 1024)

static struct {
    void *(*malloc)(size_t size);
    void *(*calloc)(size_t n_items, size_t size);
    void *(*realloc)(void *block, size_t size);
    void (*free)(void *block);
    size_t (*usable_size)(void *block); /* an allocator that replaces glibc's need not have it */
    bool is_searching;
} next;

static struct {
    bool is_on;
    const void *thread; /* the one that uses the stocks; NULL unless the allocator is glibc's */
    Stock stocks[SMALL_STEPS + DOUBLINGS + 1];
} load;

/* Fails for dlsym()'s own calls. */
static bool find_next(void) {
    Dl_info owners[2];

    if (next.is_searching)
        return false;
    next.is_searching = true;
    void *usable_size = dlsym(RTLD_NEXT, "malloc_usable_size");
    next.malloc = (void *(*)(size_t))dlsym(RTLD_NEXT, "malloc");
    next.calloc = (void *(*)(size_t, size_t))dlsym(RTLD_NEXT, "calloc");
    next.realloc = (void *(*)(void *, size_t))dlsym(RTLD_NEXT, "realloc");
    next.free = (void (*)(void *))dlsym(RTLD_NEXT, "free");
    if (dladdr((void *)next.free, &owners[0]) && dladdr(usable_size, &owners[1]) &&
        owners[0].dli_fbase == owners[1].dli_fbase)
        next.usable_size = (size_t(*)(void *))usable_size;
    next.is_searching = false;
    return true;
}

static size_t size_of_class(size_t class) {
    return (class <= SMALL_STEPS ? class : SMALL_STEPS << (class - SMALL_STEPS)) * SIZE_STEP - sizeof(size_t);
}

/* Returns 0 for a size or a thread that has no stock. */
static size_t find_class(size_t size) {
    if (load.thread != __builtin_thread_pointer() || size > size_of_class(ELEMENTSOF(load.stocks) - 1))
        return 0;

    size_t class = MIN(MAX((size + sizeof(size_t) + SIZE_STEP - 1) / SIZE_STEP, (size_t)2), SMALL_STEPS);
    while (size_of_class(class) < size)
        class ++;
    return class;
}

static void *supply(void *unused, size_t size) {
    return next.malloc(size);
}

void allocator_begin_load(void) {
    if (!next.free)
        (void)find_next();
    /* glibc's first allocation draws a key that it writes into free blocks. Twins must have the same. */
    static void *volatile first;
    first = first ?: __libc_malloc(1);

    load.is_on = true;
    if (next.malloc != __libc_malloc || !next.usable_size)
        return;
    load.thread = __builtin_thread_pointer();
    for (size_t class = find_class(0); class < ELEMENTSOF(load.stocks); class ++)
        stock_fill(&load.stocks[class], size_of_class(class), supply, NULL);
}

void allocator_end_load(void) {
    load.is_on = false;
    load.thread = NULL;
    for (size_t class = 0; class < ELEMENTSOF(load.stocks); class ++)
        stock_abandon(&load.stocks[class]);
}

static uintptr_t kept_start, kept_end;

void allocator_keep(const void *start, const void *end) {
    kept_start = (uintptr_t)start;
    kept_end = (uintptr_t)end;
}

/* Returns 0 for a block that is not to be wiped. */
static size_t size_to_wipe(void *block) {
    const size_t size = load.is_on && block && next.usable_size ? next.usable_size(block) : 0;
    return size <= WIPED_SIZE_MAX ? size : 0;
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name) */
_public_ void *malloc(size_t size) {
    const size_t class = load.is_on ? find_class(size) : 0;

    if (class > 0)
        return stock_take(&load.stocks[class], size_of_class(class), supply, NULL);
    return next.malloc || find_next() ? next.malloc(size) : NULL;
}

_public_ void *calloc(size_t n_items, size_t size) {
    size_t total;
    const size_t class = load.is_on && !__builtin_mul_overflow(n_items, size, &total) ? find_class(total) : 0;

    if (class > 0)
        return stock_take(&load.stocks[class], size_of_class(class), supply, NULL);
    return next.calloc || find_next() ? next.calloc(n_items, size) : NULL;
}

_public_ void free(void *block) {
    if ((uintptr_t)block < kept_end && (uintptr_t)block >= kept_start)
        return;

    const size_t size = size_to_wipe(block);
    size_t class = size > 0 ? find_class(size) : 0;

    /* glibc may give a little more than it is asked for. */
    if (class > 0 && size_of_class(class) > size)
        class --;
    if (class >= 2) {
        stock_put(&load.stocks[class], block, size);
        return;
    }
    if (size > 0)
        explicit_bzero(block, size);
    if (next.free || find_next())
        next.free(block);
}

_public_ void *realloc(void *block, size_t size) {
    const size_t old_size = size_to_wipe(block);

    if (!load.is_on || size == 0 || (block && old_size == 0))
        return next.realloc || find_next() ? next.realloc(block, size) : NULL;
    if (block && size <= old_size && size >= old_size / 2)
        return block;

    /* Growing in small steps must not copy the block each time. */
    void *moved =
        malloc(size > old_size && old_size > SMALL_STEPS * SIZE_STEP ? MAX(size, old_size / 2 * 3) : size);
    if (moved && block) {
        memcpy(moved, block, MIN(size, old_size));
        free(block);
    }
    return moved;
}
/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */
