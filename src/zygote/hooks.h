/* The part of a runtime that runs inside zygotes and spares. Every hook may be NULL. */
#pragma once

#include "protocol/message.h"
#include "sandbox/specialize.h"
#include "zygote/prefault.h"

/* A child that is on its way to becoming a program, or a zygote of its own. */
typedef struct Child {
    Specialization specialization;
    Plan plan;
    int fds[MESSAGE_FDS_MAX];
    Prefault *prefault;
    const struct Dependencies *dependencies; /* the zygote's */
    /* See SpareFailure. */
    const char *wanted_variable;
    bool wants_directory;
} Child;

typedef struct RuntimeHooks {
    /* Loads one word of Preload=. */
    int (*preload)(const char *name, Error *error);
    /* Once, when all is loaded. */
    int (*settle)(Error *error);
    /* Once, when the load is no longer observed: finds what a program's exit can leave out. */
    void (*try_exit)(void);
    /* See ZygoteReport. By default it is the user time of the process when the last word is loaded. */
    uint64_t (*load_usec)(void);

    /* Seeds the language's generators of random numbers again: in a spare while it waits, and in each twin of
     * a child zygote. */
    int (*renew)(Error *error);
    /* A step of specialization: takes on the launch's arguments, environment and descriptors. It runs none of
     * the program. -ENOTSUP declines the launch, which is then executed. */
    int (*adopt)(Child *child, Error *error);
} RuntimeHooks;
