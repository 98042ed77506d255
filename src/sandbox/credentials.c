/* Ids and capabilities: giving them up, and proving that they are gone. */
#include <grp.h>
#include <linux/securebits.h>
#include <sys/fsuid.h>
#include <unistd.h>

#include "sandbox/authority.h"
#include "sandbox/steps.h"

/* Uid 0 gains nothing at execve(), for good. KEEP_CAPS stays unlocked: it grants nothing, and programs such
 * as ping give up if they cannot set it. */
#define SECUREBITS (SECBIT_NOROOT | SECBIT_NOROOT_LOCKED | SECBIT_NO_SETUID_FIXUP_LOCKED)

#define CAPABILITY_FOREACH(number, set)                                                                      \
    for (unsigned long number = 0; (number) < 64; (number)++)                                                \
        if (CAPABILITY(number) & (set))

/* For setns(). They count only in the zygote's user namespace. */
#define CAPABILITIES_TO_JOIN (CAPABILITY(CAP_SYS_ADMIN) | CAPABILITY(CAP_SYS_CHROOT))

static uint64_t kept_capabilities(const Specialization *s) {
    const Prepared *prepared = s->prepared;

    if (s->plan->role == PLAN_ROLE_SHARED_ZYGOTE)
        return prepared->capabilities.permitted & prepared->bounding_set;
    if (forks_join_namespaces(s))
        return CAPABILITIES_TO_JOIN | (prepared->is_warden ? CAPABILITY(CAP_NET_ADMIN) : 0);
    return s->plan->capabilities;
}

static int read_groups(Identity *identity) {
    int n_groups = getgroups(0, NULL);
    if (n_groups <= 0)
        return check(n_groups);

    _cleanup_free_ gid_t *groups = calloc((size_t)n_groups, sizeof(*groups));
    if (!groups)
        return -ENOMEM;
    if (getgroups(n_groups, groups) < 0)
        return negative_errno();
    identity->groups = TAKE_PTR(groups);
    identity->n_groups = (size_t)n_groups;
    identity_normalize(identity);
    return 0;
}

/* For a spare that cannot change its groups, the same access will do. */
static bool has_groups(const Specialization *s, const Identity *have) {
    const Identity *wanted = &s->plan->identity;
    Identity same_ids = { wanted->uid, wanted->gid, have->groups, have->n_groups };
    return s->prepared->privileged ? identity_equal(&same_ids, wanted)
                                   : identity_equivalent(&same_ids, wanted);
}

int read_bounding_set(uint64_t *ret) {
    uint64_t set = 0;
    CAPABILITY_FOREACH(number, UINT64_MAX) {
        int r = prctl(PR_CAPBSET_READ, number, 0, 0, 0);
        if (r < 0 && errno == EINVAL && number > 0)
            break;
        if (r < 0)
            return negative_errno();
        set |= r ? CAPABILITY(number) : 0;
    }
    *ret = set;
    return 0;
}

int prepare_credentials(Specialization *s, Error *error) {
    Prepared *prepared = s->prepared;
    prepared->identity.uid = geteuid();
    prepared->identity.gid = getegid();

    int r = read_groups(&prepared->identity);
    if (r >= 0 && !s->by_exec && !s->is_confined)
        r = capabilities_use(UINT64_MAX);
    if (r >= 0)
        r = capabilities_get(&prepared->capabilities);
    if (r >= 0)
        r = read_bounding_set(&prepared->bounding_set);
    if (r < 0)
        return error_set_errno(error, r, "cannot read the spare's groups and capabilities");

    prepared->privileged =
        !s->is_confined &&
        capabilities_allow(&prepared->capabilities,
                           CAPABILITY(CAP_SETUID) | CAPABILITY(CAP_SETGID) | CAPABILITY(CAP_SETPCAP));
    return 0;
}

/* Without CAP_SETPCAP the bounding set and the securebits stay, and no_new_privs alone bars the way back. */
static bool can_lock(const Specialization *s) {
    return capabilities_allow(&s->prepared->capabilities, CAPABILITY(CAP_SETPCAP));
}

int step_groups(Specialization *s, Error *error) {
    const Identity *identity = &s->plan->identity;
    Identity *own = &s->prepared->identity;

    if (has_groups(s, own))
        return 0;
    if (setgroups(identity->n_groups, identity->groups) == 0) {
        free(TAKE_PTR(own->groups));
        own->n_groups = 0;
        /* In a user namespace it will be too late to verify them. */
        int r = forks_join_namespaces(s) ? read_groups(own) : 0;
        return r < 0 ? error_set_errno(error, r, "cannot read the supplementary groups") : 0;
    }
    if (s->prepared->privileged)
        return error_set_errno(error, errno, "cannot set the supplementary groups");
    return decline(s,
                   error_set(error, EPERM,
                             "the launch has different groups from the service, which lacks the privilege to "
                             "change them; if the user's groups have changed, restart it"));
}

int step_gid(Specialization *s, Error *error) {
    gid_t gid = s->plan->identity.gid;
    if (setresgid(gid, gid, gid) < 0)
        return decline_if_unprivileged(s, error_set_errno(error, errno, "cannot change to gid %u", gid));
    return 0;
}

int step_bounding_set(Specialization *s, Error *error) {
    const Prepared *prepared = s->prepared;
    uint64_t held =
        prepared->in_user_namespace ? 0 : prepared->capabilities.permitted & prepared->bounding_set;

    CAPABILITY_FOREACH(number, s->plan->capabilities & ~held) {
        return decline_if_unprivileged(
            s, error_set(error, EPERM, "cannot grant capability %lu, which the service lacks", number));
    }
    /* What is inheritable can stay ambient without being in the bounding set. */
    Capabilities sets = prepared->capabilities;
    sets.inheritable = CAPABILITIES_TO_JOIN;
    int r = forks_join_namespaces(s) ? capabilities_set(&sets) : 0;
    if (r < 0)
        return error_set_errno(error, r, "cannot set the capabilities");

    CAPABILITY_FOREACH(number, can_lock(s) ? prepared->bounding_set & ~s->plan->capabilities : 0) {
        if (prctl(PR_CAPBSET_DROP, number, 0, 0, 0) < 0)
            return error_set_errno(error, errno, "cannot drop capability %lu from the bounding set", number);
    }
    return 0;
}

int step_securebits(Specialization *s, Error *error) {
    if (s->plan->role == PLAN_ROLE_SHARED_ZYGOTE)
        return prctl(PR_SET_KEEPCAPS, 1, 0, 0, 0) < 0
                   ? error_set_errno(error, errno, "cannot set the keep-capabilities flag")
                   : 0;

    unsigned long bits = SECUREBITS | (kept_capabilities(s) ? SECBIT_KEEP_CAPS : 0);
    if (can_lock(s) && prctl(PR_SET_SECUREBITS, bits, 0, 0, 0) < 0)
        return error_set_errno(error, errno, "cannot lock the securebits");
    return 0;
}

int step_uid(Specialization *s, Error *error) {
    uid_t uid = s->plan->identity.uid;
    if (uid == GUARD_UID && s->plan->role != PLAN_ROLE_SHARED_ZYGOTE)
        return error_set(error, EPERM, "uid %u is reserved for the service; choose another user", uid);
    if (setresuid(uid, uid, uid) < 0)
        return decline_if_unprivileged(s, error_set_errno(error, errno, "cannot change to uid %u", uid));
    return 0;
}

int step_capabilities(Specialization *s, Error *error) {
    uint64_t wanted = kept_capabilities(s);
    if (s->is_confined && s->prepared->capabilities.permitted == wanted)
        return 0;

    /* The kernel takes out of the ambient set whatever leaves these. */
    int r = capabilities_set(&(Capabilities){ wanted, wanted, wanted });
    if (r < 0)
        return error_set_errno(error, r, "cannot set the capabilities");

    CAPABILITY_FOREACH(number, wanted) {
        if (prctl(PR_CAP_AMBIENT, PR_CAP_AMBIENT_RAISE, number, 0, 0) < 0)
            return error_set_errno(error, errno, "cannot make capability %lu ambient", number);
    }
    if (wanted && prctl(PR_SET_KEEPCAPS, 0, 0, 0, 0) < 0)
        return error_set_errno(error, errno, "cannot clear the keep-capabilities flag");
    return 0;
}

int step_no_new_privs(Specialization *s, Error *error) {
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) < 0)
        return error_set_errno(error, errno, "cannot set no_new_privs");
    return 0;
}

static bool uids_hold(const Specialization *s) {
    uid_t uid = s->plan->identity.uid, real, effective, saved;
    if (getresuid(&real, &effective, &saved) < 0 || real != uid || effective != uid || saved != uid ||
        (uid_t)setfsuid((uid_t)-1) != uid)
        return false;
    return (s->plan->capabilities & CAPABILITY(CAP_SETUID)) || seteuid(uid == 0 ? GUARD_UID : 0) < 0;
}

static bool gids_hold(const Specialization *s) {
    gid_t gid = s->plan->identity.gid, real, effective, saved;
    if (getresgid(&real, &effective, &saved) < 0 || real != gid || effective != gid || saved != gid ||
        (gid_t)setfsgid((gid_t)-1) != gid)
        return false;
    return (s->plan->capabilities & CAPABILITY(CAP_SETGID)) || setegid(gid == 0 ? 1 : 0) < 0;
}

static bool groups_hold(const Specialization *s) {
    /* A user namespace shows them all as the overflow gid, and lets nobody change them. */
    if (s->prepared->in_user_namespace)
        return has_groups(s, &s->prepared->identity);

    Identity now = {};
    bool same = read_groups(&now) >= 0 && has_groups(s, &now);
    free(now.groups);
    return same;
}

static bool capabilities_hold(const Specialization *s) {
    uint64_t wanted = kept_capabilities(s), before = s->prepared->capabilities.permitted;
    Capabilities now;
    if (capabilities_get(&now) < 0 || now.effective != wanted || now.permitted != wanted ||
        now.inheritable != wanted)
        return false;
    return before == wanted || capabilities_set(&(Capabilities){ before, before, wanted }) < 0;
}

static bool bounding_set_holds(const Specialization *s) {
    uint64_t set;
    return !can_lock(s) || (read_bounding_set(&set) >= 0 && set == s->plan->capabilities);
}

static bool securebits_hold(const Specialization *s) {
    return !can_lock(s) || prctl(PR_GET_SECUREBITS, 0, 0, 0, 0) == SECUREBITS;
}

static bool no_new_privs_holds(const Specialization *s) {
    return prctl(PR_GET_NO_NEW_PRIVS, 0, 0, 0, 0) == 1;
}

int step_verify(Specialization *s, Error *error) {
    static const struct {
        const char *what;
        bool (*holds)(const Specialization *s);
        bool is_inherited; /* a confined zygote has checked it, and its filter may refuse the calls */
    } checks[] = {
        { "capabilities", capabilities_hold },
        { "uids", uids_hold, true },
        { "gids", gids_hold, true },
        { "supplementary groups", groups_hold, true },
        { "bounding set", bounding_set_holds, true },
        { "securebits", securebits_hold, true },
        { "no_new_privs flag", no_new_privs_holds },
    };
    const Identity *own = &s->prepared->identity, *wanted = &s->plan->identity;

    if (s->is_confined && (own->uid != wanted->uid || own->gid != wanted->gid))
        return error_set(error, EPERM, "the zygote has other ids than the launch");
    for (size_t i = 0; i < ELEMENTSOF(checks); i++)
        if (!(s->is_confined && checks[i].is_inherited) && !checks[i].holds(s))
            return error_set(error, EPERM, "the change of the %s did not take effect", checks[i].what);
    return 0;
}
