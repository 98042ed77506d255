#include "zygote/ending.h"

#include <alloca.h>
#include <dlfcn.h>
#include <stdio.h>
#include <unistd.h>

#include "base/macro.h"
#include "zygote/link-map.h"

static struct {
    const struct link_map *last_preloaded;
    /* These libraries flush their own streams from a destructor. Looking them up later would cost page
     * faults. */
    void (*flush_cxx)(void *stream);
    void **cxx_streams[2];
    void (*flush_fortran)(int *unit);
    Prefault *prefault;
} noted;

/* Also in libraries that were loaded with RTLD_LOCAL. */
static void *find_in(const char *library, const char *symbol) {
    void *handle = dlopen(library, RTLD_LAZY | RTLD_NOLOAD);
    return handle ? dlsym(RTLD_DEFAULT, symbol) ?: dlsym(handle, symbol) : NULL;
}

void ending_note_preload(void) {
    for (const struct link_map *map = _r_debug.r_map; map; map = map->l_next) {
        noted.last_preloaded = map;
        if (strstr(map->l_name, "/libstdc++")) {
            noted.flush_cxx = (void (*)(void *))find_in(map->l_name, "_ZNSo5flushEv");
            noted.cxx_streams[0] = find_in(map->l_name, "_ZSt4cout");
            noted.cxx_streams[1] = find_in(map->l_name, "_ZSt4clog");
        } else if (strstr(map->l_name, "/libgfortran"))
            noted.flush_fortran = (void (*)(int *))find_in(map->l_name, "_gfortran_flush_i4");
    }
    /* So that it stays in the list. */
    (void)dlopen(noted.last_preloaded->l_name, RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE);
    (void)dlerror();
}

/* NOLINTBEGIN(performance-no-int-to-ptr) */
static void run_destructors(const struct link_map *map) {
    void (**functions)(void) = NULL;
    void (*last)(void) = NULL;
    size_t n_functions = 0;

    for (const ElfW(Dyn) *entry = map->l_ld; entry && entry->d_tag != DT_NULL; entry++)
        if (entry->d_tag == DT_FINI_ARRAY)
            functions = (void (**)(void))(map->l_addr + entry->d_un.d_ptr);
        else if (entry->d_tag == DT_FINI_ARRAYSZ)
            n_functions = entry->d_un.d_val / sizeof(*functions);
        else if (entry->d_tag == DT_FINI)
            last = (void (*)(void))(map->l_addr + entry->d_un.d_ptr);
    while (functions && n_functions > 0)
        functions[--n_functions]();
    if (last)
        last();
}

/* Also keeps a destructor's dlclose() from finishing that library a second time. */
static const struct link_map *pin(const char *name) {
    return dlopen(name, RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE);
}

typedef struct Order {
    const struct link_map **waiting, **sorted; /* the second has each library after those that it needs */
    size_t n_libraries, n_sorted;
} Order;

/* NOLINTNEXTLINE(misc-no-recursion): each call takes one from `waiting`. */
static void sort_library(Order *order, const struct link_map *map) {
    size_t at = 0;
    while (at < order->n_libraries && order->waiting[at] != map)
        at++;
    if (!map || at == order->n_libraries)
        return;
    order->waiting[at] = NULL;

    const char *names = link_map_table(map, DT_STRTAB);
    for (const ElfW(Dyn) *entry = map->l_ld; names && entry->d_tag != DT_NULL; entry++)
        if (entry->d_tag == DT_NEEDED)
            sort_library(order, pin(names + entry->d_un.d_val));
    order->sorted[order->n_sorted++] = map;
}
/* NOLINTEND(performance-no-int-to-ptr) */

/* As the loader does: in the order of loading, but each library before those that it needs. */
static void finish_later_libraries(void) {
    Order order = {};
    for (const struct link_map *map = noted.last_preloaded->l_next; map; map = map->l_next)
        order.n_libraries++;
    if (order.n_libraries == 0)
        return;

    size_t size = order.n_libraries * sizeof(const struct link_map *), at = 0;
    order.waiting = alloca(size);
    order.sorted = alloca(size);
    for (const struct link_map *map = noted.last_preloaded->l_next; map && at < order.n_libraries;
         map = map->l_next) {
        order.waiting[at++] = map;
        (void)pin(map->l_name);
    }
    order.n_libraries = at;
    while (at > 0)
        sort_library(&order, order.waiting[--at]);
    while (order.n_sorted > 0)
        run_destructors(order.sorted[--order.n_sorted]);
}

/* Exit handlers run newest first, so this comes after the program's and before the preloaded libraries'. */
static void exit_fast(int status, void *unused) {
    run_destructors(_r_debug.r_map);
    finish_later_libraries();

    for (size_t i = 0; noted.flush_cxx && i < ELEMENTSOF(noted.cxx_streams); i++)
        if (noted.cxx_streams[i] && *noted.cxx_streams[i]) /* It has a vtable once it is constructed. */
            noted.flush_cxx(noted.cxx_streams[i]);
    if (noted.flush_fortran)
        noted.flush_fortran(NULL);
    (void)fcloseall();

    _exit(status);
}

/* Some programs end in this way to save time, and have pages to teach all the same. */
_public_ _Noreturn void _exit(int status) { /* NOLINT(bugprone-reserved-identifier) */
    prefault_learn(noted.prefault);
    _Exit(status);
}

void ending_begin(Prefault *prefault) {
    noted.prefault = prefault;
}

void ending_expect_filter(void) {
    prefault_learn_early(noted.prefault);
}

void ending_make_fast(void) {
    (void)on_exit(exit_fast, NULL);
}
