/* The table of all processes, and the steps by which one becomes a running program. Only the launch path
 * needs these; process.h has what others may do with a process.
 *
 *     process_new() -> process_identify() -> process_assign() -> process_set_running()
 *
 * Until the last step a process is in the hands of a ProcessStarter. The table does not know who forks: a
 * ProcessParent stands for that, and reports how its children end. */
#pragma once

#include "cgroup/cgroup.h"
#include "launch/common/quota.h"
#include "launch/processes/process.h"
#include "protocol/control.h"

typedef struct ProcessTable ProcessTable;

/* About programs, which excludes spares and zygotes. */
typedef struct ProcessTableHandler {
    void (*started)(void *userdata, Process *process);
    void (*changed)(void *userdata, Process *process); /* frozen or thawed */
    void (*ended)(void *userdata, Process *process, const ProcessExit *exit);
    void (*leftovers_killed)(void *userdata, Process *process, const char *description);
} ProcessTableHandler;

/* `file_folder` is where programs are noted for the next zygoted, or NULL. */
ProcessTable *process_table_new(sd_event *event, const char *file_folder, const Settings *settings,
                                Quotas *quotas, const ProcessTableHandler *handler, void *userdata);
/* Programs that have a file live on; all other processes are killed. No process may have a starter left. */
ProcessTable *process_table_free(ProcessTable *table);

sd_event *process_table_event(const ProcessTable *table);
/* Takes the tree in which new processes get their groups. */
void process_table_use_cgroups(ProcessTable *table, CgroupTree *cgroups);
/* NULL without cgroups. */
CgroupTree *process_table_cgroups(const ProcessTable *table);

/* Before any process is made or adopted: the process that inherits all orphans. */
void process_table_set_subreaper(ProcessTable *table, pid_t subreaper);
/* Takes over the programs of an earlier zygoted, which must descend from the subreaper. */
void process_table_adopt(ProcessTable *table);
/* For when nobody is left to report: kills every process, ends it as lost, and frees the cgroup tree. */
void process_table_lose_all(ProcessTable *table);

/* Whether a program runs as this user, or is about to. */
bool process_table_has_program_of(const ProcessTable *table, uid_t uid);

/* Appends, as pid_t, the subreaper's living descendants that are neither zygotes nor spares. */
void process_table_list_busy(const ProcessTable *table, Buffer *pids);

/* These see running programs only. The oldest comes first; start with NULL. */
Process *process_table_next(ProcessTable *table, Process *previous);
Process *process_table_find_serial(ProcessTable *table, uint64_t serial);
Process *process_table_find_pid(ProcessTable *table, pid_t pid);

/* Embed it in the object that stands for a process that forks. */
typedef struct ProcessParent {
    void (*child_started)(struct ProcessParent *parent, uid_t owner);
    void (*program_ended)(struct ProcessParent *parent, uid_t owner);
    void (*child_freed)(struct ProcessParent *parent);
    pid_t pid;
    bool is_subreaper; /* it inherits every other parent's children */
    List children;
} ProcessParent;

/* From now on the subreaper reports on these children. */
void process_parent_disown(ProcessParent *parent);
/* Counts the children that run something, or are about to. */
unsigned process_parent_count_busy(const ProcessParent *parent);
/* Acts on a parent's report that a child has stopped or ended. Returns -EBADMSG if that is false. */
int process_table_take_report(ProcessTable *table, const ProcessParent *reporter, const ChildReport *report);

/* Embed it in the object that talks to a process until that runs its program. */
typedef struct ProcessStarter {
    /* The process is in its cgroup, unless `result` is negative. */
    void (*joined)(struct ProcessStarter *starter, int result);
    /* Handles what the process has sent and has not been read yet. */
    void (*catch_up)(struct ProcessStarter *starter);
    /* The process has ended. This must call process_set_running() or process_discard(). */
    void (*conclude)(struct ProcessStarter *starter);
} ProcessStarter;

/* For a fork that `parent` is about to make, in the cgroup and the quota of `owner`. */
Process *process_new(ProcessTable *table, ProcessParent *parent, uid_t owner, ProcessStarter *starter);
/* Checks that `pid` is a new child of the parent, and moves it into a cgroup. On success `joined` follows,
 * from within this call if there are no cgroups. */
int process_identify(Process *process, pid_t pid);
/* Returns 1 if it is being moved below the ceiling of `uid`, in which case `joined` follows again. */
int process_move_to_user(Process *process, uid_t uid);
/* It has been told what to run. */
void process_assign(Process *process);
/* Calls `entered`, and then tells the parent. The starter is not used again. */
void process_set_running(Process *process, void (*entered)(void *userdata), void *userdata);
/* Kills it without logging its end. The starter is not used again, and the pointer must not be. */
void process_discard(Process *process);
/* Leaves a program that has a file to the next zygoted, and discards any other process. */
void process_abandon(Process *process);

/* Has the starter, if there still is one, handle what the process has sent. */
void process_catch_up(Process *process);
bool process_has_starter(const Process *process);
/* NULL once that is gone. */
ProcessParent *process_parent(const Process *process);

/* Counts it against its owner's ProcessesMax=. */
int process_charge(Process *process, Error *error);
/* Without a cgroup this does nothing; cgroup_tree_check() tells beforehand. */
int process_limit(Process *process, const CgroupLimits *limits, const CgroupBounds *bounds, Error *error);
/* Lists it as a program and writes its file, which must happen before the program can start. The serial,
 * the pid, the owner, the cgroup and the start ticks are the table's; the rest is copied from `program`. */
int process_register(Process *process, const ProcessInfo *program, Error *error);
/* Logs that the program has started, and tells the table's handler. */
void process_announce(Process *process, const RunStarted *report);
