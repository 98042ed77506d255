/* Syscall policies: NAME.seccomp files, each compiled to BPF once. See zygote.seccomp(5). */
#pragma once

#include "base/error.h"
#include "seccomp/filter.h"

typedef struct Policies Policies;

/* `folders` is the search path, most important first; it is copied. */
int policies_new(char *const *folders, Policies **ret);
Policies *policies_free(Policies *policies);
DEFINE_CLEANUP(Policies *, policies_free)

/* Reads the files again. A policy that no longer compiles keeps its last good form; each such error is
 * appended to *problems. Invalidates the filters that were handed out. */
int policies_reload(Policies *policies, char ***problems);

/* The filter stays the set's. Here and below, a NULL name is "default". */
int policies_get(Policies *policies, const char *name, Refusal refusal, const Filter **ret, Error *error);

/* Returns 1 if `name` allows nothing that `base` refuses, else 0. */
int policies_is_within(Policies *policies, const char *name, const char *base, Error *error);

/* Appends the lines of RunStarted.refusable, for this machine's own ABI. */
int policies_list_refusable(Policies *policies, const char *name, char ***lines);
