/* What a command loaded, and what each module needs. From that follows what can still be preloaded when a
 * module is left out. */
#pragma once

#include "base/list.h"

/* A zeroed Imports is empty. */
typedef struct Imports {
    List modules; /* in the order in which they began to load */
} Imports;

void imports_done(Imports *imports);

/* `importer` is a module that was added before, or else the program itself. With `has_name`, the module can
 * stand in Preload=. */
void imports_add(Imports *imports, const char *name, const char *importer, bool has_name, uint64_t usec);
/* Does nothing for a module that is not there. */
void imports_add_need(Imports *imports, const char *name, const char *needed);

/* Leaves out a module and all that need it. Tells whether it was there, and was not left out before. */
bool imports_leave_out(Imports *imports, const char *name);

/* Returns the words for Preload=. */
char **imports_list_kept(const Imports *imports);
/* How long the modules that are kept took to load. */
uint64_t imports_kept_usec(const Imports *imports);
