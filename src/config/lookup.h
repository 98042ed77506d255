/* Finds files along a search path as systemd does. `folders` is most important first, and one that does not
 * exist is skipped. A file hides those of its name further down; an empty one, or a link to /dev/null, masks
 * them. A suffix includes its dot. */
#pragma once

#include "base/error.h"
#include "base/strv.h"

#define LOOKUP_NAME_MAX 128

/* Letters, digits, "_", "-", "." and "+", at most 128, and neither "." nor "-" first. */
bool lookup_name_is_valid(const char *name);

/* Returns each NAME for which some folder has NAME.suffix, sorted. They include masked and invalid names, but
 * no hidden files. If a folder cannot be read, this fails, and still returns what the others hold. */
int lookup_names(char *const *folders, const char *suffix, char ***ret, Error *error);

/* Returns 1 and the path of NAME.suffix, or 0 if there is none or it is masked. */
int lookup_file(char *const *folders, const char *name, const char *suffix, char **ret, Error *error);

/* Appends the paths of the .conf files in NAME.suffix.d, in the order of their file names. */
int lookup_drop_ins(char *const *folders, const char *name, const char *suffix, char ***paths, Error *error);

/* Both of these: returns 1 and the file followed by its drop-ins, or 0. */
int lookup_with_drop_ins(char *const *folders, const char *name, const char *suffix, char ***ret,
                         Error *error);

/* Whether root alone can change or replace each of the files. */
bool lookup_only_root_writes(char *const *paths);
/* Whether everyone may read each configuration file and drop-in in the folders. */
bool lookup_all_public(char *const *folders);
