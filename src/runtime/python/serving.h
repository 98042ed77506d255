/* The parts of the module cache that are on a launch's path. They read objects without counting references,
 * which would copy each one's page. See probes.pyi. */
#pragma once

#include "runtime/python/api.h"

int serving_add(PyObject *module);
