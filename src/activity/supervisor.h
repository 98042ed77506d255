/* Keeps a real process behind each of the model's AppProcess rows. It launches, ranks, freezes and ends them
 * as the rows say, and tells the model what becomes of them.
 *
 * The supervisor owns the launches that are under way, each process's channel and the notify socket. The
 * processes belong to the launcher, and the rows to the model. */
#pragma once

#include "activity/history.h"
#include "activity/override-table.h"
#include "activity/setup-queue.h"
#include "launch/launcher.h"

typedef struct Supervisor Supervisor;

/* Whatever the members point to must outlive the supervisor. */
typedef struct SupervisorOptions {
    sd_event *event;
    Launcher *launcher;
    Model *model;
    SetupQueue *setup;
    OverrideTable *overrides;
    History *history;
    const char *socket_folder;
    const char *private_folder; /* empty; each process has a tmpfs of its own there */
    bool persistent;            /* apps outlive this zygoted, so their sockets stay */

    /* A process has ended, and the model is about to be told. This may change the model, but not commit. */
    void (*ending)(void *userdata);
    /* Something has happened to a process, and the model knows. Called from the event loop only. */
    void (*changed)(void *userdata);
    /* A new state or rank has been applied, or the process was frozen or thawed. */
    void (*applied)(void *userdata, const AppProcess *row);
    void *userdata;
} SupervisorOptions;

/* Returns NULL if out of memory. */
Supervisor *supervisor_new(const SupervisorOptions *options);
/* Leaves the processes and the rows as they are. */
Supervisor *supervisor_free(Supervisor *supervisor);

/* Matches the launcher's programs with the rows that the previous zygoted left. A program of an app that has
 * no row is killed, and a row that has no program is ended. */
void supervisor_adopt(Supervisor *supervisor);
/* For a program that is found to have ended before supervisor_adopt(). Does nothing if it has no row. */
void supervisor_adopt_ended(Supervisor *supervisor, const Process *process, const ProcessExit *exit);

/* The first half of a commit, before the state is saved: begins launches, and counts foreground time.
 * Returns true if it has changed the model, which must then settle before this is called again. */
bool supervisor_settle(Supervisor *supervisor);
/* The second half, after the state is saved: sets priorities, sends signals and commands. */
void supervisor_apply(Supervisor *supervisor);

/* The process that `pid` is, or was started by; or NULL. */
const AppProcess *supervisor_find_pid(const Supervisor *supervisor, pid_t pid);
/* The CPU time of the app's processes that are in front now, which the history does not have yet. */
uint64_t supervisor_foreground_usec(const Supervisor *supervisor, const App *app);
