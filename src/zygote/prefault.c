#include "zygote/prefault.h"

#include <poll.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/buffer.h"
#include "base/clock.h"
#include "base/fd.h"
#include "base/file.h"
#include "base/maps.h"
#include "base/pagemap.h"
#include "sandbox/authority.h"

#define PAGES_MAX ((size_t)1 << 20)
/* What a spare may cost in memory of its own, and in page tables. */
#define WRITTEN_BYTES_MAX ((size_t)32 * 1024 * 1024)
#define READ_BYTES_MAX ((size_t)256 * 1024 * 1024)
#define LEARNERS_MAX 4
/* A learner is not prefaulted, so it is slow. They get rarer until one fork in this many is one. */
#define LEARNING_PERIOD_MAX 512U
#define SECOND_LESSON 16U
#define PAGES_BETWEEN_LOOKS 32
/* How long a learner runs before the zygote looks at its pages itself. */
#define SAMPLE_USEC USEC_PER_SEC

enum {
    TOUCH_NONE,
    TOUCH_READ,
    TOUCH_WRITE,
};

/* The bytes that follow those for the pages in a learner's buffer. */
enum {
    FLAG_STARTED,
    FLAG_DONE,
    N_FLAGS,
};

typedef struct Run {
    char *start;
    size_t n_pages;
    int touch;
} Run;

typedef struct Learner {
    pid_t pid;
    uint8_t *touches;     /* one for each page, then the flags */
    uint64_t sample_usec; /* or 0 */
    bool was_started;     /* at an earlier fork */
} Learner;

struct Prefault {
    size_t page_size, n_pages;
    Buffer mappings, runs; /* both of Run */
    Learner learners[LEARNERS_MAX];
    Learner *next; /* for the fork that is under way; in that child, its own */
    bool is_taught;
    unsigned n_forks, next_lesson; /* counted from the first lesson */
};

#define RUNS_FOREACH(run, buffer)                                                                            \
    for (const Run *run = (const Run *)(buffer).data;                                                        \
         run && (const char *)run < (buffer).data + (buffer).size; run++)

static void add_pages(Buffer *runs, char *start, size_t n_pages, int touch, size_t page_size) {
    Run *last = runs->size > 0 ? (Run *)(runs->data + runs->size) - 1 : NULL;
    if (last && last->touch == touch && last->start + last->n_pages * page_size == start)
        last->n_pages += n_pages;
    else
        buffer_append(runs, &(Run){ start, n_pages, touch }, sizeof(Run));
}

Prefault *prefault_new(void) {
    _cleanup_free_ char *maps = NULL;
    Prefault *prefault = file_read(AT_FDCWD, "/proc/self/maps", SIZE_MAX, &maps, NULL) < 0
                             ? NULL
                             : calloc(1, sizeof(*prefault));
    if (!prefault)
        return NULL;
    prefault->page_size = (size_t)getpagesize();

    MapsLine line;
    for (char *rest = maps; maps_next(&rest, &line);) {
        size_t n_pages = (size_t)(line.end - line.start) / prefault->page_size;
        if (!line.is_readable || !line.is_private || strstr(line.rest, "[v") ||
            n_pages > PAGES_MAX - prefault->n_pages)
            continue;
        add_pages(&prefault->mappings, line.start, n_pages, line.is_writable ? TOUCH_WRITE : TOUCH_READ,
                  prefault->page_size);
        prefault->n_pages += n_pages;
    }
    return prefault;
}

static void dismiss(const Prefault *prefault, Learner *learner) {
    (void)munmap(learner->touches, prefault->n_pages + N_FLAGS);
    *learner = (Learner){};
}

void prefault_before_fork(Prefault *prefault) {
    /* Until then each fork is a learner, since a dry run or a child zygote teaches nothing. */
    if (!prefault || (prefault->is_taught && ++prefault->n_forks < MAX(prefault->next_lesson, SECOND_LESSON)))
        return;

    for (Learner *learner = prefault->learners; learner < prefault->learners + LEARNERS_MAX; learner++)
        if (!learner->touches) {
            void *memory = mmap(NULL, prefault->n_pages + N_FLAGS, PROT_READ | PROT_WRITE,
                                MAP_SHARED | MAP_ANONYMOUS, -1, 0);
            if (memory != MAP_FAILED) {
                learner->touches = memory;
                prefault->next = learner;
            }
            prefault->next_lesson = prefault->n_forks + MIN(prefault->n_forks * 7, LEARNING_PERIOD_MAX);
            return;
        }
}

static bool has_started(const Prefault *prefault, const Learner *learner) {
    return learner->touches[prefault->n_pages + FLAG_STARTED];
}

/* A zygote is not told when a spare starts its program, but is asked for another at about that time. */
static void schedule_samples(Prefault *prefault) {
    for (Learner *learner = prefault->learners; learner < prefault->learners + LEARNERS_MAX; learner++)
        if (learner->touches && !learner->was_started) {
            learner->was_started = has_started(prefault, learner);
            learner->sample_usec = clock_now() + SAMPLE_USEC;
        }
}

void prefault_after_fork(Prefault *prefault, pid_t pid) {
    if (!prefault || pid == 0)
        return;
    schedule_samples(prefault);
    if (!prefault->next)
        return;

    Learner *learner = TAKE_PTR(prefault->next);
    learner->pid = pid;
    if (pid < 0 || madvise(learner->touches, prefault->n_pages + N_FLAGS, MADV_DONTFORK) < 0)
        dismiss(prefault, learner);
}

/* Returns whether it was the first. */
static bool take_lesson(Prefault *prefault, const volatile uint8_t *touches) {
    size_t left[] = { 0, READ_BYTES_MAX / prefault->page_size, WRITTEN_BYTES_MAX / prefault->page_size };

    prefault->runs.size = 0;
    RUNS_FOREACH(mapping, prefault->mappings)
        for (size_t page = 0; page < mapping->n_pages; page++) {
            int touch = *touches++;
            if (touch > mapping->touch || left[touch] == 0)
                continue;
            left[touch]--;
            add_pages(&prefault->runs, mapping->start + page * prefault->page_size, 1, touch,
                      prefault->page_size);
        }

    bool is_first = !prefault->is_taught;
    prefault->is_taught = true;
    return is_first;
}

/* Returns false if the file cannot be read, or if the process has written to none of the zygote's pages, as
 * after execve(). */
static bool read_pagemap(const Prefault *prefault, const char *path, uint8_t *touches) {
    _cleanup_close_ int fd = open(path, O_RDONLY | O_CLOEXEC);
    bool has_written = false;

    RUNS_FOREACH(mapping, prefault->mappings)
        for (size_t page = 0; page < mapping->n_pages;) {
            uint64_t entries[PAGEMAP_BATCH];
            size_t n_entries = MIN(mapping->n_pages - page, ELEMENTSOF(entries));
            if (!pagemap_read(fd, mapping->start + page * prefault->page_size, n_entries, entries))
                return false;

            for (const uint64_t *entry = entries; entry < entries + n_entries; entry++, touches++)
                if ((*entry & PAGE_PRESENT) && (*entry & (PAGE_FILE | PAGE_EXCLUSIVE))) {
                    *touches = *entry & PAGE_FILE ? TOUCH_READ : TOUCH_WRITE;
                    has_written |= !(*entry & PAGE_FILE);
                }
            page += n_entries;
        }
    return has_written;
}

/* The child of a shared zygote belongs to another user. */
static bool read_childs_pagemap(const Prefault *prefault, const char *path, uint8_t *touches) {
    Capabilities before;

    if (capabilities_get(&before) < 0 || capabilities_use(UINT64_MAX) < 0)
        return false;
    bool has_read = read_pagemap(prefault, path, touches);
    if (capabilities_use(before.effective) < 0)
        _exit(EXIT_FAILURE);
    return has_read;
}

bool prefault_sample(Prefault *prefault, int *timeout_msec) {
    bool is_first = false;
    char path[64];

    for (size_t i = 0; prefault && i < LEARNERS_MAX; i++) {
        Learner *learner = &prefault->learners[i];
        if (learner->sample_usec == 0)
            continue;

        uint64_t now = clock_now();
        if (now < learner->sample_usec) {
            int left = (int)((learner->sample_usec - now) / USEC_PER_MSEC) + 1;
            *timeout_msec = *timeout_msec < 0 ? left : MIN(*timeout_msec, left);
            continue;
        }
        learner->sample_usec = 0;
        (void)snprintf(path, sizeof(path), "/proc/%d/pagemap", (int)learner->pid);
        if (has_started(prefault, learner) && read_childs_pagemap(prefault, path, learner->touches))
            is_first |= take_lesson(prefault, learner->touches);
    }
    return is_first;
}

bool prefault_on_reap(Prefault *prefault, pid_t pid) {
    bool is_first = false;

    for (size_t i = 0; prefault && i < LEARNERS_MAX; i++) {
        Learner *learner = &prefault->learners[i];
        if (learner->pid != pid)
            continue;
        if (learner->touches[prefault->n_pages + FLAG_DONE])
            is_first = take_lesson(prefault, learner->touches);
        dismiss(prefault, learner);
    }
    return is_first;
}

/* Under a hypervisor the first real access faults once more. These are pages, not objects. */
__attribute__((no_sanitize("address"))) static void rewrite_pages(const Run *run, size_t page_size) {
    volatile char *page = run->start;
    for (size_t i = 0; i < run->n_pages; i++, page += page_size)
        *page = *page;
}

void prefault_touch(const Prefault *prefault, int channel) {
    size_t since_look = PAGES_BETWEEN_LOOKS;
    if (!prefault || prefault->next)
        return;

    RUNS_FOREACH(run, prefault->runs) {
        if (since_look >= PAGES_BETWEEN_LOOKS && poll(&(struct pollfd){ channel, POLLIN }, 1, 0) != 0)
            return;
        since_look = since_look % PAGES_BETWEEN_LOOKS + (run->touch == TOUCH_WRITE ? run->n_pages : 1);

        /* Unlike an access, this fails gracefully if the mapping has changed. */
        size_t size = run->n_pages * prefault->page_size;
        if (madvise(run->start, size, run->touch == TOUCH_WRITE ? MADV_POPULATE_WRITE : MADV_POPULATE_READ) <
            0)
            continue;
        if (run->touch == TOUCH_WRITE)
            rewrite_pages(run, prefault->page_size);
    }
}

void prefault_arm(Prefault *prefault, bool is_program) {
    if (!prefault || !prefault->next)
        return;
    prefault->next->pid = getpid();
    if (!is_program || madvise(prefault->next->touches, prefault->n_pages + N_FLAGS, MADV_DONTFORK) < 0)
        dismiss(prefault, TAKE_PTR(prefault->next));
    else
        prefault->next->touches[prefault->n_pages + FLAG_STARTED] = true;
}

bool prefault_is_learner(const Prefault *prefault) {
    return prefault && __atomic_load_n(&prefault->next, __ATOMIC_RELAXED);
}

void prefault_learn(Prefault *prefault) {
    /* Several threads may end the program at once, and a child of vfork() shares this memory. */
    const Learner *own = prefault ? __atomic_load_n(&prefault->next, __ATOMIC_RELAXED) : NULL;
    if (!own || own->pid != getpid() || !__atomic_exchange_n(&prefault->next, NULL, __ATOMIC_RELAXED))
        return;
    own->touches[prefault->n_pages + FLAG_DONE] = read_pagemap(prefault, "/proc/self/pagemap", own->touches);
}

void prefault_learn_early(Prefault *prefault) {
    int saved = errno;

    prefault_learn(prefault);
    if (prefault_is_learner(prefault))
        __atomic_store_n(&prefault->next, NULL, __ATOMIC_RELAXED);
    errno = saved;
}
