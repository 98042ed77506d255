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

#include "runtime/python/imprint.h"

/* Adds the functions that finish.py calls. */
int census_add(PyObject *module);

/* A zygote rehearses the end of a program that has imported every module; see idle.h. Call the last of these
 * even if the first fails. */
bool census_begin_rehearsal(void);
/* For each reference from a holder that leads to a foreign object. A program keeps the reference for as long
 * as its imprint matches. */
void census_visit_edges(void (*visit)(PyObject *referent, Imprint *imprint));
/* Frees all foreign objects, so the process is good for nothing afterwards. */
bool census_release_all(void);
void census_end_rehearsal(void);

/* Whether this is a preloaded module that the program has not imported. */
bool census_is_left_out(const char *name);
