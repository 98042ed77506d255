#include "zygote/arguments.h"

#include <fcntl.h>
#include <link.h>
#include <sys/mman.h>

#include "base/buffer.h"
#include "base/fd.h"
#include "base/file.h"
#include "base/proc.h"
#include "base/text.h"
#include "zygote/pagemap.h"

typedef struct Copy {
    int *argc;
    char ***argv;
} Copy;

static struct {
    int argc;
    char **argv;
    char *page; /* the kernel maps it only once it is read */
    Buffer copies;
} hidden;

typedef struct Search {
    int pagemap;
    Error *error;
} Search;

/* Not the start of the page, which any list of our mappings has too. */
static char *hidden_argument(void) {
    return hidden.page + 1;
}

void arguments_hide(int argc, char **argv) {
    hidden.argc = argc;
    hidden.argv = argv;
    hidden.page = mmap(NULL, 1, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    for (int i = 1; i < argc && hidden.page != MAP_FAILED; i++)
        argv[i] = hidden_argument();
}

int arguments_check(const char *culprit, Error *error) {
    unsigned char was_read;

    if (hidden.page == MAP_FAILED)
        return error_set_oom(error);
    if (mincore(hidden.page, 1, &was_read) < 0)
        return error_set_errno(error, errno, "cannot tell whether %s looks at the arguments", culprit);
    return was_read & 1
               ? error_set(error, EPERM,
                           "%s looks at the arguments (argv), which each launch must do for itself", culprit)
               : 0;
}

/* The count is an int or a long, just before or after the vector. NULL unless exactly one place has it. */
static int *find_count(char ***vector, const char *start, const char *end) {
    int *places[] = { (int *)(vector - 1), (int *)vector - 1, (int *)(vector + 1) }, *found = NULL;

    for (size_t i = 0; i < ELEMENTSOF(places); i++) {
        if ((char *)places[i] < start || (char *)(places[i] + 1) > end || *places[i] != hidden.argc ||
            places[i] == found)
            continue;
        if (found)
            return NULL;
        found = places[i];
    }
    return found;
}

static int take_word(const Search *search, const char *owner, char ***word, const char *start,
                     const char *end) {
    if ((char *)word >= (char *)&hidden && (char *)word < (char *)(&hidden + 1))
        return 0;

    Copy copy = { *word == hidden.argv ? find_count(word, start, end) : NULL, word };
    if (copy.argc)
        buffer_append(&hidden.copies, &copy, sizeof(copy));
    else if (!startswith(owner, "libc.so"))
        return error_set(search->error, EPERM, "%s keeps the arguments (argv), which differ in each launch",
                         owner);
    return hidden.copies.failed ? error_set_oom(search->error) : 0;
}

/* Reads only the pages that have been written to, since each page that is mapped costs time at every fork. */
static int search_range(const Search *search, const char *owner, char *start, char *end) {
    const size_t page_size = (size_t)getpagesize();
    char *page = start - (uintptr_t)start % page_size;
    uint64_t entries[PAGEMAP_BATCH];
    bool is_known = false;

    for (size_t i = 0; page < end; page += page_size, i = (i + 1) % PAGEMAP_BATCH) {
        if (i == 0)
            is_known = pagemap_read(search->pagemap, page, PAGEMAP_BATCH, entries);
        if (is_known && (!(entries[i] & (PAGE_PRESENT | PAGE_SWAPPED)) || (entries[i] & PAGE_FILE)))
            continue;

        for (char ***word = (char ***)page; (char *)word < page + page_size; word++)
            if ((*word == hidden.argv || (char *)*word == hidden_argument()) && (char *)word >= start &&
                (char *)word < end) {
                int r = take_word(search, owner, word, start, end);
                if (r < 0)
                    return r;
            }
    }
    return 0;
}

/* NOLINTBEGIN(performance-no-int-to-ptr) */
static int search_library(struct dl_phdr_info *library, size_t size, void *userdata) {
    const ElfW(Phdr) *first = library->dlpi_phdr, *last = first + library->dlpi_phnum;
    const char *owner = *library->dlpi_name ? path_name(library->dlpi_name) : "the program";
    char *sealed = NULL, *sealed_end = NULL;

    /* This part is read-only by now, and only the loader has written to it. */
    for (const ElfW(Phdr) *header = first; header < last; header++)
        if (header->p_type == PT_GNU_RELRO) {
            sealed = (char *)(library->dlpi_addr + header->p_vaddr);
            sealed_end = sealed + header->p_memsz;
        }

    for (const ElfW(Phdr) *header = first; header < last; header++) {
        char *start = (char *)(library->dlpi_addr + header->p_vaddr), *end = start + header->p_memsz;
        int r = header->p_type == PT_LOAD && (header->p_flags & PF_W)
                    ? search_range(userdata, owner,
                                   start >= sealed && start < sealed_end ? sealed_end : start, end)
                    : 0;
        if (r < 0)
            return r;
    }
    return 0;
}
/* NOLINTEND(performance-no-int-to-ptr) */

static int search_heap(const Search *search) {
    _cleanup_free_ char *stat = NULL;
    uint64_t start = 0;

    int r = file_read(AT_FDCWD, "/proc/self/stat", 4096, &stat, NULL);
    if (r < 0 || (r = file_stat_column(stat, STAT_START_BRK, &start)) < 0)
        return error_set_errno(search->error, r, "cannot read the memory layout from /proc/self/stat");
    /* NOLINTNEXTLINE(performance-no-int-to-ptr) */
    return start == 0 ? 0 : search_range(search, "a library", (char *)(uintptr_t)start, sbrk(0));
}

int arguments_find_copies(Error *error) {
    _cleanup_close_ int pagemap = open("/proc/self/pagemap", O_RDONLY | O_CLOEXEC);
    Search search = { pagemap, error };

    hidden.copies.size = 0;
    return dl_iterate_phdr(search_library, &search) ?: search_heap(&search);
}

void arguments_replace(int argc, char **argv) {
    for (size_t at = 0; at < hidden.copies.size; at += sizeof(Copy)) {
        const Copy *copy = (const Copy *)(hidden.copies.data + at);
        /* One that was in freed memory may be something else by now. */
        if (*copy->argv == hidden.argv && *copy->argc == hidden.argc) {
            *copy->argc = argc;
            *copy->argv = argv;
        }
    }
}
