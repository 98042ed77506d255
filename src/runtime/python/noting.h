/* The functions with which the runtime's Python files read and write the notes of a load. See probes.pyi. */
#pragma once

#include "runtime/python/api.h"

int noting_add(PyObject *module);

/* Returns what the stopwatch has counted since the last call. */
uint64_t noting_take_usec(void);
