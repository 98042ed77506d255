/* Commands on their way to a process and back: routing, answers and timeouts. */
#pragma once

#include "activity/model/state.h"

/* Takes what it keeps from the answer. Returns 0 if no command was waiting for it. */
int model_process_answered(Model *model, AppProcess *process, AppAnswer *answer);
/* After the state was read back: the time without a daemon does not count against the apps. */
void model_renew_deadlines(Model *model);
/* Fills in the message for a command that has a serial. It borrows from the state, but for `providers`. */
int model_describe_command(const Model *model, const Command *command, AppCommand *ret);

void commands_settle(Model *model);
