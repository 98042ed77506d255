/* What the service lists, with what zygotectl works out from it. The caller frees each list. */
#pragma once

#include "cli/ctl/ctl.h"

int view_processes(Ctl *ctl, Node **ret, Error *error);
int view_zygotes(Ctl *ctl, const Node *processes, Node **ret, Error *error);
/* Each with its "Processes". */
int view_apps(Ctl *ctl, Node **ret, Error *error);
/* Of one app or program, or of all with NULL. Without authorization, only the caller's own launches. */
int view_history(Ctl *ctl, const char *name, Node **ret, Error *error);

extern const Column zygote_columns[];
