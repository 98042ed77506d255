/* Makes the plan for a program from the request, the sandbox keys and the caller's context. */
#pragma once

#include "launch/common/configuration.h"
#include "launch/request/spec.h"
#include "launch/zygotes/keeper.h"

/* Fails for a syscall policy or a limit that cannot be enforced. `cgroups` may be NULL. */
int program_check_sandbox(const Sandbox *sandbox, const Configuration *configuration,
                          const CgroupTree *cgroups, Error *error);

/* Sends the plan to a spare whose process is registered. See spare_send_plan(). */
int program_send_plan(const LaunchSpec *spec, const Configuration *configuration, Spare *spare,
                      const SpareHandler *handler, void *userdata, Error *error);
