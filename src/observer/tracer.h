/* Traces one load at a time, with its threads and children, and has each system call judged and answered.
 * It also holds the template that twins are forked from; see pairing.h. */
#pragma once

#include "observer/draws.h"
#include "observer/pinning.h"
#include "observer/turns.h"

typedef struct Tracer Tracer;

typedef struct TracerHooks {
    /* The zygote is about to fork its template. */
    int (*split)(Tracer *tracer);
    /* A twin has begun, or a module has begun or ended, if `thread` is NULL. Otherwise its call has just
     * drawn on a Source. */
    void (*event)(Tracer *tracer, const Thread *thread, Source source);
} TracerHooks;

/* The caller fills in `load`, `draws` and `hooks`. */
struct Tracer {
    Load load; /* its pid is the twin's while one runs */
    Draws draws;
    const TracerHooks *hooks;
    Buffer stacks; /* a Range for each thread that this load has started: its stack pointer and its TLS */

    Hashmap tracees;
    Turns turns;
    Pinning pinning;
    pid_t template, parked;
    bool is_split;
    uint32_t n_checkpoints, n_stops;
};

/* Attaches to the zygote, which must have these notes. */
int tracer_seize(Tracer *tracer, int notes, Error *error);

/* These return 0 if the zygote has ended, and fail with load.refusal if the load must end. */

/* Returns 1 when the load is done. Its process is then stopped. */
int tracer_follow(Tracer *tracer);
/* Kills the last twin. Returns 1 once the template is at rest, so that the notes may be changed. */
int tracer_await_template(Tracer *tracer);
/* Then has it fork a twin, and goes on as tracer_follow(). */
int tracer_follow_twin(Tracer *tracer);

/* Kills the template and the twin. */
void tracer_end_twins(Tracer *tracer);
/* Lets go of the zygote. */
void tracer_release(Tracer *tracer);
