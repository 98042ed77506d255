/* The part of a launch's sandbox that its zygote has too, and that forks therefore inherit. */
#pragma once

#include "launch/common/configuration.h"

/* A zeroed one is the default sandbox. */
typedef struct Enclosure {
    Isolation isolation;
    uint64_t capabilities;
    char *policy; /* NULL for the default one */
    bool logs_only;
} Enclosure;

extern const Field enclosure_fields[];

/* It borrows from the sandbox. */
Enclosure enclosure_of(const Sandbox *sandbox);
/* Names the folder of Storage=, if that is set, and makes it. The caller frees *ret_storage. */
int isolation_add_storage(Isolation *isolation, const Configuration *configuration, char **ret_storage);

/* False, too, for lack of memory. */
bool enclosure_equal(const Enclosure *a, const Enclosure *b);
/* Whether `inner` surely allows nothing that `outer` refuses. */
bool enclosure_is_within(const Enclosure *inner, const Enclosure *outer, Policies *policies);

/* Returns the filter for a zygote. It is valid until the policies are read again. */
int enclosure_get_filter(const Enclosure *enclosure, Policies *policies, const Filter **ret, Error *error);
