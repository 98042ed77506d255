/* Notes what a preload looks at: variables, files, the working directory, the terminal. Forks are only made
 * for callers who agree with the zygote on those, and only while the files stay the same.
 *
 * interpose.c feeds it from the first library constructor on, from any thread, and perhaps from inside an
 * allocator, so it takes no lock and does not call malloc(). In a privileged zygote it also ends the process
 * before the preload can use a file that another user can write. */
#pragma once

#include "base/watch.h"
#include "protocol/control.h"
#include "zygote/observation.h"

/* Recording is on from the start. */
void recorder_enable(bool enabled);

/* Notes the program, the libraries that are loaded, and where the loader looks for them. */
void recorder_note_libraries(void);

/* Takes back what recorder_note() was told so far with these arguments. */
void recorder_forget(Observation observation, const char *name);

int recorder_get_traits(Traits *traits, Error *error);
int recorder_add_watches(Watch *watch, Error *error);
