#include "observer/tracee.h"

#include <elf.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/uio.h>
#include <sys/user.h>
#include <unistd.h>

#include "base/file.h"
#include "base/maps.h"
#include "base/text.h"

/* No larger than any page, so that a read which stops at such a boundary touches one page only. */
#define CHUNK_SIZE 4096U
#define STACK_WORDS_MAX 512

int tracee_read(pid_t tid, uint64_t address, void *data, size_t size) {
    /* NOLINTNEXTLINE(performance-no-int-to-ptr) */
    const struct iovec here = { data, size }, there = { (void *)(uintptr_t)address, size };
    ssize_t n = process_vm_readv(tid, &here, 1, &there, 1, 0);
    return n < 0 ? negative_errno() : (size_t)n == size ? 0 : -EFAULT;
}

bool tracee_can_be_read(pid_t tid) {
    return tracee_read(tid, 0, &(char){ 0 }, 1) == -EFAULT;
}

int tracee_read_string(pid_t tid, uint64_t address, char *text, size_t size) {
    for (size_t done = 0; done < size;) {
        size_t part = MIN(size - done, CHUNK_SIZE - (address + done) % CHUNK_SIZE);
        int r = tracee_read(tid, address + done, text + done, part);
        if (r < 0)
            return r;
        if (memchr(text + done, '\0', part))
            return 0;
        done += part;
    }
    return -ENAMETOOLONG;
}

int tracee_read_word(pid_t tid, uint64_t address, size_t word_size, uint64_t *ret) {
    uint32_t narrow = 0;
    if (word_size == sizeof(*ret))
        return tracee_read(tid, address, ret, sizeof(*ret));

    int r = tracee_read(tid, address, &narrow, sizeof(narrow));
    *ret = narrow;
    return r;
}

int tracee_write(pid_t tid, uint64_t address, const void *data, size_t size) {
    /* NOLINTNEXTLINE(performance-no-int-to-ptr) */
    const struct iovec here = { (void *)data, size }, there = { (void *)(uintptr_t)address, size };
    ssize_t n = process_vm_writev(tid, &here, 1, &there, 1, 0);
    return n < 0 ? negative_errno() : (size_t)n == size ? 0 : -EFAULT;
}

int tracee_write_code(pid_t tid, uint64_t address, const void *data, size_t size) {
    for (size_t done = 0; done < size; done += sizeof(long)) {
        long word;
        int r = tracee_read(tid, address + done, &word, sizeof(word));
        if (r < 0)
            return r;
        memcpy(&word, (const char *)data + done, MIN(size - done, sizeof(word)));
        if (ptrace(PTRACE_POKETEXT, tid, (uintptr_t)(address + done), word) < 0)
            return negative_errno();
    }
    return 0;
}

int tracee_set_result(pid_t tid, uint64_t result) {
#if defined(__x86_64__)
    return check(ptrace(PTRACE_POKEUSER, tid, offsetof(struct user_regs_struct, rax), (uintptr_t)result));
#elif defined(__i386__)
    return check(ptrace(PTRACE_POKEUSER, tid, offsetof(struct user_regs_struct, eax), (uintptr_t)result));
#else
    /* It is the first register, and the kernel leaves the others as they are. */
    return check(ptrace(PTRACE_SETREGSET, tid, NT_PRSTATUS, &(struct iovec){ &result, sizeof(result) }));
#endif
}

int tracee_set_fourth_argument(pid_t tid, size_t word_size, uint64_t value) {
#if defined(__x86_64__)
    const size_t place = word_size == sizeof(uint64_t) ? offsetof(struct user_regs_struct, r10)
                                                       : offsetof(struct user_regs_struct, rsi);
    return check(ptrace(PTRACE_POKEUSER, tid, place, (uintptr_t)value));
#elif defined(__i386__)
    return check(ptrace(PTRACE_POKEUSER, tid, offsetof(struct user_regs_struct, esi), (uintptr_t)value));
#else
    char registers[4 * sizeof(value)];
    struct iovec first_four = { registers, 4 * word_size };

    if (ptrace(PTRACE_GETREGSET, tid, NT_PRSTATUS, &first_four) < 0)
        return negative_errno();
    memcpy(registers + 3 * word_size, &value, word_size);
    return check(ptrace(PTRACE_SETREGSET, tid, NT_PRSTATUS, &first_four));
#endif
}

int tracee_stat_fd(pid_t tid, int fd, struct stat *ret) {
    char link[64];
    (void)snprintf(link, sizeof(link), "/proc/%d/fd/%d", (int)tid, fd);
    return check(stat(link, ret));
}

static int read_link(const char *link, char path[static PATH_MAX]) {
    ssize_t length = readlink(link, path, PATH_MAX);
    if (length < 0)
        return negative_errno();
    if (length == PATH_MAX)
        return -ENAMETOOLONG;
    path[length] = '\0';

    /* The name may be that of a file which was removed, or one from another mount namespace. */
    struct stat object, named;
    return path[0] == '/' && stat(link, &object) == 0 && stat(path, &named) == 0 &&
           object.st_dev == named.st_dev && object.st_ino == named.st_ino;
}

bool tracee_program_has_name(pid_t tid) {
    char link[64], path[PATH_MAX];
    (void)snprintf(link, sizeof(link), "/proc/%d/exe", (int)tid);
    return read_link(link, path) > 0;
}

int tracee_fd_path(pid_t tid, int fd, char path[static PATH_MAX]) {
    char link[64];
    (void)snprintf(link, sizeof(link), "/proc/%d/fd/%d", (int)tid, fd);
    return read_link(link, path);
}

/* Returns what follows the prefix, if that ends at the end of a name. */
static const char *below(const char *path, const char *prefix) {
    const char *rest = startswith(path, prefix);
    return rest && (*rest == '/' || *rest == '\0') ? rest : NULL;
}

static int join(char path[static PATH_MAX], const char *first, const char *second) {
    char joined[PATH_MAX];
    if (snprintf(joined, sizeof(joined), "%s%s", first, second) >= (int)sizeof(joined))
        return -ENAMETOOLONG;
    memcpy(path, joined, strlen(joined) + 1);
    return 0;
}

/* These lead to whoever follows them. */
static int replace_self(pid_t tid, char path[static PATH_MAX]) {
    static const char *const aliases[][2] = {
        { "/proc/self", "" },      { "/proc/thread-self", "" }, { "/dev/fd", "/fd" },
        { "/dev/stdin", "/fd/0" }, { "/dev/stdout", "/fd/1" },  { "/dev/stderr", "/fd/2" },
    };
    char own[64];

    for (size_t i = 0; i < ELEMENTSOF(aliases); i++)
        if (below(path, aliases[i][0])) {
            (void)snprintf(own, sizeof(own), "/proc/%d%s", (int)tid, aliases[i][1]);
            return join(path, own, below(path, aliases[i][0]));
        }
    return 0;
}

/* Replaces /proc/TID/cwd, root, exe or fd/N by the path that it stands for, if there is one. */
static int follow_own_link(pid_t tid, char path[static PATH_MAX], bool *ret_uses_cwd) {
    char link[64], target[PATH_MAX];
    (void)snprintf(link, sizeof(link), "/proc/%d/", (int)tid);

    const char *name = startswith(path, link);
    if (!name)
        return 0;
    const char *number = startswith(name, "fd/");
    const char *rest = number && strspn(number, TEXT_DIGITS) > 0
                           ? number + strspn(number, TEXT_DIGITS)
                           : below(name, "cwd") ?: below(name, "root") ?: below(name, "exe");
    if (!rest || (size_t)(rest - path) >= sizeof(link))
        return 0;

    *ret_uses_cwd |= below(name, "cwd") != NULL;
    (void)snprintf(link, sizeof(link), "%.*s", (int)(rest - path), path);
    int r = read_link(link, target);
    if (r == 0 && *rest)
        return -ESTALE;
    if (r <= 0)
        return r == -ENOENT ? 0 : r;
    return join(path, streq(target, "/") && *rest ? "" : target, rest);
}

int tracee_resolve_path(pid_t tid, int folder, const char *given, char path[static PATH_MAX],
                        bool *ret_uses_cwd) {
    char base[64] = "";

    *ret_uses_cwd = false;
    if (given[0] != '/' && folder == AT_FDCWD)
        (void)snprintf(base, sizeof(base), "/proc/%d/cwd%s", (int)tid, *given ? "/" : "");
    else if (given[0] != '/')
        (void)snprintf(base, sizeof(base), "/proc/%d/fd/%d%s", (int)tid, folder, *given ? "/" : "");

    int r = join(path, base, given);
    if (r >= 0 && *base)
        r = follow_own_link(tid, path, ret_uses_cwd);
    if (r >= 0)
        r = replace_self(tid, path);
    return r < 0 ? r : follow_own_link(tid, path, ret_uses_cwd);
}

static int read_maps(pid_t tid, char **ret) {
    char path[64];
    (void)snprintf(path, sizeof(path), "/proc/%d/maps", (int)tid);
    return file_read(AT_FDCWD, path, SIZE_MAX, ret, NULL);
}

bool tracee_is_in_vdso(pid_t tid, uint64_t address, size_t size) {
    _cleanup_free_ char *maps = NULL;
    MapsLine mapping;

    for (char *rest = read_maps(tid, &maps) < 0 ? NULL : maps; maps_next(&rest, &mapping);)
        if (!mapping.path && endswith(mapping.rest, "[vdso]"))
            return address >= (uintptr_t)mapping.start && address <= (uintptr_t)mapping.end - size;
    return false;
}

int tracee_visit_mapped_files(pid_t tid, int (*visit)(const char *path, void *userdata), void *userdata) {
    _cleanup_free_ char *maps = NULL;
    MapsLine mapping;

    int r = read_maps(tid, &maps);
    for (char *rest = maps; r >= 0 && maps_next(&rest, &mapping);)
        if (mapping.path)
            r = visit(mapping.path, userdata);
    return r;
}

/* Fills in the addresses that the thread may return to, innermost first, and returns their number. */
static size_t read_return_addresses(pid_t tid, uint64_t stack, size_t word_size,
                                    uint64_t words[static STACK_WORDS_MAX]) {
    size_t n_words = 0;

#ifdef __aarch64__
    /* A function that calls no other keeps its return address in a register. */
    struct user_regs_struct registers;
    struct iovec place = { &registers, sizeof(registers) };
    if (word_size == sizeof(uint64_t) && ptrace(PTRACE_GETREGSET, tid, NT_PRSTATUS, &place) == 0)
        words[n_words++] = registers.regs[30] & ((UINT64_C(1) << 48) - 1);
#endif
    /* A page at a time, since the stack may end at any. */
    for (char chunk[CHUNK_SIZE]; n_words < STACK_WORDS_MAX;) {
        size_t size = CHUNK_SIZE - stack % CHUNK_SIZE;
        if (tracee_read(tid, stack, chunk, size) < 0)
            break;
        for (size_t at = 0; at + word_size <= size && n_words < STACK_WORDS_MAX; at += word_size) {
            words[n_words] = 0; /* Each supported machine is little-endian. */
            memcpy(&words[n_words++], chunk + at, word_size);
        }
        stack += size;
    }
    return n_words;
}

/* A saved register may point to code too. */
static bool follows_call(pid_t tid, uint64_t address) {
    uint8_t code[8];

    if (tracee_read(tid, address - sizeof(code), code, sizeof(code)) < 0)
        return false;
#ifdef __aarch64__
    /* bl, or blr with or without pointer authentication */
    return (code[7] & 0xfc) == 0x94 || ((code[7] & 0xfe) == 0xd6 && code[6] == 0x3f);
#else
    /* A direct call has five bytes, and an indirect one two to seven. */
    for (size_t at = 1; at <= 6; at++)
        if (code[at] == 0xff && (code[at + 1] & 0x38) == 0x10)
            return true;
    return code[3] == 0xe8;
#endif
}

int tracee_find_caller(pid_t tid, uint64_t stack, size_t word_size, const char *skipped,
                       char path[static PATH_MAX]) {
    uint64_t words[STACK_WORDS_MAX];
    const size_t n_words = read_return_addresses(tid, stack, word_size, words);
    _cleanup_free_ char *maps = NULL;
    size_t nearest = n_words;
    MapsLine mapping;

    int r = read_maps(tid, &maps);
    if (r < 0)
        return r;

    for (char *rest = maps; maps_next(&rest, &mapping);) {
        if (!mapping.is_executable || !mapping.path || startswith(mapping.file, "libc.so.") ||
            startswith(mapping.file, "ld-linux") || startswith(mapping.path, skipped))
            continue;
        for (size_t i = 0; i < nearest; i++)
            if (words[i] >= (uintptr_t)mapping.start && words[i] < (uintptr_t)mapping.end &&
                follows_call(tid, words[i])) {
                nearest = i;
                (void)snprintf(path, PATH_MAX, "%s", mapping.path);
            }
    }
    return nearest < n_words ? 0 : -ENOENT;
}

int tracee_find_holder(pid_t tid, uint64_t address, char path[static PATH_MAX]) {
    _cleanup_free_ char *maps = NULL;
    MapsLine mapping, previous = {};

    int r = read_maps(tid, &maps);
    for (char *rest = maps; r >= 0 && maps_next(&rest, &mapping); previous = mapping) {
        /* A library's zeroed variables follow its file. */
        const char *holder = mapping.path ?: mapping.start == previous.end ? previous.path : NULL;
        if (holder && address >= (uintptr_t)mapping.start && address < (uintptr_t)mapping.end)
            return snprintf(path, PATH_MAX, "%s", holder);
    }
    return r < 0 ? r : -ENOENT;
}
