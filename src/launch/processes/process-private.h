/* What process.c shares with the other files about a Process. No other file includes it. */
#pragma once

#include <assert.h>

#include "launch/processes/leftovers.h"
#include "launch/processes/process-steps.h"

struct Process {
    ProcessEntry entry;
    ProcessTable *table;
    const ProcessTableOptions *options;
    ProcessInfo info;
    int pidfd;
    Cgroup *cgroup;
    Charge charge;

    ProcessParent *parent;
    List sibling_link;
    ProcessStarter *starter;

    bool has_file;
    List watchers;
    sd_event_source *timer;
    sd_event_source *end_source; /* on the pidfd, until the end is reported */
    Expectation report;
    bool has_exited; /* it only waits for what it has left running */
    LeftoverWait *leftovers;
    ProcessExit exit;
};
static_assert(offsetof(Process, entry) == 0, "the table converts between the two");

/* The new process is in the table. */
Process *process_allocate(ProcessTable *table);
/* Kills what is left in its cgroup. No watcher is told. */
void process_free(Process *process);

int process_write_file(Process *process);
void process_remove_file(Process *process);
/* Takes ownership of `pidfd`. */
int process_set_pid(Process *process, pid_t pid, int pidfd);
/* Also starts the timer for its deadline. */
int process_list_as_program(Process *process);
LeftoverScope process_leftover_scope(const Process *process);

/* From now on, the watchdog notices if the process ends and its parent does not report that. */
void process_expect_report(Process *process);
/* Frees the process once all that it has left running is gone, and kills that at its deadline. */
int process_await_leftovers(Process *process);
/* Ends it as lost from the event loop, unless its end has been reported by then. */
int process_lose_at(Process *process, uint64_t deadline);
