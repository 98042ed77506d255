/* The steps by which a process becomes a running program, and the reports that end it. Only the launch path
 * needs these; process.h has what others may do with a process.
 *
 *     process_new() -> process_identify() -> process_assign() -> process_set_running()
 *
 * Until the last step a process is in the hands of a ProcessStarter. A process does not know who forks it: a
 * ProcessParent stands for that, and reports how its children end. */
#pragma once

#include "launch/processes/process-table.h"
#include "launch/processes/process.h"
#include "protocol/control.h"

/* Takes over the programs of an earlier zygoted, which must descend from the table's subreaper. Kills
 * whatever else is in the cgroups that it has left. */
void process_adopt_all(ProcessTable *table);
/* Thaws and continues the keeper, zygotes and spares, if they are frozen or stopped. Programs are left alone.
 */
void process_rouse_all(ProcessTable *table);
/* For when nobody is left to report: kills every process, and ends it as lost. */
void process_lose_all(ProcessTable *table);
/* Empties the table, which may be NULL. Programs that have a file keep running; all other processes are
 * killed. No process may have a starter left. */
void process_release_all(ProcessTable *table);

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
int process_parent_report(const ProcessParent *reporter, ProcessTable *table, const ChildReport *report);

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
