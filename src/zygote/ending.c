#include "zygote/ending.h"

#include <alloca.h>
#include <dlfcn.h>
#include <stdio.h>
#include <unistd.h>

#include "base/macro.h"
#include "zygote/link-map.h"
#include "zygote/opens.h"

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
    if (handle)
        (void)opens_note(handle, NULL);
    return handle ? dlsym(RTLD_DEFAULT, symbol) ?: dlsym(handle, symbol) : NULL;
}

/* Also keeps a destructor's dlclose() from finishing that library a second time. */
static const struct link_map *pin(const char *name) {
    return dlopen(name, RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE);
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
    if (pin(noted.last_preloaded->l_name))
        (void)opens_note(noted.last_preloaded, NULL);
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

/* Finishes `first` and the libraries after it, apart from those that this run has no use for. The order is
 * the loader's: that of loading, but each library before those that it needs. */
static void finish_libraries(const struct link_map *first) {
    Order order = {};
    for (const struct link_map *map = first; map; map = map->l_next)
        order.n_libraries++;
    if (order.n_libraries == 0)
        return;

    size_t size = order.n_libraries * sizeof(const struct link_map *), at = 0;
    order.waiting = alloca(size);
    order.sorted = alloca(size);
    for (const struct link_map *map = first; map && at < order.n_libraries; map = map->l_next)
        order.waiting[at++] = map;
    order.n_libraries = at;
    while (at-- > 0)
        if (order.waiting[at] && !opens_is_unused(order.waiting[at])) {
            (void)pin(order.waiting[at]->l_name);
            sort_library(&order, order.waiting[at]);
        }
    while (order.n_sorted > 0)
        run_destructors(order.sorted[--order.n_sorted]);
}

static _Noreturn void flush_and_exit(int status) {
    for (size_t i = 0; noted.flush_cxx && i < ELEMENTSOF(noted.cxx_streams); i++)
        if (noted.cxx_streams[i] && *noted.cxx_streams[i]) /* It has a vtable once it is constructed. */
            noted.flush_cxx(noted.cxx_streams[i]);
    if (noted.flush_fortran)
        noted.flush_fortran(NULL);
    (void)fcloseall();

    _exit(status);
}

/* Exit handlers run newest first, so these come after the program's and before the preloaded libraries'. */
static void exit_fast(int status, void *unused) {
    run_destructors(_r_debug.r_map);
    finish_libraries(noted.last_preloaded->l_next);
    flush_and_exit(status);
}

/* A library's destructors include its atexit() handlers and those of its C++ objects. */
static void exit_without_unused(int status, void *unused) {
    if (!opens_has_unused())
        return;
    finish_libraries(_r_debug.r_map);
    flush_and_exit(status);
}

static void learn(int status, void *unused) {
    prefault_learn(noted.prefault);
}

/* The loader runs all destructors from one exit handler, so a handler that is added now comes after them. */
__attribute__((destructor)) static void learn_last(void) {
    if (prefault_is_learner(noted.prefault))
        (void)on_exit(learn, NULL);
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

void ending_leave_unused(void) {
    (void)on_exit(exit_without_unused, NULL);
}
