/* Keeps a confined process from using a launch as a way out. */
#pragma once

#include "launch/common/caller.h"
#include "launch/request/caller-check.h"
#include "launch/zygotes/keeper.h"

/* A check that passes fills in the rest of `caller`, which must outlive it. It also shows that the caller is
 * by then still the process that connected, with the same uid. */
int confinement_check_caller(Caller *caller, const KeeperInfo *keeper, const ProcessTable *table,
                             CallerCheckCallback checked, void *userdata, CallerCheck **ret, Error *error);

/* Reads the limits that the caller's cgroup has and a launch would not. Fails as "Confined" if they cannot be
 * enforced. `cgroups` may be NULL. */
int confinement_read_bounds(const Caller *caller, const KeeperInfo *keeper, const CgroupTree *cgroups,
                            CgroupBounds *ret, Error *error);

/* Whether the caller is one of the service's own programs. True in case of doubt. */
bool confinement_covers(const Caller *caller, const KeeperInfo *keeper, const CgroupTree *cgroups);
