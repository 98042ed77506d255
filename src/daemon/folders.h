/* Where an instance keeps its files. Plain data, which owns its strings. */
#pragma once

#include "base/error.h"

typedef struct Folders {
    char *runtime, *state, *vendor, *libexec;
    char *records; /* of running programs, for the next zygoted; NULL for a standalone instance */
    char **config; /* most important first */
} Folders;

/* `standalone` is the one folder of a standalone instance, or NULL. `config` replaces the default, unless it
 * is NULL. Creates the records folder. `folders` starts zeroed, and needs folders_done() even after a
 * failure.
 */
int folders_find(Folders *folders, bool per_user, bool session, const char *standalone, const char *config,
                 Error *error);
void folders_done(Folders *folders);
