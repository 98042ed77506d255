/* The life of a process, from being held until it has nothing left to host. */
#pragma once

#include "activity/model/state.h"

void model_process_started(Model *model, AppProcess *process, uint32_t pid, const char *via);
/* For one that has yet to attach, and turns out never to have run. */
void model_process_relaunch(Model *model, AppProcess *process);
/* Also stands for READY=1. */
void model_process_attached(Model *model, AppProcess *process);
/* The compositor has ended, and model->display_problem says so. */
void model_display_lost(Model *model);

void app_processes_settle(Model *model);
