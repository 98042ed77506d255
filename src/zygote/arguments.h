/* glibc gives argc and argv to each library's constructor, and in a zygote those are not the program's.
 *
 * A library that only keeps the two for later, as Rust's standard library does, gets the program's in each
 * fork. So does glibc, for the libraries that the program loads itself. A library that reads the arguments
 * while it loads cannot be preloaded. */
#pragma once

#include "base/error.h"

/* Call it before the first constructor that is to be watched. All arguments but the name become empty. */
void arguments_hide(int argc, char **argv);

/* Fails if a hidden argument has been read. */
int arguments_check(const char *culprit, Error *error);
/* When a load is done. Fails with -EAGAIN if a library seems to keep them in a form that arguments_replace()
 * does not know. The value may be there by chance, in which case a load at other addresses succeeds. */
int arguments_find_copies(Error *error);

/* In a fork. */
void arguments_replace(int argc, char **argv);
