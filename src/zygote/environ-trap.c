#include "zygote/environ-trap.h"

#include <fcntl.h>
#include <sys/mman.h>

#include "base/fd.h"
#include "base/pagemap.h"
#include "base/strv.h"
#include "base/text.h"
#include "protocol/control.h"

/* A shorter name is too likely to begin another. */
#define NAME_LENGTH_MIN 4

static struct {
    const char *original;
    char *copy, *page;
} trap;

/* The one that is least likely to be asked for by name. */
static char **choose_entry(char **environment, size_t page_size) {
    char **best = NULL;
    size_t best_length = NAME_LENGTH_MIN - 1;

    for (char **entry = environment; entry && *entry; entry++) {
        if (startswith(*entry, ZYGOTE_PARTIAL_VARIABLE "="))
            return entry;
        size_t length = strcspn(*entry, "=");
        if (length > best_length && strlen(*entry) < page_size && !startswith(*entry, "ZYGOTE_") &&
            !startswith(*entry, "LD_") && !startswith(*entry, "LC_")) {
            best = entry;
            best_length = length;
        }
    }
    return best;
}

void environ_trap_set(char **environment) {
    const size_t page_size = (size_t)getpagesize();

    STRV_FOREACH(entry, environment)
        if (*entry == trap.copy)
            return;
    char **entry = choose_entry(environment, page_size);
    if (!entry)
        return;

    /* A file keeps the text while the page is not mapped. */
    const size_t start = page_size - (strcspn(*entry, "=") - 1), size = strlen(*entry) + 1;
    _cleanup_close_ int fd = memfd_create("zygote-environ", MFD_CLOEXEC);
    char *pages = fd >= 0 && pwrite(fd, *entry, size, (off_t)start) == (ssize_t)size
                      ? mmap(NULL, 2 * page_size, PROT_READ | PROT_WRITE, MAP_PRIVATE, fd, 0)
                      : MAP_FAILED;
    if (pages == MAP_FAILED)
        return;

    /* A write keeps the first page mapped. A read of it would bring in its neighbor too. */
    *(volatile char *)pages = 0;
    trap.original = *entry;
    trap.page = pages + page_size;
    trap.copy = *entry = pages + start;
}

bool environ_trap_has_sprung(void) {
    _cleanup_close_ int pagemap = trap.page ? open("/proc/self/pagemap", O_RDONLY | O_CLOEXEC) : -1;
    uint64_t entry;

    if (pagemap < 0 || !pagemap_read(pagemap, trap.page, 1, &entry) || !(entry & PAGE_PRESENT))
        return false;
    /* That would undo a write. */
    if (entry & PAGE_FILE)
        (void)madvise(trap.page, (size_t)getpagesize(), MADV_DONTNEED);
    return true;
}

const char *environ_trap_avoid(const char *entry) {
    return entry == trap.copy ? trap.original : entry;
}
