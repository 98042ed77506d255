/* Finds in the notes of a load what belongs to one launch, and so must not be in a zygote. No state. */
#pragma once

#include "observer/notes.h"

/* Fails with the first such note. `fork_aware` is as in ZygoteSetup. */
int per_launch_check(const Notes *notes, char *const *fork_aware, Error *error);
