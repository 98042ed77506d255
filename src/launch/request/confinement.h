/* Keeps a confined process from using a launch as a way out. */
#pragma once

#include "launch/common/caller.h"
#include "launch/zygotes/keeper.h"

/* Fails, with the error name "Confined", for a caller that this service confined, or that sees another part
 * of the machine than the keeper does. `cgroups` may be NULL. */
int confinement_check_caller(const Caller *caller, const KeeperInfo *keeper, const CgroupTree *cgroups,
                             Error *error);

/* Reads the limits that the caller's cgroup has and a launch would not. Fails in the same way if they cannot
 * be enforced. */
int confinement_read_bounds(const Caller *caller, const KeeperInfo *keeper, const CgroupTree *cgroups,
                            CgroupBounds *ret, Error *error);

/* Whether the caller is one of the service's own programs. True in case of doubt. */
bool confinement_covers(const Caller *caller, const KeeperInfo *keeper, const CgroupTree *cgroups);
