/* The files of /proc and /sys, which cannot be watched. Those of the process stand for its attributes. Those
 * of the machine are like the clock: twins show what a load keeps of them. */
#pragma once

#include "observer/load.h"

bool is_kernel_file(const char *path);
/* Whether it is in the thread's or the zygote's own folder of /proc. */
bool is_own_kernel_file(const Load *load, const Thread *thread, const char *path);

/* Judges a look at such a file. With `opens`, its content is about to be read. */
int judge_kernel_file(Load *load, const Thread *thread, const char *path, bool opens);
