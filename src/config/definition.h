/* NAME.zygote files. See zygote.zygote(5). */
#pragma once

#include "config/sandbox.h"
#include "runtime/runtime.h"

typedef struct UidRange {
    uint32_t first, count; /* a count of 0 sets no range */
} UidRange;

/* Does not change once it is loaded, and is shared by reference. */
typedef struct Definition {
    unsigned n_references;
    char *name, *path;

    const Runtime *runtime; /* NULL only if it is unusable */
    char *executable;       /* absolute; or the runtime's host */
    char **preload, **programs, **environment, **watch;
    unsigned spares;
    bool eager, fast_exit, shared, by_name_only;
    char *parent, *user, *abi, *cache;
    uint64_t idle_timeout_usec, max_age_usec; /* may be USEC_INFINITY */
    UidRange uid_range;
    Sandbox sandbox;
    /* What `parent` named when this version was good. Follow this, not the name: it always ends. */
    struct Definition *parent_definition;
    bool derived; /* it has no file, and stands or falls with its parent */

    /* What is wrong with the files as they are now, with file and line; or NULL. */
    char *problem;
    /* There has never been a good version. The fields hold what could be made out, to tell which launches
     * were meant; no zygote is started from it. */
    bool unusable;
    /* Unusable, and it has or may have a sandbox key, so the launches that it was meant for are refused. */
    bool sandbox_lost;
    /* It also has a [Sandbox], and its Executable= and Programs= may be wrong or missing. */
    bool subject_lost;
    /* Some of its files were not read, so it may be meant to confine any launch. */
    bool unread;
} Definition;

Definition *definition_ref(Definition *definition);
Definition *definition_unref(Definition *definition);
DEFINE_CLEANUP(Definition *, definition_unref)

/* A child zygote that a request or a manifest asks for. */
typedef struct ChildZygote {
    char *name;
    char **preload;
    UidRange uid_range;
    bool lasting; /* it is retired neither for idleness nor for age */
} ChildZygote;

extern const Field child_zygote_fields[];

/* Returns a definition named PARENT:NAME, which is like its parent in all that `child` does not say; or NULL.
 */
Definition *definition_derive(Definition *parent, const ChildZygote *child);

/* Appends the error of each bad line in these files. A Definition has only the first. */
void definition_list_errors(char *const *paths, char ***errors);

/* The name of each key of [Zygote] in turn, then NULL. */
const char *definition_key_name(size_t index);

/* Whether a zygote that was started from one serves the other as well. */
bool definition_same_zygote(const Definition *a, const Definition *b);

typedef struct Definitions {
    Definition **items; /* sorted by name */
    size_t n_items;
    char *problem; /* with a folder that could not be listed; or NULL */
    bool unread;   /* that folder may hold a definition that is meant to confine any launch */
} Definitions;

/* Loads every definition in `folders`, most important first, with its drop-ins. Where the files are bad, what
 * `previous` (which may be NULL) had is kept, with `problem` set. Fails only for lack of memory. */
int definitions_load(char *const *folders, const Definitions *previous, Definitions *ret);
void definitions_done(Definitions *definitions);
Definition *definitions_find(const Definitions *definitions, const char *name);
/* Whether a zygote that was started from `definition` is what the files now describe. */
bool definitions_uphold(const Definitions *definitions, const Definition *definition);
