/* Tells what a name on the command line stands for, by the instance's files. That needs no authorization. */
#pragma once

#include "cli/ctl/ctl.h"

typedef enum NamedKind {
    NAMED_APP,
    NAMED_ZYGOTE,
    NAMED_POLICY,
    NAMED_SETTINGS,
} NamedKind;

/* Start zeroed. */
typedef struct Named {
    NamedKind kind;
    char *name;   /* without a suffix */
    char **paths; /* in the order in which they are read */
} Named;

/* `word` may end in the file's suffix. Without one, the first kind wins, of those up to `last`. Fails with
 * -ENOENT if there is no such file. */
int named_find(Named *named, Ctl *ctl, const char *word, NamedKind last, Error *error);
void named_done(Named *named);
