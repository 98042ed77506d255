/* What a process fixes when it starts, and a fork therefore cannot change. A zygote serves a launch only if
 * their profiles agree on the settings that every start-up reads, and on all else that this preload has
 * looked at. */
#pragma once

#include "config/definition.h"
#include "protocol/control.h"

typedef struct Profile {
    uint32_t owner;  /* whose quota and cgroup */
    bool privileged; /* for root and for apps; else the zygote has `identity` and `context` */
    Identity identity;
    Context context;
    char *program, *abi;
    char **options; /* the interpreter's */
    char **environment;
    char *cwd;
    bool on_terminal;
} Profile;

extern const Field profile_fields[];

/* Returns -ENOTSUP if the environment has a setting that takes effect only in a process of its own. */
int profile_check_environment(char *const *environment, const Runtime *runtime, Error *error);

/* Makes the profile that a zygote is started with: `wish`, less all that `traits` do not call for. May add to
 * the traits. `ret` starts zeroed, and needs record_done() even after a failure. */
int profile_narrow(const Profile *wish, const Definition *definition, Traits *traits, Profile *ret);

/* `why` may be NULL. */
bool profile_fits(const Profile *zygote, const Traits *traits, const Definition *definition,
                  const Profile *wish, Error *why);

int traits_merge(Traits *traits, const Traits *more);
