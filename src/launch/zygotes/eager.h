/* Starts the zygotes of definitions with Start=eager, for which there is no caller to go by. */
#pragma once

#include "base/worker.h"
#include "launch/zygotes/zygote-set.h"

/* Users and programs are looked up on the worker, which must be drained before the set or the keeper is
 * freed. */
void eager_zygotes_start(ZygoteSet *set, const Definitions *definitions, const KeeperInfo *keeper,
                         Worker *lookups);
