/* The functions with which the runtime's Python files look into the interpreter. See probes.pyi. */
#pragma once

#include <stdbool.h>

#include "runtime/python/api.h"

/* For the bytes of a Python integer, least significant first. */
static inline bool mask_has_bit(const char *mask, Py_ssize_t index) {
    return (unsigned char)mask[index / 8] >> index % 8 & 1;
}

int probes_add(PyObject *module);
