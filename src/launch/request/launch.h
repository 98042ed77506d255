/* One launch in progress. It takes a request through the stages that decide what is launched, each of which
 * may have to wait, and then through the handover to a spare. */
#pragma once

#include "base/worker.h"
#include "launch/request/authority.h"
#include "launch/request/launch-handler.h"
#include "launch/request/request.h"
#include "launch/zygotes/zygote-set.h"

/* The launches under way, and what they share. */
typedef struct Launches Launches;

/* All of it must outlive the launches. */
typedef struct LaunchesOptions {
    Configuration *configuration;
    Quotas *quotas;
    ProcessTable *table;
    Keeper *keeper;
    ZygoteSet *zygotes;
    Worker *lookups; /* for NSS, and for files that a caller names */
    Authority *authority;
    gid_t access_group; /* whose members may launch */
    bool has_journal;   /* for the output of detached programs */
} LaunchesOptions;

Launches *launches_new(const LaunchesOptions *options);
/* Every launch must have been cancelled, and the worker drained. */
Launches *launches_free(Launches *launches);

/* Ends each launch now: as started if it is too late to recall, and else with -ERESTART. */
void launches_leave(Launches *launches);
/* For when the keeper has answered or ended: lets those go on that wait for it. */
void launches_resume(Launches *launches);

/* Takes ownership of the request, even when it fails. */
int launches_add(Launches *launches, LaunchRequest *request, const LaunchHandler *handler, void *userdata,
                 Launch **ret, Error *error);
