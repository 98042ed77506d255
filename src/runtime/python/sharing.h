/* Has twins get the same answers while the code of a module runs that fork-aware.map lists. */
#pragma once

#include "runtime/python/api.h"

/* `entries` are as in ZygoteSetup, and must outlive the load. `reseed` is called without arguments whenever
 * the answers of getrandom() begin or cease to be shared. */
void sharing_begin(char *const *entries, PyObject *reseed);

/* In between, each twin's collector reads the same times. The first fails with an exception. */
int sharing_begin_collections(void);
void sharing_end_collections(void);

/* From the profile function. They fail with an exception. */
int sharing_on_call(PyFrameObject *frame);
int sharing_on_return(PyFrameObject *frame);
