/* What a command loaded, and what each module needs. From that follows where each can be preloaded. */
#pragma once

#include "base/hashmap.h"
#include "cli/ctl/node.h"

/* A module is in no earlier place than those that it needs. */
typedef enum Place {
    PLACE_SHARED, /* in a zygote that serves any directory */
    PLACE_KEYED,  /* in a child zygote of that */
    PLACE_NONE,
} Place;

/* A zeroed Imports is empty. */
typedef struct Imports {
    List modules; /* in the order in which they began to load */
    Hashmap by_name;
    List results, doubts;
} Imports;

void imports_done(Imports *imports);

/* These take the lines of the report in runtime/runtime.h, and ignore a module that was not added. */
void imports_add(Imports *imports, const char *name, const char *importer);
void imports_finish(Imports *imports, const char *name, bool has_name, bool is_final, uint64_t usec);
void imports_add_doubt(Imports *imports, const char *name, const char *other, const char *text);
void imports_add_suspicion(Imports *imports, const char *name, const char *cause);
void imports_add_need(Imports *imports, const char *name, const char *needed);
void imports_add_assumption(Imports *imports, const char *name, const char *word);
void imports_add_result(Imports *imports, const char *name, const char *line);

/* Moves a module and all that need it. `cause` begins with the name of a module. Returns whether it was in an
 * earlier place. */
bool imports_move(Imports *imports, const char *name, Place place, const char *cause);
/* Leaves out a suspect that this word of Preload= loads. Returns whether there was one. */
bool imports_drop_suspect(Imports *imports, const char *word);
/* Call it before the lists are used. Leaves out the modules that never finished loading, those that a launch
 * would load again, and the keyed ones if they save little. */
void imports_conclude(Imports *imports);

/* Appends the words for Preload= that are not there yet. */
void imports_list_words(const Imports *imports, Place place, char ***words);
/* The same for the lines of Cache=. */
void imports_list_results(const Imports *imports, char ***lines);
/* How long the modules in a place took to load. */
uint64_t imports_usec(const Imports *imports, Place place);

/* Returns a list of texts: why modules were put in this place, each cause once. */
Node *imports_list_causes(const Imports *imports, Place place);
/* Returns a list of what is left out of each top-level package, the most costly first. Each is an object with
 * Package, USec and Cause. */
Node *imports_list_losses(const Imports *imports);
