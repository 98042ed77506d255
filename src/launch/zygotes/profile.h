/* The settings that a process reads once at start-up, which a fork therefore cannot change. A zygote serves a
 * launch only if their profiles agree on the settings that every start-up reads, and on all else that this
 * preload has looked at: its traits. A launch's profile is called a wish. */
#pragma once

#include <sys/types.h>

#include "config/definition.h"
#include "protocol/control.h"

typedef struct Profile {
    uint32_t owner;        /* whose quota and cgroup */
    bool privileged;       /* it keeps the keeper's ids and capabilities */
    bool guarded;          /* see NOTES_GUARDED */
    Identity identity;     /* that the program runs as, and without privilege the zygote too */
    uint32_t other_groups; /* with privilege: ATTRIBUTE_GROUP and ATTRIBUTE_GROUPS, where not the keeper's */
    Context context;       /* what the zygote starts with, where the preload does not look at it */
    Context effective;     /* what the program has, and the preload must see */
    char *program, *abi;
    char **options;     /* the interpreter's */
    char *program_name; /* see RuntimeCommand */
    char **environment;
    char *cwd;
    bool on_terminal;
} Profile;

extern const Field profile_fields[];

/* The user that a zygote of this profile runs as. */
static inline uid_t profile_uid(const Profile *profile) {
    return profile->privileged ? 0 : profile->identity.uid;
}

/* While a zygote loads, any process of its uid can reach into it and switch off its guard. If that uid's
 * programs are confined on root's behalf, none may run meanwhile. Uid 0 is no boundary in any case. */
static inline bool profile_must_load_alone(const Profile *profile) {
    return profile->guarded && profile_uid(profile) != 0;
}

/* Returns -ENOTSUP if the environment has a setting that takes effect only in a process of its own. */
int profile_check_environment(char *const *environment, const Runtime *runtime, Error *error);

/* Returns the same wish for a privileged zygote. It borrows what `wish` has. */
Profile profile_with_privilege(const Profile *wish, const Identity *keeper, const Context *keeper_context);

/* Whether the wish is for a privileged zygote, and for other ids than that has. */
bool profile_depends_on_user(const Profile *wish);
/* Whether a privileged zygote would have to take something from another user to fit the wish, or would show
 * the preload the wrong ids. `why` may be NULL. */
bool profile_needs_own_user(const Profile *wish, const Definition *definition, const Traits *traits,
                            Error *why);

/* Makes the profile that a zygote is started with: `wish`, less all that `traits` do not call for. May add to
 * the traits. `ret` starts zeroed, and needs record_done() even after a failure. */
int profile_narrow(const Profile *wish, const Definition *definition, Traits *traits, Profile *ret);

/* `why` may be NULL. */
bool profile_fits(const Profile *zygote, const Traits *traits, const Definition *definition,
                  const Profile *wish, Error *why);

/* Returns what keeps any zygote with these traits from serving the wish, or NULL. */
const char *profile_find_obstacle(const Profile *wish, const Traits *traits);

int traits_merge(Traits *traits, const Traits *more);
