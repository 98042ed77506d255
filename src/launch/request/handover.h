/* Gets a spare for a launch that is decided, and hands it the plan. For as long as none of the program has
 * run, it tries another spare, or falls back to exec. */
#pragma once

#include "launch/request/spec.h"
#include "launch/zygotes/zygote-set.h"

typedef struct Handover Handover;

/* One of these is called, perhaps from within handover_start(). It may free the handover. */
typedef struct HandoverHandler {
    /* The process runs. Until handover_finish() it is still the handover's. */
    void (*entered)(void *userdata, Process *process);
    void (*failed)(void *userdata, int code, const Error *error);
    /* In place of `entered`, for only_preload. `waited` tells that the zygote was not ready beforehand. */
    void (*preloaded)(void *userdata, Process *zygote, bool waited);
} HandoverHandler;

/* The handover clears spec->match.forks when it falls back. */
Handover *handover_new(LaunchSpec *spec, ZygoteSet *zygotes, const KeeperInfo *keeper,
                       const ProcessTable *table, const Configuration *configuration,
                       const HandoverHandler *handler, void *userdata);
/* Kills the process, if there is one. No callback follows. Accepts NULL and returns NULL. */
Handover *handover_free(Handover *handover);
/* The same, but a program that is under way is left to the next zygoted. */
Handover *handover_abandon(Handover *handover);

void handover_start(Handover *handover);

/* Counts the launch, fills in the report except for `pid` and `notes`, and gives up the process. */
Process *handover_finish(Handover *handover, RunStarted *report);

/* It waits for a zygote to load, which has a timeout of its own. */
bool handover_awaits_load(const Handover *handover);
/* The program may have started already, so it is too late to report that it has not. */
bool handover_is_entering(const Handover *handover);
/* For a timeout: kills the zygote, if it is one that fails to deliver a spare. */
void handover_kill_zygote(Handover *handover);
