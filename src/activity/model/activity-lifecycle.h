/* The life of an activity. One, the top of the task in front, is to be resumed; it is told so only when every
 * other has paused. Those are stopped once it has resumed, and destroyed after that if they are finishing. */
#pragma once

#include "activity/model/processes.h"

/* Has a resumed activity confirm that it still is. */
void activity_confirm(Model *model, Activity *activity);
/* `answer` is NULL after a timeout. */
void activity_command_done(Model *model, const Command *command, AppAnswer *answer);
void activities_lose_process(Model *model, const Loss *loss);
void activities_settle(Model *model);
void activities_answer_calls(Model *model);
