/* The launcher's state, for the files of this folder. */
#pragma once

#include "base/hashmap.h"
#include "base/watch.h"
#include "base/worker.h"
#include "cgroup/cgroup.h"
#include "launch/launcher.h"
#include "protocol/control.h"
#include "seccomp/policy.h"

typedef struct Zygote Zygote;

struct Launcher {
    sd_event *event;
    LauncherOptions options;
    uid_t own_uid;
    Worker *lookups; /* for NSS, and for files that a caller names */
    List observers;

    Settings settings;
    Definitions definitions;
    Policies *policies;
    Watch *config_watch;
    sd_event_source *config_source, *reload_timer;
    int reload_result;
    bool watch_failed, leaving;
    char **problems;
    List misses;

    Zygote *keeper; /* NULL while there is no connection */
    KeeperHello keeper_hello;
    Context keeper_context; /* its limits and scheduling: what a program gets that has no caller */
    Identity keeper_identity;
    bool keeper_is_privileged, keeper_can_raise_limits, was_ready;
    CgroupTree *cgroups;  /* or NULL */
    List awaiting_keeper; /* of Launch */

    List zygotes;
    List programs, other_processes;
    Hashmap processes_by_pid, programs_by_serial;
    uint64_t last_serial;
    Hashmap quotas;
    Hashmap without_spares; /* a set of uids */
    List outputs;
};

#define LAUNCHER_NOTIFY(launcher, callback, ...)                                                             \
    LIST_FOREACH(LauncherObserver, observer, &(launcher)->observers, link)                                   \
        if (observer->callback)                                                                              \
    observer->callback(observer, ##__VA_ARGS__)

/* keeper.c. Connects if there is no connection. Gives 1 once the keeper has answered, and 0 until then. */
int keeper_ensure(Launcher *launcher, Error *error);
int keeper_on_hello(Launcher *launcher, Message *message);
/* Ends all that depended on it. */
void keeper_on_lost(Launcher *launcher);

/* launch.c. `error` is NULL if the keeper has answered. */
void launches_resume(Launcher *launcher, const Error *error);

/* reload.c */
void launcher_start_eager(Launcher *launcher);

/* listing.c */
void misses_count(Launcher *launcher, const Definition *definition);
void misses_done(Launcher *launcher);

/* output.c. Gives a pipe whose lines are logged under `name`. */
int output_open(Launcher *launcher, const char *name);
void outputs_done(Launcher *launcher);
