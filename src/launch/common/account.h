/* Users and groups by name. NSS can block, so these are for a worker's thread. */
#pragma once

#include <sys/types.h>

#include "config/sandbox.h"
#include "protocol/target.h"

/* What User=, Group= and SupplementaryGroups= make of the caller's identity. `ret` starts zeroed, and needs
 * record_done() even after a failure. */
int account_resolve(const Identity *caller, const Sandbox *sandbox, Identity *ret, Error *error);

/* Appends those of the groups that exist. */
int account_add_existing_groups(char *const *names, char ***groups, Error *error);

/* Appends the name of each group, the primary one first. One without a name is given by its number. */
int account_name_groups(const Identity *identity, char ***names);

/* Adds PATH, LANG, HOME, USER, LOGNAME and SHELL, where the environment lacks them. */
int account_fill_environment(uid_t uid, char ***environment);
#define DEFAULT_PATH "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"

/* target_resolve(), with that identity's access to files rather than ours. */
int account_find_target(const Identity *identity, Target *target, char *const *argv, char *const *envp,
                        const char *cwd, Error *error);
