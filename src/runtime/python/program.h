/* Runs the user's program in an interpreter that has started already, as the interpreter itself would. */
#pragma once

#include "runtime/python/api.h"

#include "base/error.h"

int program_take_environment(char *const *environment, Error *error);
/* Sets up the interpreter for the command, and runs none of it. `words` is what sys.orig_argv is to show.
 * Returns -ENOTSUP for a command that only an interpreter of its own can run. */
int program_take_command(char *const *command, char *const *words, uint64_t signals_ignored, Error *error);

/* With `is_forked`, the preloaded modules are not finalized. */
_Noreturn void program_run_and_exit(bool is_forked);
