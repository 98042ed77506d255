/* What the loads of a zygote and its ancestors depend on, besides their traits. The zygote is replaced when
 * any of it changes. */
#pragma once

#include "base/watch.h"
#include "observer/notes.h"
#include "sandbox/specialization.h"

/* A zeroed one is empty. It lasts as long as the process. */
typedef struct Dependencies {
    Buffer paths;    /* each is a NoteKind in one byte, and a string */
    char **accounts; /* the texts of NOTE_ACCOUNT */
    bool host_name;
} Dependencies;

/* Adds those of a load that has ended. */
int dependencies_add(Dependencies *dependencies, const Notes *notes);

/* A file that was opened to append and is still open needs no watch, since each fork opens it again. */
int dependencies_watch(const Dependencies *dependencies, const KeptFile *kept, size_t n_kept, Watch *watch,
                       Error *error);
