/* Who may launch what. A caller launches as itself, and no less confined than the files say; anything more
 * requires root or polkit authorization. These functions only decide what to ask for. */
#pragma once

#include "launch/request/spec.h"
#include "launch/zygotes/keeper.h"
#include "seccomp/policy.h"

/* Returns 1, and what for, if the caller needs ACTION_LAUNCH to launch at all. */
int authorize_needs_admission(const Caller *caller, gid_t access_group, Error *what);

/* Whether polkit would be asked to give the program authority that its caller lacks: other ids, capabilities
 * or an SELinux context. A caller can take over any other program of its own, with ptrace() say. */
bool authorize_is_elevation(const LaunchSpec *spec);

/* Returns 0 if the caller needs nothing beyond the actions whose bits are in `granted`. Else returns 1, the
 * next action to ask for, its bit, and what it is needed for. Fails for what nobody can allow. */
int authorize_next_action(const LaunchSpec *spec, const KeeperInfo *keeper, Policies *policies,
                          unsigned granted, const char **ret_action, unsigned *ret_bit, Error *what);

/* Appends what polkit is told about the launch, as KEY=VALUE. `what` is the need that was named above. */
int authorize_details(const LaunchSpec *spec, const char *what, char ***details);
/* The same, before an app is started with a peer's `overrides`. */
int authorize_details_of_app(const char *app, const LaunchRequest *overrides, char ***details);
