/* The activity manager's decisions: plain functions of the state and a clock, with no I/O.
 *
 * The daemon sets `now`, tells the model of one event or request, and calls model_settle(). That works out
 * what follows from the state as it then is, whichever way it came about, so it also carries on from a state
 * that was read back, or after a lack of memory. The daemon then reads in the tables what it is to do.
 *
 * The files of this folder share the tables of state.h and have no other state. Their events and requests are
 * the functions named model_*(). The rest, but for call_fail(), are for the files above them in this folder.
 */
#pragma once

#include "activity/model/app-lifecycle.h"
#include "activity/model/apps.h"
#include "activity/model/broadcasts.h"
#include "activity/model/calls.h"
#include "activity/model/delivery.h"
#include "activity/model/process-lifecycle.h"
#include "activity/model/processes.h"
#include "activity/model/ranks.h"
#include "activity/model/services.h"
#include "activity/model/tasks.h"
#include "activity/model/teardown.h"

void model_settle(Model *model);
