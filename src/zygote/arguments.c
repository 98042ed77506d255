#include "zygote/arguments.h"

#include <fcntl.h>
#include <link.h>
#include <sys/mman.h>

#include "base/fd.h"
#include "base/pagemap.h"
#include "base/strv.h"

#define FIRST_COUNT 23
#define OTHER_NAME "twin/other"

/* The variables follow, and then the auxiliary vector, as on the stack. */
typedef struct Room {
    char *words[1 + FIRST_COUNT + 1];
    char *variables[];
} Room;

/* The kernel maps it only once it is read. */
static char *hidden_page(void) {
    static char *page;

    page = page ?: mmap(NULL, 1, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return page == MAP_FAILED ? NULL : page;
}

void arguments_hide(int argc, char **argv) {
    for (int i = 1; i < argc && hidden_page(); i++)
        argv[i] = hidden_page();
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
    if (!hidden_page())
        return error_set_oom(error);

    int r = is_mapped(hidden_page());
    if (r < 0)
        return error_set_errno(error, r, "cannot tell whether %s looks at the arguments", culprit);
    return r > 0
               ? error_set(error, EPERM,
                           "%s looks at the arguments (argv), which each launch must do for itself", culprit)
               : 0;
}

/* The names come first, on a page of their own: the other one, and then the true one. */
int arguments_reserve(const char *name, char *const *envp, void **ret) {
    static const ElfW(auxv_t) * auxv;
    const size_t n_variables = strv_length(envp), page_size = (size_t)getpagesize();
    size_t n_entries = 1;

    /* The first call has the kernel's vector. */
    auxv = auxv ?: (const ElfW(auxv_t) *)(envp + n_variables + 1);
    while (auxv[n_entries - 1].a_type != AT_NULL)
        n_entries++;

    const size_t size =
        page_size + sizeof(Room) + (n_variables + 1) * sizeof(*envp) + n_entries * sizeof(*auxv);
    char *names = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (names == MAP_FAILED || !hidden_page())
        return -ENOMEM;

    Room *room = (Room *)(names + page_size);
    memcpy(mempcpy(names, OTHER_NAME, sizeof(OTHER_NAME)), name,
           strnlen(name, page_size - sizeof(OTHER_NAME) - 1));
    memcpy(room->variables, envp, n_variables * sizeof(*envp));
    memcpy(room->variables + n_variables + 1, auxv, n_entries * sizeof(*auxv));
    *ret = names;
    return (int)(page_size + sizeof(Room));
}

Arguments arguments_lay_out(void *names, unsigned side) {
    Room *room = (Room *)((char *)names + getpagesize());
    const int argc = side == 0 ? FIRST_COUNT : 1;
    char **argv = room->variables - 1 - argc;

    memcpy(argv - 1, &argc, sizeof(argc));
    argv[0] = (char *)names + (side == 0 ? sizeof(OTHER_NAME) : 0);
    arguments_hide(argc, argv);
    return (Arguments){ argc, argv, room->variables };
}
