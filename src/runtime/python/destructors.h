/* Leaves out the destructors of preloaded C++ objects that only take a large structure apart. Such a one is
 * *idle*: it was slow in a trial of the zygote's exit, and that exit had no effect.
 *
 * A quick destructor always runs, since it may be waiting for something that the program adds. So do
 * atexit() handlers and destructor functions, which name no object that could be checked for changes. */
#pragma once

#include <stdbool.h>

/* In a zygote, after imprints_begin(). */
void destructors_try(void);
/* Then, a trial of `work` and the exit; see trial.h. If it is silent, which this returns, an object also
 * counts as unchanged in the state that `work` leaves it in. */
bool destructors_try_after(void (*work)(void));

/* In a child, before the program can register a handler. exit() then skips each idle destructor whose object
 * has not changed. */
void destructors_skip_idle(void);
