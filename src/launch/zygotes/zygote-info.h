/* What lists show of a zygote. */
#pragma once

#include <sys/types.h>

#include "config/definition.h"

typedef struct LaunchCounts {
    uint64_t n_forked, n_executed, n_direct;
    uint64_t saved_usec;
    const char *reason; /* the commonest for not forking, or NULL */
} LaunchCounts;

/* A zygote; or a definition that has none, with no owner and no pid. */
typedef struct ZygoteInfo {
    const Definition *definition;
    const char *state, *error; /* `error` may be NULL */
    bool has_owner;
    uid_t owner;
    pid_t pid;
    unsigned n_spares, n_children;
    uint64_t n_forked;
    LaunchCounts counts; /* of the whole definition */
} ZygoteInfo;

typedef int (*ZygoteVisitor)(const ZygoteInfo *info, void *userdata);
