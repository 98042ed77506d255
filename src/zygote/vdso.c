#include "zygote/vdso.h"

#include <sys/auxv.h>
#include <sys/syscall.h>

#include "zygote/link-map.h"

/* By what follows "__vdso_" or "__kernel_". */
static const struct {
    const char *name;
    uint32_t number;
} functions[] = {
    { "clock_gettime", SYS_clock_gettime },
    { "gettimeofday", SYS_gettimeofday },
    { "getrandom", SYS_getrandom },
#ifdef SYS_time
    { "time", SYS_time },
#endif
#ifdef SYS_clock_gettime64
    { "clock_gettime64", SYS_clock_gettime64 },
#endif
};

static void write_call(Patch *patch, uint32_t number) {
#if defined(__x86_64__)
    /* mov $NUMBER, %eax; syscall; ret */
    uint8_t code[] = { 0xb8, 0, 0, 0, 0, 0x0f, 0x05, 0xc3 };
    memcpy(code + 1, &number, sizeof(number));
#elif defined(__i386__)
    /* mov $NUMBER, %eax; push %ebx; three arguments from the stack to %ebx, %ecx and %edx; int $0x80;
     * pop %ebx; ret */
    uint8_t code[] = { 0xb8, 0,    0,  0,    0,    0x53, 0x8b, 0x5c, 0x24, 8,    0x8b,
                       0x4c, 0x24, 12, 0x8b, 0x54, 0x24, 16,   0xcd, 0x80, 0x5b, 0xc3 };
    memcpy(code + 1, &number, sizeof(number));
#else
    /* bti c; mov x8, #NUMBER; svc #0; ret */
    const uint32_t code[] = { 0xd503245f, 0xd2800008 | number << 5, 0xd4000001, 0xd65f03c0 };
#endif
    memcpy(patch->code, code, sizeof(code));
    patch->size = sizeof(code);
}

static const struct link_map *find_vdso(void) {
    const uintptr_t start = getauxval(AT_SYSINFO_EHDR);
    const struct link_map *nearest = NULL;

    for (const struct link_map *map = _r_debug.r_map; map && start != 0; map = map->l_next)
        if ((uintptr_t)map->l_ld > start && (!nearest || map->l_ld < nearest->l_ld))
            nearest = map;
    return nearest;
}

int vdso_prepare_patches(Patch *patches, size_t n_patches) {
    const struct link_map *vdso = find_vdso();
    if (!vdso)
        return 0;

    const ElfW(Sym) *symbols = link_map_table(vdso, DT_SYMTAB);
    const char *names = link_map_table(vdso, DT_STRTAB);
    if (!symbols || names < (const char *)symbols || n_patches < ELEMENTSOF(functions))
        return -ENOEXEC;

    /* The names follow the symbols. Not every vDSO has a table that gives their number. */
    const ElfW(Sym) *end = symbols + (size_t)(names - (const char *)symbols) / sizeof(*symbols);
    for (const ElfW(Sym) *symbol = symbols; symbol < end; symbol++) {
        const char *whole = names + symbol->st_name;
        const char *name = startswith(whole, "__vdso_") ?: startswith(whole, "__kernel_") ?: "";

        for (size_t i = 0; i < ELEMENTSOF(functions); i++) {
            if (!streq(name, functions[i].name))
                continue;
            patches[i].address = vdso->l_addr + symbol->st_value;
            write_call(&patches[i], functions[i].number);
            for (const ElfW(Sym) *other = symbols; other < end; other++)
                if (other->st_value > symbol->st_value &&
                    other->st_value < symbol->st_value + patches[i].size)
                    return -ENOEXEC;
        }
    }
    return 0;
}
