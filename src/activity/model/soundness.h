/* A checksum shows that a snapshot is as it was written, but not that its writer was right. The model follows
 * ids and indexes tables without looking, so one bad row would crash each zygoted in turn. */
#pragma once

#include "activity/model/state.h"

/* Whether every field that the model uses without checking is present and in range. */
bool state_is_sound(const State *state);
