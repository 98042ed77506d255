/* NULL-terminated vectors of strings, as argv and environ are. A vector owns its strings; NULL is an empty
 * one.
 */
#pragma once

#include "base/macro.h"

#define STRV_FOREACH(item, vector) for (char *const *item = (vector); item && *item; item++)
#define STRV(...) ((char *const *)(const char *const[]){ __VA_ARGS__, NULL })

/* Returns NULL for the variable. */
char **strv_free(char **vector);
DEFINE_CLEANUP(char **, strv_free)
#define _cleanup_strv_ _cleanup_(strv_freep)

size_t strv_length(char *const *vector);
bool strv_contains(char *const *vector, const char *text);
bool strv_equal(char *const *a, char *const *b);

/* Appends a string from malloc(), which it frees on failure. NULL counts as a failed allocation. */
int strv_consume(char ***vector, char *text);
/* These append copies. */
int strv_add(char ***vector, const char *text);
int strv_add_unique(char ***vector, const char *text);
int strv_addf(char ***vector, const char *format, ...) _printf_(2, 3);
int strv_extend(char ***vector, char *const *more);

char *strv_join(char *const *vector, const char *separator);

/* In a vector of NAME=VALUE. `name` ends at its NUL or at its first "=". */
const char *env_get(char *const *environment, const char *name);
void env_unset(char **environment, const char *name);
int env_put(char ***environment, const char *assignment);
int env_set(char ***environment, const char *name, const char *value);
