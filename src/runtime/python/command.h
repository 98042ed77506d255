/* Python's command line, for the descriptor and for the module. See Runtime.parse_command. */
#pragma once

#include "runtime/runtime.h"

int python_command_parse(char *const *command, RuntimeCommand *ret, char ***options, Error *error);
