/* Finds processes by pid and by serial, and holds what they all share. The table owns the cgroup tree. It
 * does not own the processes: each adds and removes its own entry. */
#pragma once

#include "base/list.h"
#include "cgroup/cgroup.h"
#include "launch/common/quota.h"
#include "launch/processes/process-info.h"
#include "launch/processes/watchdog.h"

typedef struct Process Process;
typedef struct ProcessTable ProcessTable;

/* About programs, which excludes spares and zygotes. */
typedef struct ProcessTableHandler {
    void (*started)(void *userdata, Process *process);
    void (*changed)(void *userdata, Process *process); /* frozen or thawed */
    void (*ended)(void *userdata, Process *process, const ProcessExit *exit);
    void (*leftovers_killed)(void *userdata, Process *process, const char *description);
} ProcessTableHandler;

/* Whatever the members point to must outlive the table. */
typedef struct ProcessTableOptions {
    sd_event *event;
    const char *file_folder; /* where programs are noted for the next zygoted, or NULL */
    const Settings *settings;
    Quotas *quotas;
    const ProcessTableHandler *handler;
    void *userdata;
    Watchdog *watchdog;
} ProcessTableOptions;

ProcessTable *process_table_new(const ProcessTableOptions *options);
/* The table must be empty. */
ProcessTable *process_table_free(ProcessTable *table);
const ProcessTableOptions *process_table_options(const ProcessTable *table);

/* Takes ownership of the tree in which new processes get their groups, and frees the previous one. The table
 * must be empty if it has one. */
void process_table_use_cgroups(ProcessTable *table, CgroupTree *cgroups);
/* NULL without cgroups. */
CgroupTree *process_table_cgroups(const ProcessTable *table);

/* The process that inherits all orphans, or 0 while there is none. Set it before any process is created or
 * adopted. */
void process_table_set_subreaper(ProcessTable *table, pid_t subreaper);
pid_t process_table_subreaper(const ProcessTable *table);

/* Whether a program runs as this user, or is about to. */
bool process_table_has_program_of(const ProcessTable *table, uid_t uid);

/* Appends, as pid_t, the subreaper's living descendants that are neither zygotes nor spares. */
void process_table_list_busy(const ProcessTable *table, Buffer *pids);

/* These see running programs only. The oldest comes first; start with NULL. */
Process *process_table_next(ProcessTable *table, Process *previous);
Process *process_table_find_serial(ProcessTable *table, uint64_t serial);
Process *process_table_find_pid(ProcessTable *table, pid_t pid);

typedef enum ProcessState {
    PROCESS_IDLE,
    PROCESS_ASSIGNED,
    PROCESS_RUNNING,
    PROCESS_DISCARDED, /* killed before it ran anything */
} ProcessState;

/* What the table knows of a process. It is the first member of a Process, so one pointer serves for both. */
typedef struct ProcessEntry {
    const ProcessInfo *info;
    ProcessState state;
    bool is_program; /* else a spare or a zygote */
    List link;
} ProcessEntry;

void process_table_add(ProcessTable *table, ProcessEntry *entry);
void process_table_remove(ProcessTable *table, ProcessEntry *entry);

/* The entry replaces any other that has its pid. */
int process_table_add_pid(ProcessTable *table, ProcessEntry *entry);
void process_table_remove_pid(ProcessTable *table, const ProcessEntry *entry);

/* Returns a serial that has not been used since the machine booted. */
uint64_t process_table_new_serial(ProcessTable *table, uint64_t start_usec);
/* Lists the entry as a program, under its serial. */
int process_table_add_program(ProcessTable *table, ProcessEntry *entry);

/* These see every process. Spares and zygotes come first. */
Process *process_table_first(const ProcessTable *table);
Process *process_table_owner_of_pid(const ProcessTable *table, pid_t pid);
