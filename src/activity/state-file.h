/* The files in which one zygoted leaves the model's state for the next. The launcher keeps the records of the
 * processes themselves. Failures are logged here, since zygoted carries on without them. */
#pragma once

#include "activity/model/state.h"

typedef struct StateFile StateFile;

/* `folder` must outlive the object. Returns NULL if out of memory. */
StateFile *state_file_new(const char *folder);
/* Leaves the files in place. */
StateFile *state_file_free(StateFile *file);

/* `state` starts zeroed, and stays so if there is no usable file. */
void state_file_load(StateFile *file, State *state);
/* Does nothing if the state is as it was last written. */
void state_file_save(StateFile *file, const State *state);
