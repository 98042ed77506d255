/* Runs the user's program in an interpreter that has started already, as the interpreter itself would. */
#pragma once

#include "runtime/python/api.h"

#include "base/error.h"
#include "protocol/control.h"

int program_take_environment(char *const *environment, Error *error);
/* Sets up the interpreter for the command, and runs none of it. `words` is what sys.orig_argv is to show.
 * Returns -ENOTSUP for a command that only an interpreter of its own can run. */
int program_take_command(char *const *command, char *const *words, uint64_t signals_ignored, Error *error);

/* In a zygote, when all is loaded. */
int program_settle(Error *error);
/* See RuntimeHooks. */
void program_try_exit(void);

/* `setup` is the zygote's, or NULL if the program was not forked. */
_Noreturn void program_run_and_exit(const ZygoteSetup *setup);
