/* Finds out who has kept a value that no fork can renew.
 *
 * Two more twins replay the loads that differed, and a sample of the places that differed is read at each
 * event: when a module begins or ends, and after each draw. The first place to differ for good names the
 * event. */
#pragma once

#include "observer/comparison.h"
#include "observer/load.h"

#define BLAME_PLACES_MAX 128

/* Starts zeroed. */
typedef struct Blame {
    uint64_t places[BLAME_PLACES_MAX];
    size_t n_places;
    Buffer events; /* the first twin's */
    size_t n_seen; /* by the second */
    size_t last_equal[BLAME_PLACES_MAX];
    uint32_t n_draws;
} Blame;

/* What the last two twins differed in, and the two before did not. */
typedef enum Suspect {
    SUSPECT_DRAW, /* of any other kind */
    SUSPECT_CPU,  /* not the draw that came before */
    SUSPECT_TIME,
    SUSPECT_ARGUMENTS,
} Suspect;

void blame_done(Blame *blame);

/* Takes its sample from the differences. */
void blame_begin(Blame *blame, const Comparison *comparison);
/* For each event of the two twins, as in TracerHooks, and once more when each has loaded. */
void blame_on_event(Blame *blame, const Load *load, unsigned side, const Thread *thread, Source source);

/* Whether those two twins differed in the end. */
bool blame_is_found(const Blame *blame);
/* Returns the Source of the draw after which they first did, or -1. */
int blame_find_source(const Blame *blame);
/* Sets the refusal, and returns a negative errno: -EAGAIN if the difference did not recur. */
int blame_refuse(const Blame *blame, Suspect suspect, Load *load);
