/* Starts programs: owns the definitions, the zygotes and their spares, and the processes that came of them.
 * This is all that the servers (run socket, wire socket, bus) and the activity manager see of the launch
 * path. */
#pragma once

#include <systemd/sd-event.h>

#include "launch/common/quota.h"
#include "launch/request/authority.h"
#include "launch/request/caller-check.h"
#include "launch/request/launch-handler.h"
#include "launch/request/request.h"
#include "launch/zygotes/zygote-info.h"

typedef struct Launcher Launcher;

/* Whatever the members point to must outlive the launcher. */
typedef struct LauncherOptions {
    char **config_folders; /* most important first */
    const char *vendor_folder, *state_folder, *libexec_folder;
    const char *record_folder; /* where running programs are noted for the next zygoted; or NULL */
    bool has_journal;          /* for the output of detached programs */
    gid_t access_group;        /* whose members may launch */
    Authority *authority;
    /* Returns a socket that is connected to the keeper. */
    int (*connect_keeper)(void *userdata, Error *error);
    void *userdata;
} LauncherOptions;

int launcher_new(sd_event *event, const LauncherOptions *options, Launcher **ret, Error *error);
/* For a zygoted that stops: tells the handler of each launch now whether it has started. */
void launcher_leave(Launcher *launcher);
/* Every launch must have been cancelled. Programs live on if there is a record folder, and are killed if not.
 */
Launcher *launcher_free(Launcher *launcher);

/* Reads the files again, which also happens by itself when they change. What is wrong with them is logged. */
int launcher_reload(Launcher *launcher);
/* What is wrong with the files now, each with file and line. */
char *const *launcher_problems(Launcher *launcher);
/* See configuration_censor(). */
void launcher_censor(const Launcher *launcher, uid_t viewer, char *text);
/* For an observer's `reloaded`, about files of its own. It is logged, and listed until the next reload. */
void launcher_add_problem(Launcher *launcher, int code, const char *problem);
/* Reloads now if a file has changed. */
int launcher_refresh(Launcher *launcher);
const Settings *launcher_settings(const Launcher *launcher);
const LauncherOptions *launcher_options(const Launcher *launcher);
Quotas *launcher_quotas(const Launcher *launcher);

/* Any callback may be NULL. list_remove(&observer->link) ends the observation. */
typedef struct LauncherObserver {
    /* The keeper has answered for the first time, and the programs of an earlier zygoted are taken over. */
    void (*ready)(struct LauncherObserver *observer);
    void (*keeper_lost)(struct LauncherObserver *observer);
    void (*reloaded)(struct LauncherObserver *observer);
    void (*started)(struct LauncherObserver *observer, Process *process);
    void (*changed)(struct LauncherObserver *observer, Process *process); /* frozen or thawed */
    void (*ended)(struct LauncherObserver *observer, Process *process, const ProcessExit *exit);
    void (*leftovers_killed)(struct LauncherObserver *observer, Process *process, const char *description);
    List link;
} LauncherObserver;

void launcher_observe(Launcher *launcher, LauncherObserver *observer);

/* Running programs, oldest first. Start with NULL. */
Process *launcher_next_process(Launcher *launcher, Process *previous);
Process *launcher_find_process(Launcher *launcher, uint64_t serial);
Process *launcher_find_pid(Launcher *launcher, pid_t pid);

/* Appends, as pid_t, the programs and all that they have started or left. */
void launcher_list_busy(const Launcher *launcher, Buffer *pids);

/* A viewer other than root sees only their own zygotes. */
int launcher_list_zygotes(Launcher *launcher, uid_t viewer, ZygoteVisitor visit, void *userdata);

/* Retires the zygotes of a definition, for all users. With `replace`, each is loaded again. */
int launcher_stop_zygotes(Launcher *launcher, const char *name, bool replace, Error *error);

/* Under memory pressure: drops the spares, and retires the zygotes that have no children. */
void launcher_shed(Launcher *launcher);

/* Whether forks are made ahead of time for this user's launches, as they are at first. */
int launcher_allow_spares(Launcher *launcher, uid_t owner, bool allowed);
/* Retires the zygotes that were started for a ChildZygote of this name. */
void launcher_retire_child(Launcher *launcher, const char *name);
/* Fails for a limit that cannot be enforced here. */
int launcher_check_limits(const Launcher *launcher, const CgroupLimits *limits, Error *error);

/* See confinement_check_caller(). */
int launcher_check_caller(Launcher *launcher, Caller *caller, CallerCheckCallback checked, void *userdata,
                          CallerCheck **ret, Error *error);

/* Whether the caller is a program that the service has confined, or may be one. */
bool launcher_has_confined(const Launcher *launcher, const Caller *caller);

/* Takes ownership of the request, even when it fails. */
int launch_start(Launcher *launcher, LaunchRequest *request, const LaunchHandler *handler, void *userdata,
                 Launch **ret, Error *error);
