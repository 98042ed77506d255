/* Finds where the memory of two stopped processes differs. They were forked from one. No state. */
#pragma once

#include <sys/types.h>

#include "base/buffer.h"
#include "observer/pairing.h"

/* Memory is compared in cells of this size. */
#define CELL_SIZE 4U

typedef struct Difference {
    uint64_t address;
    bool is_writable;
} Difference;

typedef struct Comparison {
    pid_t pids[2];
    int memory[2];          /* /proc/PID/mem */
    const Pairing *pairing; /* the first one's */
    char *const *fork_aware;
    Buffer stacks; /* the first one's; see Tracer */

    /* The results. Where there are more differences than RENEWALS_MAX, these are an even sample. */
    Buffer differences;
    size_t n_differences;
    size_t n_traces; /* of argv, which explain_differences() has taken out */
    Buffer copies;   /* a Renewal for each place where both keep `envp` or the canary */
} Comparison;

int comparison_run(Comparison *comparison);
