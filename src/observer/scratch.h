/* The files that a load has made for itself, as mkstemp() does. Nobody else knows their names, so a load that
 * removes them again has had no effect. */
#pragma once

#include "base/macro.h"

/* A zeroed Scratch is empty. */
typedef struct Scratch {
    char **paths;
    bool must_not_remove; /* the zygote has a security label, which the observer would get round */
} Scratch;

/* Whether an open() is that of mkstemp(). */
bool scratch_is_temporary(uint64_t flags, uint64_t mode);

int scratch_add(Scratch *scratch, const char *path);
bool scratch_contains(const Scratch *scratch, const char *path);
/* The same, also once the file is gone. */
bool scratch_has_had(const Scratch *scratch, const char *path);

/* Returns one that still exists, or NULL. */
const char *scratch_find_left(const Scratch *scratch);
/* Removes those that still exist. */
void scratch_done(Scratch *scratch);
