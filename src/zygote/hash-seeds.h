/* A seed that only orders hash tables may be shared by forks, as Python's is. Twins must get the same one, or
 * all that is allocated after it would differ. The observer knows Rust's by its system call. This is for Qt,
 * which makes none. No state outside the notes. */
#pragma once

/* For each such call, with its result. They return what the caller is to get. */
char *hash_seeds_on_getenv(const char *name, char *value, const void *caller);
unsigned long hash_seeds_on_getauxval(unsigned long type, unsigned long value);
