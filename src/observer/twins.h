/* Measures what a load has kept of the moment in which it ran: of the time, chance, its pid, its arguments
 * or the state of the machine. See pairing.h for the zygote's part.
 *
 * It compares the zygote's memory with that of a twin. Each difference either is one that a fork can renew,
 * or ends the load. A value that was looked at and dropped leaves none. */
#pragma once

#include "observer/blame.h"
#include "observer/tracer.h"

/* The notes and the load at one moment. */
typedef struct Moment {
    Notes *notes;
    Load load;
} Moment;

/* Starts zeroed, but for what the tracer needs. It lasts as long as the process. */
typedef struct Twins {
    Tracer tracer;
    Moment split, loaded;
    Patch originals[ELEMENTSOF(((Pairing *)NULL)->patches)];
    uint64_t start_nsec;
    Blame blame;
    bool shares_arguments;
} Twins;

extern const TracerHooks twins_hooks;

/* For a zygote that has loaded. Returns as tracer_follow(), and leaves the notes as the zygote had them, with
 * the result added. */
int twins_measure(Twins *twins);
