/* Tasks and their stacks: where a started activity goes, and what comes up when one finishes. The life of an
 * activity follows from its place; see activity-lifecycle.h. */
#pragma once

#include "activity/model/resolve.h"

int model_start_activity(Model *model, const Request *request, Error *error);
/* Finishes request->activity with request->result. */
int model_finish_activity(Model *model, const Request *request, Error *error);
int model_home(Model *model, const Request *request, Error *error);
int model_back(Model *model, const Request *request, Error *error);
/* Brings request->task to the front. */
int model_move_task_to_front(Model *model, const Request *request, Error *error);
/* Marks request->activities as on screen, and all others as not. One that has gone meanwhile is no error. */
int model_set_visible(Model *model, const Request *request, Error *error);

void tasks_settle_home(Model *model);
