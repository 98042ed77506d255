/* What `zygote-run --explain` is told about a launch, besides whether it was forked. A line that cannot be
 * allocated is left out. */
#pragma once

#include "launch/common/configuration.h"
#include "launch/request/spec.h"
#include "launch/zygotes/keeper.h"

/* How the program's context differs from the caller's. */
char **explanation_notes(const LaunchSpec *spec, const KeeperInfo *keeper);

/* Fills in `confinement` and `refusable`. */
void explanation_of_sandbox(const LaunchSpec *spec, const Configuration *configuration, RunStarted *report);
