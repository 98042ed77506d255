/* Creates the Command rows, assigns them to processes and fails them. delivery.h takes them from there. */
#pragma once

#include "activity/model/processes.h"

/* Words that can follow "could not". */
const char *command_purpose(const Command *command);
uint64_t command_timeout(const Model *model, const Command *command);
Command *command_new(Model *model, CommandKind kind, Id app, uint32_t component, Id target);
/* With the request's intent, at the asker's cost. */
Command *command_new_for(Model *model, const Request *request, CommandKind kind, Id app, uint32_t component,
                         Id target);
void command_assign(Model *model, Command *command, AppProcess *process);
void command_fail(Model *model, Command *command, int code, const Error *error);
void commands_lose_process(Model *model, const Loss *loss);
