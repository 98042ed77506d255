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

void handover_start(Handover *handover);

/* Counts the launch, fills in the report except for `pid` and `notes`, and gives up the process. */
Process *handover_finish(Handover *handover, RunStarted *report);

/* `entered` has been called. The functions below are for the time before that. */
bool handover_is_done(const Handover *handover);
/* Returns true if none of the program has run. It then never will, and no callback follows. */
bool handover_recall(Handover *handover);
/* For one that is too late to recall: has the spare's outcome handled now. */
void handover_conclude(Handover *handover);
/* Gives up on the zygote or spare that it waits for, and tries once more: by exec if it may. The second time,
 * it fails with `error`. Does nothing during a load, or if the program may have started. */
void handover_time_out(Handover *handover, const Error *error);
