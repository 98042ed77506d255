#include "zygote/misfits.h"

#include <sys/mman.h>
#include <unistd.h>

#include "base/macro.h"

/* Further children at one time cannot report. */
#define CHILDREN_MAX 64

/* The oldest key makes room for a new one. */
typedef struct Table {
    uint32_t n_added;
    uint32_t keys[255];
} Table;

typedef struct Reporter {
    pid_t pid;
    uint32_t *word; /* 0, or the key of a misfit */
} Reporter;

static Table *table;
static Reporter reporters[CHILDREN_MAX];
static Reporter *next; /* for the fork that is under way; in that child, its own */
static uint32_t own_key;

static void *map_shared(size_t size) {
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    return memory == MAP_FAILED ? NULL : memory;
}

static void dismiss(Reporter *reporter) {
    (void)munmap(reporter->word, sizeof(*reporter->word));
    *reporter = (Reporter){};
}

static bool contains(uint32_t key) {
    for (size_t i = 0; table && i < MIN(table->n_added, ELEMENTSOF(table->keys)); i++)
        if (table->keys[i] == key)
            return true;
    return false;
}

void misfits_open(void) {
    /* A child zygote has none of its parent's words. */
    memset(reporters, 0, sizeof(reporters));
    table = map_shared(sizeof(*table));
}

void misfits_before_fork(void) {
    for (Reporter *reporter = reporters; table && !next && reporter < reporters + CHILDREN_MAX; reporter++)
        if (!reporter->word && (reporter->word = map_shared(sizeof(*reporter->word))))
            next = reporter;
}

void misfits_after_fork(pid_t pid) {
    /* It takes the page fault while it waits. */
    if (pid == 0)
        (void)*(volatile uint32_t *)(table ? &table->n_added : &own_key);
    if (!next || pid == 0)
        return;

    Reporter *reporter = TAKE_PTR(next);
    reporter->pid = pid;
    if (pid < 0 || madvise(reporter->word, sizeof(*reporter->word), MADV_DONTFORK) < 0)
        dismiss(reporter);
}

void misfits_on_end(pid_t pid) {
    for (Reporter *reporter = reporters; table && reporter < reporters + CHILDREN_MAX; reporter++) {
        if (reporter->pid != pid)
            continue;
        uint32_t key = *(volatile uint32_t *)reporter->word;
        if (key != 0 && !contains(key)) {
            table->keys[table->n_added % ELEMENTSOF(table->keys)] = key;
            table->n_added++;
        }
        dismiss(reporter);
    }
}

bool misfits_identify(uint32_t key) {
    own_key = key ?: 1;
    return contains(own_key);
}

void misfits_close(bool is_program) {
    if (table)
        (void)munmap(TAKE_PTR(table), sizeof(Table));
    if (next && !is_program)
        dismiss(TAKE_PTR(next));
}

bool misfits_report(void) {
    if (next)
        *next->word = own_key;
    return next;
}
