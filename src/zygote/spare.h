/* A spare's life: tell zygoted its pid, get ready, wait for a plan, specialize. Whatever fails is reported on
 * its socket, and ends the process. */
#pragma once

#include "protocol/control.h"
#include "zygote/hooks.h"

/* Returns once child->plan and its descriptors are there. The caller has set the first part of
 * child->specialization. */
void spare_await_plan(Child *child, const RuntimeHooks *runtime);

/* Returns once every step is done and zygoted knows. The socket is still open. */
void spare_specialize(Child *child, const RuntimeHooks *runtime);

_Noreturn void spare_fail(Child *child, const char *step, int code, const Error *error);
void spare_report_failure(int channel, const SpareFailure *failure);
