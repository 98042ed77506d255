#include "zygote/environ-readers.h"

#include "base/hashmap.h"
#include "base/text.h"
#include "zygote/environ-trap.h"
#include "zygote/link-map.h"
#include "zygote/recorder.h"

/* The libraries that are known to look only for names with certain beginnings. */
static const struct {
    const char *library;
    const char *names[5];
    bool copies_all; /* at any time, so that the trap says nothing once it is loaded */
} known[] = {
    { "libgomp", { "OMP_*", "GOMP_*" } },
    { "libomp", { "OMP_*", "GOMP_*", "KMP_*", "LIBOMP*" }, true },
    { "libiomp5", { "OMP_*", "GOMP_*", "KMP_*", "LIBOMP*" }, true },
    /* These need it only later, or for random numbers. */
    { "libboost_program_options", {} },
    { "libfreeblpriv3", {}, true },
    { "libjq", {} },
    { "libzygote", {} },
};

/* A library that can start a program has `environ` to pass it on, and the observer sees it do that. */
static bool starts_programs(const char *function) {
    return startswith(function, "execv") || startswith(function, "execl") ||
           startswith(function, "posix_spawn") || streq(function, "fexecve");
}

static bool reads_environ(const struct link_map *map) {
    const ElfW(Sym) *symbols = link_map_table(map, DT_SYMTAB);
    const uint32_t *gnu_hash = link_map_table(map, DT_GNU_HASH), *hash = link_map_table(map, DT_HASH);
    const char *names = link_map_table(map, DT_STRTAB);
    bool has_environ = false;

    /* The second word is the number of symbols. With a GNU table it is that of the unhashed ones, which come
     * first and include all that are undefined. */
    uint32_t n_symbols = !symbols || !names ? 0 : gnu_hash ? gnu_hash[1] : hash ? hash[1] : 0;
    for (uint32_t i = 1; i < n_symbols; i++) {
        const char *name = symbols[i].st_shndx == SHN_UNDEF ? names + symbols[i].st_name : "";
        if (starts_programs(name))
            return false;
        has_environ |= streq(name + strspn(name, "_"), "environ");
    }
    return has_environ;
}

static bool is_needed(const char *library) {
    for (const struct link_map *map = _r_debug.r_map; map; map = map->l_next) {
        const char *names = link_map_table(map, DT_STRTAB);
        for (const ElfW(Dyn) *entry = map->l_ld; names && entry->d_tag != DT_NULL; entry++)
            if (entry->d_tag == DT_NEEDED && streq(path_name(names + entry->d_un.d_val), library))
                return true;
    }
    return false;
}

/* A library that merely comes with another runs no code, unless it has a constructor beside the compiler's.
 */
static bool runs_as_it_loads(const struct link_map *map) {
    for (const ElfW(Dyn) *entry = map->l_ld; entry->d_tag != DT_NULL; entry++)
        if (entry->d_tag == DT_INIT_ARRAYSZ && entry->d_un.d_val > sizeof(void (*)(void)))
            return true;
    return !is_needed(path_name(map->l_name));
}

static bool has_copier;

static void note_variables(const char *library) {
    for (size_t i = 0; i < ELEMENTSOF(known); i++) {
        const char *rest = startswith(library, known[i].library);
        if (!rest || !strchr(".-", *rest))
            continue;
        has_copier |= known[i].copies_all;
        for (const char *const *name = known[i].names; *name; name++)
            recorder_note(NOTE_VARIABLE, *name);
        return;
    }
    recorder_note(NOTE_ALL_VARIABLES, "");
}

static void note_trap(void) {
    Notes *notes = recorder_notes();
    bool was_paused = notes->paused;

    recorder_pause(true);
    bool has_sprung = environ_trap_has_sprung();
    recorder_pause(was_paused);
    if (has_sprung)
        recorder_note(NOTE_ALL_VARIABLES, "");
}

void environ_readers_note(bool thorough) {
    static Hashmap seen;

    /* The first is the program, whose own code has not run or is the interpreter. */
    for (struct link_map *map = _r_debug.r_map->l_next; map; map = map->l_next) {
        uint64_t key = (uintptr_t)map->l_ld;
        if (hashmap_get(&seen, key))
            continue;
        (void)hashmap_put(&seen, key, map);
        thorough = true;
        if (map->l_ld != _DYNAMIC && reads_environ(map) && runs_as_it_loads(map))
            note_variables(path_name(map->l_name));
    }
    if (thorough && !has_copier && recorder_notes())
        note_trap();
}
