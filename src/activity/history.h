/* How processes ended, and each app's CPU time in the foreground: what is kept across reboots.
 *
 * The history owns the file, the thread that writes it, and a copy of each exit. The model's Exit rows are
 * those that may not be on the disk yet, and the history removes them once they are. It also keeps the counts
 * in the model's Usage rows. */
#pragma once

#include <systemd/sd-event.h>

#include "activity/model/model.h"
#include "launch/processes/process.h"

typedef struct History History;

/* Reads the file in `folder`. The model must hold what the previous zygoted left, and it and `folder` must
 * outlive the history. */
int history_new(sd_event *event, Model *model, const char *folder, History **ret);
/* Waits until all is written. */
History *history_free(History *history);

/* Its Exit rows are the history, oldest first. */
const State *history_exits(const History *history);

/* Copies and logs the model's new Exit rows, and passes each to `added`. Returns whether
 * there were any, in which case history_write() is due. */
bool history_collect(History *history, void (*added)(void *userdata, const Exit *exit), void *userdata);
/* Starts to write the file, or does so shortly if it has just been written. */
void history_write(History *history);

/* These are written within a minute. The first two are for a program that belongs to no app. */
void history_add_program(History *history, const ProcessInfo *info, const ProcessExit *ending);
void history_add_leftovers(History *history, const ProcessInfo *info, const char *description);
void history_add_usage(History *history, const char *app, uint64_t usec);

/* Fills in all but the names. The caller frees the description. */
Exit exit_from_process(const ProcessExit *ending);
