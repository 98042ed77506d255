/* The kinds of zygote that may fork a launch. */
#pragma once

#include "launch/request/spec.h"
#include "launch/zygotes/keeper.h"

/* The profiles borrow from the spec. */
typedef struct Wishes {
    Profile own, shared;
    char *storage;
    const Profile *first, *second; /* `second` may be NULL */
} Wishes;

/* Fails if no zygote may. `first` is set even then, for the claim on a spare of the keeper. `wishes` starts
 * zeroed, and needs wishes_done() in either case. */
int wishes_choose(Wishes *wishes, const LaunchSpec *spec, const KeeperInfo *keeper,
                  const Configuration *configuration, Error *reason);
void wishes_done(Wishes *wishes);
