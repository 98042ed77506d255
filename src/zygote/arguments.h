/* glibc gives argc and argv to each library's constructor, and in a zygote those are not the program's.
 *
 * Twins get different ones, so that the copies which a library keeps are found and renewed in each fork. A
 * library that reads the words themselves cannot be preloaded, even if it keeps nothing: it would have found
 * what it looks for in another launch. */
#pragma once

#include "base/error.h"

typedef struct Arguments {
    int argc;
    char **argv, **envp;
} Arguments;

/* Makes all words but the name empty, in a way that shows whether they are read. */
void arguments_hide(int argc, char **argv);
/* Fails if a hidden word has been read. */
int arguments_check(const char *culprit, Error *error);

/* Makes room for the vectors of both sides, with a copy of `envp`. Returns the size of the part that
 * differs, or a negative errno. */
int arguments_reserve(const char *name, char *const *envp, void **ret);
/* Lays out one side's there. Their addresses differ only in the lowest byte, or stale copies of them would
 * show in the padding of flags and numbers. */
Arguments arguments_lay_out(void *names, unsigned side);
