/* A compiled policy. */
#pragma once

#include "base/macro.h"

typedef struct Filter {
    uint64_t *instructions; /* struct sock_filter */
    size_t n_instructions;
} Filter;
