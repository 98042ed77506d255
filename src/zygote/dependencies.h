/* What the loads of a zygote and its ancestors depend on, besides their traits. The zygote is replaced when
 * any of it changes. */
#pragma once

#include "base/watch.h"
#include "observer/notes.h"
#include "sandbox/specialization.h"

/* A zeroed one is empty. It lasts as long as the process. */
typedef struct Dependencies {
    Buffer files, paths;
    bool has_unwatched;
    char **accounts; /* the texts of NOTE_ACCOUNT */
    bool host_name;
} Dependencies;

/* For Watch=, before the load. */
int dependencies_add_tree(Dependencies *dependencies, const char *path);
/* Adds those of a load that has ended. */
int dependencies_add(Dependencies *dependencies, const Notes *notes);

/* A file that was opened to append and is still open needs no watch, since each fork opens it again. */
int dependencies_watch(Dependencies *dependencies, const KeptFile *kept, size_t n_kept, Watch *watch,
                       Error *error);

typedef enum Comparison {
    COMPARE_ALL,
    COMPARE_UNWATCHED, /* the files whose changes inotify may miss */
    COMPARE_VIEW,      /* all, in another mount namespace than the load's */
} Comparison;

/* Returns a path that no longer is what the load found, or NULL. */
const char *dependencies_find_changed(const Dependencies *dependencies, Comparison comparison);
