#include "zygote/opens.h"

#include <dlfcn.h>
#include <gnu/lib-names.h>

#include "base/buffer.h"

/* In words. glibc's own struct link_map is larger than this. */
#define COUNT_PLACE_MAX 224

typedef struct Open {
    const struct link_map *map;
    char *user;
    bool is_left_out;
} Open;

static Buffer opens;
static size_t count_place;
static bool has_unused;

#define OPENS_FOREACH(each)                                                                                  \
    for (Open * (each) = (Open *)opens.data; (each) && (char *)(each) < opens.data + opens.size; (each)++)

/* glibc counts the calls of dlopen() in a private member. Returns 0 if that cannot be found. */
static size_t find_count_place(void) {
    const unsigned *words = dlopen(LIBC_SO, RTLD_LAZY | RTLD_NOLOAD);
    unsigned before[COUNT_PLACE_MAX];
    if (!words)
        return 0;

    memcpy(before, words, sizeof(before));
    (void)dlopen(LIBC_SO, RTLD_LAZY | RTLD_NOLOAD);
    for (size_t place = 1; place < COUNT_PLACE_MAX; place++)
        if (words[place] == before[place] + 1)
            return place;
    return 0;
}

int opens_note(const struct link_map *map, const char *user) {
    Open open = { map, user ? strdup(user) : NULL, !user };

    if (user && !open.user)
        return -ENOMEM;
    if (user && count_place == 0)
        count_place = find_count_place();
    buffer_append(&opens, &open, sizeof(open));
    return opens.failed ? -ENOMEM : 0;
}

void opens_choose(bool (*is_left_out)(const char *user)) {
    bool has_left_out = false;

    OPENS_FOREACH(each)
    if (each->user && is_left_out(each->user))
        has_left_out = each->is_left_out = true;
    /* By the loader's list, since a library may have been closed again. */
    for (const struct link_map *map = _r_debug.r_map; has_left_out && map; map = map->l_next)
        OPENS_FOREACH(each)
    has_unused |= each->map == map && each->user && each->is_left_out && opens_is_unused(map);
}

bool opens_has_unused(void) {
    return has_unused;
}

/* The libraries that the process started with have not been opened at all. */
static bool is_before_first_open(const struct link_map *map) {
    for (const struct link_map *earlier = map; earlier; earlier = earlier->l_prev)
        OPENS_FOREACH(each)
    if (each->map == earlier && each->is_left_out && each->user)
        return false;
    return true;
}

bool opens_is_unused(const struct link_map *map) {
    unsigned n_left_out = 0;

    OPENS_FOREACH(each)
    n_left_out += each->map == map && each->is_left_out;
    return count_place > 0 && ((const unsigned *)map)[count_place] <= n_left_out &&
           !is_before_first_open(map);
}
