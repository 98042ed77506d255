/* The interpreter's own copies of its arguments: the one that Py_GetArgcArgv() returns, and the two in its
 * configuration. No function of every version sets them, so they are found by their values. */
#pragma once

#include "runtime/runtime.h"

/* In a zygote. A copy that is not found stays as it is. */
void argv_find(void);
/* In a child. `parsed` describes `words`. */
int argv_replace(char *const *words, const RuntimeCommand *parsed);
