/* The runtime's Python files, which are embedded in it. */
#pragma once

#include "runtime/python/api.h"

#include "base/error.h"

/* Runs them all, but learn.py only if asked. Returns -1 with a Python exception. */
int package_load(bool with_learn);
/* Returns a borrowed reference. */
PyObject *package_function(const char *file, const char *name);

/* Those functions return None, or a text that says what stands in the way. This makes that an error. */
int package_outcome(PyObject *result, int code, Error *error);
