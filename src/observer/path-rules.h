/* The rules for calls that name a file. Like all rules, each runs before its call acts, and fails with
 * load->refusal set if the load must end there. */
#pragma once

#include "observer/load.h"

int judge_look_at_path(Load *load, Thread *thread);
int judge_open(Load *load, Thread *thread);
int judge_execute(Load *load, Thread *thread);
int judge_list(Load *load, Thread *thread);
/* For CALL_MAKE_NAME, CALL_REMOVE_NAME and CALL_CHANGE_FILE. */
int judge_change(Load *load, Thread *thread);

/* open() has returned `fd`, and the thread has not used it yet. */
int judge_opened(Load *load, const Thread *thread, int fd);
/* execve() has succeeded, and none of the new program has run. */
int judge_executed(Load *load, const Thread *thread);

/* Whether the load may write to this file: one of its own, or a cache that anyone may renew. */
bool path_is_disposable(const Load *load, const char *path);
