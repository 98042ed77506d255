/* Without a journal, a detached program's output is logged line by line under its name. An output frees
 * itself when the last writer has closed its pipe. */
#pragma once

#include <systemd/sd-event.h>

#include "base/list.h"
#include "launch/common/quota.h"

/* Returns a pipe whose lines are logged under `name`, and adds the output to the list. */
int output_open(sd_event *event, List *outputs, const char *name, Charge *charge);
/* Logs what is left in each, and frees it. */
void outputs_done(List *outputs);
