/* Knows which of the preloaded objects have work to do when they are freed, and what holds them. So a program
 * can end by finishing just those, without a write to the pages of all the others. finish.py drives it.
 *
 * A *mortal* has a finalizer, a callback or a module's destructor, which can be called while it is alive. A
 * *foreign* object is freed by an extension's code, so it has to be freed, by cutting it from its *holders*.
 *
 * The census holds no references, or the program could not free a preloaded object. It is a copy of the
 * collector's list of frozen objects, and the list tells which of them are still alive. */
#pragma once

#include "runtime/python/api.h"

#include <stdbool.h>

/* Adds the functions that finish.py calls. */
int census_add(PyObject *module);

/* In a zygote, after destructors_try(). If all foreign objects are freed without an effect in a trial, those
 * of the common kinds become *idle*, and a program frees them only if it has changed them. */
void census_try(void);

/* Whether this is a preloaded module that the program has not imported. */
bool census_is_left_out(const char *name);
