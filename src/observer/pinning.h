/* Keeps the zygote's first thread and the observer on one CPU. They take turns at each system call, and
 * waking another CPU each time would double the time of a load, above all in a virtual machine.
 *
 * The load must not be able to tell. So the thread has its own affinity back during each call that would show
 * that or hand it on. */
#pragma once

#include <sched.h>

#include "observer/load.h"

/* Starts zeroed. */
typedef struct Pinning {
    pid_t pid; /* 0 if there is no pinning */
    cpu_set_t original;
    bool is_pinned;
    unsigned n_calls; /* that are under way and need the original */
} Pinning;

void pinning_start(Pinning *pinning, pid_t pid);
/* For a call that has been judged. It fails, as pinning_end() does, if the affinity cannot be given back. */
int pinning_on_entry(Pinning *pinning, Load *load, Thread *thread);
void pinning_on_exit(Pinning *pinning, Thread *thread);
int pinning_end(Pinning *pinning, Load *load);
