/* The files that learn writes for a command:
 *
 *     NAME.zygote          the definition
 *     NAME+shared.zygote   its parent, if some modules tie a zygote to one directory or environment
 *     NAME.cache           see Cache=
 *
 * Learning again keeps what they list, and the lines that a user has added. */
#pragma once

#include "cli/ctl/learn/observe.h"

typedef struct Files {
    char *folder, *name;
    char *identity; /* the lines that say which launches it matches */
    bool exists;

    /* From the files that are there. */
    char *kept[PLACE_NONE]; /* for each definition, the lines after ours; or NULL */
    char **words[PLACE_NONE];
    char **results;
} Files;

void files_done(Files *files);

/* Fails if there is a definition of this name that is not for the same command, unless `replace` is set. */
int files_open(Files *files, const char *folder, const char *name, const Target *target,
               const Observation *observation, bool replace, Error *error);

char *files_path(const Files *files, const char *name);
/* Returns the words of Preload= for a place, old and new. */
char **files_list_words(const Files *files, const Imports *imports, Place place);
/* Takes out a word that an earlier run has put in. Returns whether it was there. */
bool files_drop_word(Files *files, const char *word);

/* Adds KillMode=process, unless the user has decided that. Returns whether it did. */
bool files_keep_daemons(Files *files);

/* `name` is that of the definition, or another to try it under. */
int files_write(const Files *files, const char *name, const Imports *imports, Error *error);
void files_remove(const Files *files, const char *name);
