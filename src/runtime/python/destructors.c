#include "runtime/python/destructors.h"

#include <link.h>
#include <sys/mman.h>

#include "base/clock.h"
#include "base/macro.h"
#include "runtime/python/imprint.h"
#include "runtime/python/trial.h"
#include "zygote/interpose.h"
#include "zygote/recorder.h"

#define SLOW_USEC 100
/* Nothing is skipped to save less than this. */
#define SAVING_USEC_MIN 5000
#define IDLE_MAX 500
#define TRIALS_MAX 6
/* An object's real size is unknown. */
#define OBJECT_SIZE ((size_t)64)
/* A destructor may read other variables. All count in a library with few; in a large one some always change.
 */
#define FEW_VARIABLES_SIZE ((size_t)64 * 1024)
#define NEAR_SIZE ((size_t)128)
#define REACH ((size_t)4096)

typedef struct Destructor {
    void (*function)(void *object);
    char *object;
    bool is_skipped;
    /* For an idle one. */
    size_t index;
    Imprint imprint, own; /* the second has only the object itself */
    uint64_t own_digest;  /* when exit() began */
} Destructor;

typedef struct Findings {
    Destructor *slow[IDLE_MAX];
    size_t n_slow;
    uint64_t usec;
    /* Of each one's imprints in destructors_try_after(): when exit() began, and when its turn came. */
    struct {
        uint64_t all, own;
    } digests[IDLE_MAX];
} Findings;

static Findings idle;
static Findings *report; /* shared with a trial */

static void try_destructor(Destructor *destructor) {
    (void)trial_has_read_environment();
    const uint64_t start = clock_cpu_usec();
    destructor->function(destructor->object);
    const uint64_t usec = clock_cpu_usec() - start;

    if (usec >= SLOW_USEC && report->n_slow < IDLE_MAX && !trial_has_read_environment()) {
        report->slow[report->n_slow++] = destructor;
        report->usec += usec;
    }
}

static void run_destructor(void *userdata) {
    Destructor *destructor = userdata;
    /* An earlier destructor may have handed it work since choose(). */
    const uint64_t digest = imprint_digest(destructor->own);

    if (report && digest)
        report->digests[destructor->index].own = digest;
    if (destructor->is_skipped &&
        (digest == destructor->own_digest || (digest && digest == idle.digests[destructor->index].own)))
        return;
    if (report)
        try_destructor(destructor);
    else
        destructor->function(destructor->object);
}

static void wrap(void (**function)(void *), void **object) {
    Destructor *destructor = *object && recorder_notes() ? calloc(1, sizeof(*destructor)) : NULL;
    if (!destructor)
        return;

    destructor->function = *function;
    destructor->object = *object;
    *function = run_destructor;
    *object = destructor;
}

/* NOLINTNEXTLINE(bugprone-reserved-identifier) */
INTERPOSE(int, __cxa_atexit, (void (*function)(void *), void *object, void *library),
          wrap(&function, &object), (function, object, library), )

/* An object that is not in a library's variables gets no imprint, and so is never skipped. */
static int take_imprints(struct dl_phdr_info *library, size_t size, void *userdata) {
    Destructor *destructor = userdata;

    for (size_t i = 0; i < library->dlpi_phnum; i++) {
        const ElfW(Phdr) *part = &library->dlpi_phdr[i];
        const size_t offset = (uintptr_t)destructor->object - library->dlpi_addr - part->p_vaddr;
        if (part->p_type != PT_LOAD || offset >= part->p_memsz)
            continue;

        const size_t near = part->p_memsz <= FEW_VARIABLES_SIZE ? SIZE_MAX : NEAR_SIZE;
        const size_t before = MIN(offset, near), after = MIN(part->p_memsz - offset, near);
        imprint_add(&destructor->own, destructor->object, MIN(after, OBJECT_SIZE), 0);
        imprint_add(&destructor->imprint, destructor->object - before, before + after, 0);
        imprint_add(&destructor->imprint, destructor->object, MIN(after, OBJECT_SIZE), REACH);
        return 1;
    }
    return 0;
}

static void choose(int status, void *unused) {
    for (size_t i = 0; i < idle.n_slow; i++) {
        Destructor *destructor = idle.slow[i];

        destructor->is_skipped =
            imprint_matches(destructor->imprint) ||
            (idle.digests[i].all && idle.digests[i].all == imprint_digest(destructor->imprint));
        destructor->own_digest = imprint_digest(destructor->own);
        if (report)
            report->digests[i].all = imprint_digest(destructor->imprint);
    }
}

void destructors_skip_idle(void) {
    if (idle.n_slow > 0)
        (void)on_exit(choose, NULL);
}

static bool run_trial(void (*work)(void), Findings *ret) {
    void *memory = mmap(NULL, sizeof(*report), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED)
        return false;

    report = memory;
    *report = idle;
    const bool is_silent = trial_is_silent(work);
    *ret = *report;
    report = NULL;
    (void)munmap(memory, sizeof(*report));
    return is_silent;
}

static void begin_trial(void) {
    imprints_keep_heap();
    for (size_t i = 0; i < idle.n_slow; i++)
        idle.slow[i]->is_skipped = true;
}

/* What one destructor leaves may make another slow, or make it fail. So the last trial skips all that a
 * program will. */
static bool find_idle(void) {
    Findings found;

    for (unsigned round = 1; run_trial(begin_trial, &found); round++) {
        if (found.usec - idle.usec < (round == 1 ? SAVING_USEC_MIN : SAVING_USEC_MIN / 10) ||
            round == TRIALS_MAX)
            return true;
        idle = found;
    }
    return false;
}

void destructors_try(void) {
    /* A child zygote starts afresh. */
    for (size_t i = 0; i < idle.n_slow; i++)
        idle.slow[i]->imprint = idle.slow[i]->own = (Imprint){};
    idle = (Findings){};
    if (!find_idle())
        idle = (Findings){};
    for (size_t i = 0; i < idle.n_slow; i++) {
        idle.slow[i]->index = i;
        (void)dl_iterate_phdr(take_imprints, idle.slow[i]);
    }
}

bool destructors_try_after(void (*work)(void)) {
    Findings found;

    if (!run_trial(work, &found))
        return false;
    memcpy(idle.digests, found.digests, sizeof(idle.digests));
    return true;
}
