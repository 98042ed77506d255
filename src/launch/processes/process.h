/* A process that was forked for zygoted, from the request for the fork to its end. It frees itself
 * then; others may hold a pointer until their watcher's `ended` returns. */
#pragma once

#include <sys/types.h>

#include "base/error.h"
#include "base/list.h"
#include "launch/processes/process-info.h"

typedef struct Process Process;

/* Embed it in the object that cares. list_remove(&watcher->link) stops the watch. */
typedef struct ProcessWatcher {
    /* The process is dead. So is all that it left running, unless its `end_usec` is set. The watch has ended.
     */
    void (*ended)(struct ProcessWatcher *watcher, const ProcessExit *exit);
    void (*stopped)(struct ProcessWatcher *watcher, int status); /* may be NULL */
    List link;
} ProcessWatcher;

void process_watch(Process *process, ProcessWatcher *watcher);

const ProcessInfo *process_info(const Process *process);
pid_t process_pid(const Process *process);
uint64_t process_serial(const Process *process);

/* Once `end_usec` is set, the object stands for what the program has left running, and signals go to all of
 * that. These return the first of its pids, and its names; or 0 and NULL. */
pid_t process_first_leftover(const Process *process);
char *process_name_leftovers(const Process *process);

/* Whether `pid` is the process itself, or one that it has started. Without cgroups, that goes by the session.
 */
bool process_includes(const Process *process, pid_t pid);

int process_signal(Process *process, int number, bool to_group);
/* Kills the process with its whole cgroup. `ended` follows from the event loop. */
void process_kill(Process *process);

/* -EOPNOTSUPP without cgroups. */
int process_set_frozen(Process *process, bool frozen);
/* Sets what it can, and fails with the first thing that it could not. A weight of 0 is left alone. */
int process_set_priority(Process *process, int oom_score_adjust, uint64_t cpu_weight, Error *error);
/* So far. Zero where it cannot be known. */
void process_usage(const Process *process, uint64_t *ret_cpu_usec, uint64_t *ret_memory_peak);
