/* Answers what a load asks of the clock, of chance, of its pid and of the machine.
 *
 * The first load gets true answers, which are recorded. A twin gets answers that are far from those, so that
 * whatever is kept of them shows in its memory. The exception is a draw that may be shared: a seed for hash
 * tables, or one that fork-aware.map allows. For that the twin gets the first load's answer.
 *
 * To find out who has kept a value, both loads are replayed: side 0 gets the first load's answers again, and
 * side 1 those of the last twin. Only the pid is always a twin's own. */
#pragma once

#include "base/buffer.h"
#include "observer/clocks.h"
#include "observer/machine.h"

/* A clock's answer to the zygote's own process. */
typedef struct Reading {
    int clock;
    uint64_t nsec;
} Reading;

typedef struct Answers {
    Buffer data;
    size_t at; /* the next one to be read */
} Answers;

/* It lasts as long as the process. */
typedef struct Draws {
    char *const *fork_aware; /* as in ZygoteSetup */
    unsigned shared_sources; /* to see whether the twins differ for another reason */
    bool code_has_changed;
    unsigned listed_sources; /* for any library that has been loaded */
    unsigned module_sources; /* for the module that is loading */

    unsigned side;
    bool is_twin;
    bool replays; /* the caller sets it */
    Clocks clocks;
    TextPosition position;
    Buffer readings[2]; /* of Reading, for the first load and the last twin */
    Buffer births[2];   /* the same for the pid_t of each thread and child */
    bool has_read_date;
    int n_unexplained; /* the random draws, less one for each generator that a fork seeds again */

    Answers answers[SOURCES_COUNT][2]; /* the first load's, by whether they are always shared */
    Answers varied[SOURCES_COUNT];     /* the last twin's */
} Draws;

/* At the split, and before each twin. */
void draws_begin_first(Draws *draws);
void draws_begin_twin(Draws *draws, unsigned side);

void draws_on_birth(Draws *draws, pid_t tid);
void draws_on_stop(Draws *draws, const Load *load);
void draws_on_entry(Draws *draws, Thread *thread);
/* Returns the Source of a call that has answered each side differently, and otherwise -1. */
int draws_on_exit(Draws *draws, const Load *load, Thread *thread, int64_t result);
