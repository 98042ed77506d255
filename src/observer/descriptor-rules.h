/* The rules for calls on a descriptor. A file was judged when it was opened, so what is left are writes,
 * locks and the standard streams, which belong to each launch. */
#pragma once

#include "observer/load.h"

int judge_read(Load *load, Thread *thread);
int judge_write(Load *load, Thread *thread);
int judge_look_at_fd(Load *load, Thread *thread);
int judge_poll(Load *load, Thread *thread);
int judge_select(Load *load, Thread *thread);
int judge_copy_fd(Load *load, Thread *thread);
int judge_fcntl(Load *load, Thread *thread);
int judge_ioctl(Load *load, Thread *thread);
int judge_map(Load *load, Thread *thread);

/* Refuses the call, and names the file that its descriptor refers to. */
int refuse_with_fd(Load *load, const Thread *thread, const char *action);
