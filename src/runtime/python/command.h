/* Python's command line, for the descriptor and for the module. See Runtime.parse_command. */
#pragma once

#include "runtime/runtime.h"

/* Is set for an interpreter that runs a command for `zygotectl learn`. */
#define PYTHON_LEARN_VARIABLE "ZYGOTE_LEARN"

int python_command_parse(char *const *command, RuntimeCommand *ret, char ***options, Error *error);
