/* How much each process matters, and what follows from that: its OOM score, its CPU weight, whether it is
 * frozen, and which goes first when there are too many or memory is short. */
#pragma once

#include "activity/model/state.h"

/* Takes the next step against a shortage of memory. Returns whether it was the first, in which the daemon
 * should drop what it can spare. */
bool model_memory_pressure(Model *model);

void ranks_settle(Model *model);
