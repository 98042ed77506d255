/* Judges each system call of a load by its row in calls.c. Each function fails, with load->refusal set, if
 * the load must end before the thread goes on. */
#pragma once

#include "observer/load.h"

/* The thread's call and arguments are set, and the call has not acted yet. */
int judge_entry(Load *load, Thread *thread);
/* The call has returned `result`, which is negative if it failed. */
int judge_exit(Load *load, Thread *thread, int64_t result);
/* In place of judge_exit(), for an execve() that has succeeded. */
int judge_new_program(Load *load, Thread *thread);

/* The zygote has finished a word of Preload=, or its own start-up. */
int judge_checkpoint(Load *load, bool has_other_processes);
