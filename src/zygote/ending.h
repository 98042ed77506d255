/* How a forked program's exit() ends. */
#pragma once

#include "zygote/prefault.h"

/* In the zygote, when the preload is done. */
void ending_note_preload(void);

/* In the child. From now on exit() and _exit() teach the zygote the program's pages. */
void ending_begin(Prefault *prefault);
/* That takes system calls which the program does not expect. Before it installs a filter, this makes them at
 * once. */
void ending_expect_filter(void);

/* In the child, before the program can register a handler. exit() then runs the program's own handlers and
 * destructors, and those of libraries that it loads itself, flushes the streams, and leaves the preloaded
 * libraries as they are. */
void ending_make_fast(void);
/* The same, but exit() leaves only the libraries that this run would not have loaded; see zygote/opens.h. */
void ending_leave_unused(void);
