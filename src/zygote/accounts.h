/* The users and groups that a preload has looked up. The answer may come from a directory service or a shared
 * cache, whose changes no watch reports. Where that is possible, each fork asks again. */
#pragma once

#include "base/error.h"

/* `notes` are the texts of NOTE_ACCOUNT. Fails with -ESTALE if a lookup now has another result. */
int accounts_check(char *const *notes, Error *error);
