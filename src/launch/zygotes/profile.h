/* The settings that a process reads once at start-up, which a fork therefore cannot change. A zygote serves a
 * launch only if their profiles agree on the settings that every start-up reads, and on all else that this
 * preload has looked at: its traits. A launch's profile is called a wish. */
#pragma once

#include <sys/types.h>

#include "config/definition.h"
#include "launch/zygotes/enclosure.h"
#include "protocol/control.h"

typedef struct Profile {
    uint32_t owner;      /* whose quota and cgroup */
    bool shared;         /* see PlanRole */
    Identity identity;   /* that the program runs as, and the zygote too unless it is shared */
    Enclosure enclosure; /* likewise */
    Context context;     /* what the zygote starts with, where the preload does not look at it */
    Context effective;   /* what the program has, and the preload must see */
    char *program, *abi;
    char **options;     /* the interpreter's */
    char *program_name; /* see RuntimeCommand */
    char **environment;
    char *cwd;
    bool on_terminal;
} Profile;

extern const Field profile_fields[];

/* The user that a zygote of this profile belongs to. A shared one is root's. */
static inline uid_t profile_uid(const Profile *profile) {
    return profile->shared ? 0 : profile->identity.uid;
}

/* Returns -ENOTSUP if the environment has a setting that takes effect only in a process of its own. */
int profile_check_environment(char *const *environment, const Runtime *runtime, Error *error);

/* Whether root's launches are to fork from a shared zygote. */
bool definition_serves_many(const Definition *definition);
/* Returns the same wish for a shared zygote. It borrows what `wish` has. */
Profile profile_for_sharing(const Profile *wish, const Context *keeper_context);

/* Whether a shared zygote would have to take something from the user to fit the wish, or would show the
 * preload the wrong ids. `why` may be NULL. */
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
