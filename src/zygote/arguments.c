#include "zygote/arguments.h"

#include <fcntl.h>
#include <sys/mman.h>

#include "base/buffer.h"
#include "base/fd.h"
#include "base/file.h"
#include "base/maps.h"
#include "base/text.h"
#include "zygote/pagemap.h"

/* In ints. */
#define COUNT_DISTANCE_MAX 16
/* In pointers. */
#define RESIDUE_DISTANCE_MAX 2
/* How far below the vector the frames of constructors lie. */
#define FRAMES_SIZE_MAX ((uintptr_t)64 * 1024)
#define GUARD_SIZE_MAX ((size_t)64 * 1024)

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

typedef struct Mapping {
    char *start, *end;
    const char *owner;
    bool is_writable, is_guard;
} Mapping;

/* Memory is full of old pointers whose low bytes have been overwritten by a small number or by text. This
 * address ends in bytes that neither leaves there. */
static char *hidden_argument(void) {
    return hidden.page + 0xbc1;
}

void arguments_hide(int argc, char **argv) {
    hidden.argc = argc;
    hidden.argv = argv;
    hidden.page = mmap(NULL, 1, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    for (int i = 1; i < argc && hidden.page != MAP_FAILED; i++)
        argv[i] = hidden_argument();
}

/* mincore() is the second choice, since systemd's @system-service leaves it out. */
static int is_mapped(char *page) {
    _cleanup_close_ int pagemap = open("/proc/self/pagemap", O_RDONLY | O_CLOEXEC);
    uint64_t entry;
    unsigned char flags;

    if (pagemap_read(pagemap, page, 1, &entry))
        return (entry & PAGE_PRESENT) != 0;
    return mincore(page, 1, &flags) < 0 ? negative_errno() : flags & 1;
}

int arguments_check(const char *culprit, Error *error) {
    if (hidden.page == MAP_FAILED)
        return error_set_oom(error);

    int r = is_mapped(hidden.page);
    if (r < 0)
        return error_set_errno(error, r, "cannot tell whether %s looks at the arguments", culprit);
    return r > 0
               ? error_set(error, EPERM,
                           "%s looks at the arguments (argv), which each launch must do for itself", culprit)
               : 0;
}

/* NULL unless exactly one int near the vector has the count. */
static int *find_count(char ***vector, const Mapping *mapping) {
    int *found = NULL;

    for (int *place = (int *)vector - COUNT_DISTANCE_MAX; place <= (int *)vector + COUNT_DISTANCE_MAX;
         place++) {
        if ((char *)place < mapping->start || (char *)place >= mapping->end || *place != hidden.argc)
            continue;
        if (found)
            return NULL;
        found = place;
    }
    return found;
}

/* A library that keeps the arguments keeps a pointer to one of the vector's ends, or an argument itself.
 * Other values can lie there by chance. One is the top of the stack, a page boundary, which garbage
 * collectors and Python 3.14 keep. Another is a flag whose padding has the rest of an old pointer to envp. */
static bool refers_to_arguments(char **value, size_t page_size) {
    char **const end = hidden.argv + hidden.argc;
    const uintptr_t address = (uintptr_t)value;

    if (value == hidden.argv || value == hidden.argv + 1 || (char *)value == hidden_argument())
        return true;
    return (value == hidden.argv + 2 || value == end - 1 || value == end) && address % page_size != 0 &&
           address != ((uintptr_t)(end + 1) & ~(uintptr_t)UINT8_MAX);
}

/* A constructor that copies a partly initialized object copies what earlier calls have left on the stack,
 * argv included. Such a copy is known by the addresses of dead frames beside it, which no library would keep.
 */
static bool is_stack_residue(char ***word, const Mapping *mapping) {
    /* The word below the vector is argc. Its address is kept as the end of the stack. */
    const uintptr_t top = (uintptr_t)(hidden.argv - 1);

    for (char ***place = word - RESIDUE_DISTANCE_MAX; place <= word + RESIDUE_DISTANCE_MAX; place++)
        if ((char *)place >= mapping->start && (char *)place < mapping->end && (uintptr_t)*place < top &&
            (uintptr_t)*place >= top - FRAMES_SIZE_MAX)
            return true;
    return false;
}

static int search_page(const Mapping *mapping, char *page, size_t page_size, Error *error) {
    for (char ***word = (char ***)page; (char *)word < page + page_size; word++) {
        if (!refers_to_arguments(*word, page_size) || word == &hidden.argv)
            continue;
        Copy copy = { *word == hidden.argv && mapping->is_writable ? find_count(word, mapping) : NULL, word };
        if (copy.argc)
            buffer_append(&hidden.copies, &copy, sizeof(copy));
        /* Only code that has read the vector can have an argument's address. */
        else if ((char *)*word == hidden_argument() || !is_stack_residue(word, mapping))
            return error_set(error, EAGAIN, "%s keeps the arguments (argv), which differ in each launch",
                             mapping->owner);
    }
    return hidden.copies.failed ? error_set_oom(error) : 0;
}

/* Reads only the pages that have been written to, since each page that is mapped costs time at every fork. */
static int search_mapping(const Mapping *mapping, int pagemap, Error *error) {
    const size_t page_size = (size_t)getpagesize();
    uint64_t entries[PAGEMAP_BATCH];
    bool is_known = false;
    size_t i = 0;

    for (char *page = mapping->start; page < mapping->end; page += page_size, i = (i + 1) % PAGEMAP_BATCH) {
        if (i == 0)
            is_known = pagemap_read(pagemap, page, PAGEMAP_BATCH, entries);
        bool is_written = is_known ? (entries[i] & (PAGE_PRESENT | PAGE_SWAPPED)) && !(entries[i] & PAGE_FILE)
                                   : mapping->is_writable;
        int r = is_written ? search_page(mapping, page, page_size, error) : 0;
        if (r < 0)
            return r;
    }
    return 0;
}

static bool may_hold_copy(const MapsLine *line, const Mapping *previous) {
    /* A stack has whatever was in the registers, and a thread's lies above a guard. */
    if (endswith(line->rest, "[stack]") || (!line->file && !endswith(line->rest, "[heap]") &&
                                            previous->is_guard && previous->end == line->start))
        return false;
    /* The loader keeps the vector for the program's name alone. */
    if (line->file ? startswith(line->file, "ld-") : strstr(line->rest, " [v"))
        return false;
    return line->is_readable && line->is_private && (!line->is_executable || line->is_writable) &&
           (size_t)(line->end - line->start) <= MAPPING_SIZE_MAX;
}

int arguments_find_copies(Error *error) {
    _cleanup_close_ int pagemap = open("/proc/self/pagemap", O_RDONLY | O_CLOEXEC);
    _cleanup_free_ char *maps = NULL;
    Mapping mapping = {};
    MapsLine line;

    int r = file_read(AT_FDCWD, "/proc/self/maps", SIZE_MAX, &maps, NULL);
    if (r < 0)
        return error_set_errno(error, r, "cannot read /proc/self/maps");

    hidden.copies.size = 0;
    for (char *rest = maps; r >= 0 && maps_next(&rest, &line);) {
        const Mapping previous = mapping;
        /* A library's zeroed variables follow its file. */
        const char *owner = line.file ?: line.start == previous.end ? previous.owner : NULL;

        mapping =
            (Mapping){ line.start, line.end, owner ?: "a library", line.is_writable,
                       !line.file && !line.is_readable && (size_t)(line.end - line.start) <= GUARD_SIZE_MAX };
        if (may_hold_copy(&line, &previous))
            r = search_mapping(&mapping, pagemap, error);
    }
    return r;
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
