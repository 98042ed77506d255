/* Whole apps: installing and removing them, backup agents, keeping persistent apps alive, and the moment at
 * which the system is ready. */
#pragma once

#include "activity/model/resolve.h"

/* `manifest`, which is taken, is NULL if the files are bad, and `problem` then says how; the last good one is
 * kept. A change, or the start of an update, stops the app. */
int model_put_app(Model *model, const char *name, Manifest *manifest, const char *problem, bool updating);
void model_remove_app(Model *model, App *app);
/* The target is an app. These two go to its backup agent. */
int model_backup(Model *model, const Request *request, Error *error);
int model_restore(Model *model, const Request *request, Error *error);

void apps_settle(Model *model);
