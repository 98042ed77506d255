/* A caller may ask for a process of an app by itself, as Android's system server asks its zygote for one. The
 * caller's launch request then overrides the one that follows from the manifest. This table owns such a
 * request from the call until the process is launched. It is not saved for the next zygoted. */
#pragma once

#include "activity/model/model.h"
#include "launch/request/request.h"

typedef struct OverrideTable OverrideTable;

/* Returns NULL if out of memory. */
OverrideTable *override_table_new(void);
OverrideTable *override_table_free(OverrideTable *table);

/* Calls model_start_process(), and keeps `overrides` for that process. Takes ownership of them, even when it
 * fails. */
int override_table_start_process(OverrideTable *table, Model *model, const Request *request,
                                 LaunchRequest *overrides, Error *error);
/* Moves the overrides for the row, if there are any, into its request: the caller, keys, descriptors,
 * variables, name, directory and child zygote, and the command as further arguments. */
int override_table_apply(OverrideTable *table, const AppProcess *row, LaunchRequest *request, Error *error);
/* Drops the entries whose process is gone. */
void override_table_prune(OverrideTable *table, const State *state);
