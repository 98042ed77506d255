/* Reads NAME.desktop files, by version 1.5 of freedesktop.org's Desktop Entry Specification. */
#pragma once

#include "base/error.h"
#include "cli/ctl/node.h"

/* Returns the keys of the group [Desktop Entry] as an object of texts, with their escapes undone. Each key
 * has the value that best fits `locale`, such as "de_CH.UTF-8". */
int desktop_entry_read(const char *path, const char *locale, Node **ret, Error *error);

bool desktop_entry_is_true(const Node *entry, const char *key);
/* Whether a list, such as Categories=, has one of the words. */
bool desktop_entry_lists_any(const Node *entry, const char *key, char *const *words);

/* Splits Exec=, and expands its field codes for a start without files. `path` is the file's own. */
int desktop_entry_command(const Node *entry, const char *path, char ***ret, Error *error);
