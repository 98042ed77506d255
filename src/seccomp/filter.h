/* A compiled policy. */
#pragma once

#include "base/macro.h"

/* What becomes of a call that the policy refuses. */
typedef enum Refusal {
    REFUSAL_ERROR,
    REFUSAL_LOG_ONLY,    /* it is allowed, and logged by the kernel */
    REFUSAL_BY_LISTENER, /* whoever holds the filter's listener answers it; without one it fails */
    REFUSAL_BY_WARDEN,   /* the same, but setns() is allowed, for the spares of a zygote with PrivateTmp=, say
                          */
    REFUSAL_COUNT,
} Refusal;

typedef struct Filter {
    uint64_t *instructions; /* struct sock_filter */
    size_t n_instructions;
    bool allows_leader; /* see sandbox/leader.h */
    bool allows_mounts; /* see sandbox/domain.c */
} Filter;
