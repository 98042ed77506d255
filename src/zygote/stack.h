/* What the first thread's stack holds of a zygote's load: copies of draws, the loader's arguments, and the
 * stack protector's canary. */
#pragma once

#include "base/macro.h"

/* `argv` is the kernel's vector, below which the frames begin. */
void stack_set_top(char **argv);

/* Clears the dead frames below the caller's, if there has been a draw or a stop since the last call. Code
 * that copies a struct with padding would take bits of a draw along. */
void stack_wipe(void);

/* Changes a value that our callers hold, in their frames or registers. It must be too rare to be there by
 * chance. `size` is that of an int or of a pointer. */
void stack_replace(uintptr_t old, uintptr_t new, size_t size);

/* Gives the process the 16 random bytes of AT_RANDOM anew. */
int stack_renew_random(void);
/* Takes the stack protector's canary from them, as glibc does. */
int stack_renew_canary(void);
uintptr_t stack_get_canary(void);
