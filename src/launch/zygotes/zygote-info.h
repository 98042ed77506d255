/* What lists show of a zygote. */
#pragma once

#include <sys/types.h>

#include "config/definition.h"

/* A zygote; or a definition that has none, with no owner and no pid. */
typedef struct ZygoteInfo {
    const Definition *definition;
    const char *state, *error; /* `error` may be NULL */
    bool has_owner;
    uid_t owner;
    pid_t pid;
    unsigned n_spares, n_children;
    uint64_t n_forked;
    uint64_t n_missed; /* launches of the definition, by anyone, that went by exec unasked */
} ZygoteInfo;

typedef int (*ZygoteVisitor)(const ZygoteInfo *info, void *userdata);
