/* The Broadcast and Registration rows. A broadcast lists its receivers by falling priority, makes a command
 * for each when its turn comes, and ends with the last of them. */
#pragma once

#include "activity/model/resolve.h"

int model_broadcast(Model *model, const Request *request, Error *error);
int model_register(Model *model, const Request *request, uint64_t token, Error *error);
void model_unregister(Model *model, const AppProcess *process, uint64_t token);

void broadcast_command_done(Model *model, const Command *command, AppAnswer *answer);
void broadcasts_lose_app(Model *model, const App *app);
void broadcasts_settle(Model *model);
