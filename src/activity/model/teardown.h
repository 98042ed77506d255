/* Ends a process or a whole app, and takes from it all that it hosts. */
#pragma once

#include "activity/model/processes.h"

/* The target is an app. */
int model_force_stop(Model *model, const Request *request, Error *error);
void model_process_kill(Model *model, AppProcess *process, ExitReason reason, const char *description);
/* `exit` has the status, the figures, and the reason as far as the kernel tells it. Frees the row. */
void model_process_ended(Model *model, AppProcess *process, const Exit *exit);

/* Puts the process into an ending state, and takes from it all that it hosts. */
void app_process_vacate(Model *model, AppProcess *process, AppProcessState state, const Loss *loss);
/* The same, and has it killed. Frees the record of one that is still held. */
void app_process_condemn(Model *model, AppProcess *process, ExitReason reason, int code, const Error *error);
void app_stop(Model *model, App *app, ExitReason reason, int code, const Error *error);
