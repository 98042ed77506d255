/* Keeps a confined process from using a launch as a way out. */
#pragma once

#include "launch/common/caller.h"
#include "launch/zygotes/keeper.h"

/* Fails, with the error name "Confined", for a caller that this service confined, or that sees another part
 * of the machine than the keeper does. `cgroups` may be NULL. */
int confinement_check_caller(const Caller *caller, const KeeperInfo *keeper, const CgroupTree *cgroups,
                             Error *error);
