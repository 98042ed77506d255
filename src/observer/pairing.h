/* The part of the notes through which a zygote and the observer compare the load with its twins.
 *
 * Before the load, the zygote forks a template, which waits. When the load is done, the observer has the
 * template fork a twin, which repeats it with another clock, pid, arguments and random numbers. One of them
 * runs at a time, and each finds the notes as they were at the split. */
#pragma once

#include <stdatomic.h>

#include "observer/renewal.h"
#include "protocol/fork-aware.h"

/* What a load can draw on that differs between launches. */
typedef enum Source {
    SOURCE_DATE,  /* the clocks that tell it */
    SOURCE_CLOCK, /* all others */
    SOURCE_RANDOM,
    SOURCE_PID,
    SOURCE_STATUS,  /* /proc/self/status and stat, which have the pid among other things */
    SOURCE_MACHINE, /* its uptime, load, free memory and the like */
    SOURCES_COUNT,
} Source;

#define SOURCES_ALL ((1U << SOURCES_COUNT) - 1)

/* Returns a mask of the sources whose answers to this module or library all launches may share. */
static inline unsigned fork_aware_sources(char *const *entries, const char *name) {
    const unsigned moment =
        1U << SOURCE_DATE | 1U << SOURCE_CLOCK | 1U << SOURCE_RANDOM | 1U << SOURCE_MACHINE;

    return (fork_aware_lists(entries, "moment", name) ? moment : 0) |
           (fork_aware_lists(entries, "pid", name) ? 1U << SOURCE_PID | 1U << SOURCE_STATUS : 0) |
           (fork_aware_lists(entries, "status", name) ? 1U << SOURCE_STATUS : 0);
}

#define PATCH_SIZE 24

/* Code that the observer puts in place of the zygote's for as long as the load lasts. */
typedef struct Patch {
    _Alignas(8) uint64_t address; /* or 0 */
    uint32_t size;
    uint8_t code[PATCH_SIZE];
} Patch;

typedef struct Range {
    _Alignas(8) uint64_t start;
    uint64_t end;
} Range;

typedef struct Pairing {
    /* Set by the zygote, for the split. */
    atomic_bool is_splitting;
    atomic_int template_pid; /* the template sets it whenever it comes to rest */
    Patch patches[6];
    uint8_t hash_seed[16]; /* in place of AT_RANDOM */

    /* The observer sets `side` to 1 for a twin that is to differ from the zygote. The twin then says who it
     * is. */
    atomic_uint side;
    atomic_bool shares_arguments; /* to see whether it differs for another reason */
    atomic_int twin_pid;

    /* Set by each load. */
    atomic_uint n_stops;           /* how often a module has begun or ended */
    atomic_uint alike;             /* a mask of the sources that are to answer all twins alike for now */
    atomic_bool is_renewing;       /* its draws are for generators that each fork seeds again */
    atomic_bool has_drawn;         /* from such a generator */
    atomic_bool has_residue;       /* the stack may have copies of a draw; the observer sets this too */
    atomic_bool expects_hash_seed; /* from the next draw */
    _Alignas(8) uint64_t subjects[SUBJECTS_REPORTED];
    uint64_t seed_address; /* of a 32-bit SUBJECT_SEED */
    Range generator;       /* what follows from that seed */
    Range ignored[8];      /* memory that no program reads */

    /* The result. If the load has read the date, a fork is as good as a new load only within `period`. */
    Range period;
    uint32_t n_renewals;
    Renewal renewals[RENEWALS_MAX];
} Pairing;

static inline void pairing_ignore(Pairing *pairing, const void *start, size_t size) {
    for (Range *range = pairing->ignored; range < pairing->ignored + ELEMENTSOF(pairing->ignored); range++)
        if (range->end == 0) {
            *range = (Range){ (uintptr_t)start, (uintptr_t)start + size };
            return;
        }
}
