/* Finds the libraries that read `environ` themselves, where no call to getenv() shows what they look for. */
#pragma once

#include <stdbool.h>

/* Notes the variables that the libraries may have read which were loaded since the last call. If there are
 * any, or with `thorough`, it also tests the trap of environ-trap.h. */
void environ_readers_note(bool thorough);
