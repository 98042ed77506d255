/* Where a detached program's output goes: to the journal, or else to our own log. An output of
 * the second kind frees itself when the last writer has closed its end. */
#pragma once

#include <systemd/sd-event.h>

#include "base/list.h"
#include "launch/common/quota.h"

/* Returns a stream to journald. This may block, so it is for a worker's thread. */
int output_open_journal(const char *name);

/* Returns a descriptor for a program of the user `uid`, whose lines are logged under `name`, and adds the
 * output to the list. */
int output_open(sd_event *event, List *outputs, const char *name, uid_t uid, Charge *charge);
/* Logs what is left in each, and frees it. */
void outputs_done(List *outputs);
