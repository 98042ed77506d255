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

/* From now on, cancelling a launch leaves a program that is under way to the next zygoted. */
void launches_leave(Launches *launches);
bool launches_await_keeper(const Launches *launches);
/* Lets those go on that wait for the keeper, or fails them if `error` is not NULL. */
void launches_resume(Launches *launches, const Error *error);

/* Takes ownership of the request, even when it fails. */
int launches_add(Launches *launches, LaunchRequest *request, const LaunchHandler *handler, void *userdata,
                 Launch **ret, Error *error);
