/* The activity manager: carries out what the model (model/model.h) decides, and tells the model
 * what happens. It owns the model and the other objects of this folder, and connects them. They change the
 * model and call a handler; only the manager commits.
 *
 * Each change goes the same way: set the model's clock, give it a request or an event, and commit. The commit
 * saves the state before it acts on it, so whenever zygoted is killed, the next one finds a state that is at
 * least as new as anything an app has been told. */
#pragma once

#include "activity/waiter.h"
#include "launch/launcher.h"

typedef struct Manager Manager;

/* Whatever the members point to must outlive the manager. */
typedef struct ManagerOptions {
    const ActivitySettings *settings; /* copied again whenever the launcher has reloaded */
    char *const *config_folders;      /* most important first; NULL for no apps at all */
    const char *runtime_folder, *state_folder;
    const char *userdb_folder; /* or NULL, to give the apps' uids no names */
    bool persistent;           /* the launcher's programs outlive this zygoted, and so do apps */
} ManagerOptions;

/* Before the launcher is ready. */
int manager_new(sd_event *event, Launcher *launcher, const ManagerOptions *options, Manager **ret,
                Error *error);
/* Every waiter must have been cancelled, and every observer removed. */
Manager *manager_free(Manager *manager);

/* Embed it. No callback may call into the manager. list_remove(&observer->link) ends the observation. */
typedef struct ManagerObserver {
    void (*activity_changed)(struct ManagerObserver *observer, const Change *change);
    /* Its state or rank, or whether it is frozen. */
    void (*process_changed)(struct ManagerObserver *observer, const AppProcess *process);
    void (*process_exited)(struct ManagerObserver *observer, const Exit *exit);
    List link;
} ManagerObserver;

void manager_observe(Manager *manager, ManagerObserver *observer);

/* For reading. Its clock is set to the present. */
const Model *manager_model(Manager *manager);

/* Puts a request to the model, and commits. The waiter may be answered before this returns, also with the
 * request's own failure. Takes request->fd. */
void manager_ask(Manager *manager, RequestFunction function, Request *request, Waiter *waiter);
/* The same for model_start_process(). Takes `overrides`; see override-table.h. */
void manager_start_process(Manager *manager, Request *request, LaunchRequest *overrides, Waiter *waiter);
/* The same for the data of an app, through its agent if it has one. */
void manager_back_up(Manager *manager, Request *request, Waiter *waiter);
void manager_restore(Manager *manager, Request *request, Waiter *waiter);

/* As if the kernel had reported a shortage of memory. */
void manager_relieve_pressure(Manager *manager);

/* The app's process that `pid` is, or was started by; or NULL. */
const AppProcess *manager_find_pid(const Manager *manager, pid_t pid);
/* Its Exit rows are the history, oldest first. */
const State *manager_history(const Manager *manager);
/* `usage` is the app's row, if it has one yet. */
uint64_t manager_foreground_usec(const Manager *manager, const App *app, const Usage *usage);
const char *manager_apps_folder(const Manager *manager);
