#include "launch/common/account.h"

#include <grp.h>
#include <limits.h>
#include <pwd.h>
#include <sys/fsuid.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/capability.h"
#include "base/strv.h"
#include "base/text.h"

/* A group's entry lists its members. */
#define ENTRY_SIZE_MAX ((size_t)1024 * 1024)

/* All users wait while one's PATH is searched, or one's groups are named. */
#define SEARCH_PATH_MAX 8192
#define NAMED_GROUPS_MAX 128

static bool parse_id(const char *text, uint32_t *ret) {
    uint64_t number;
    if (text_to_number(text, UINT32_MAX - 1, &number) < 0)
        return false;
    *ret = (uint32_t)number;
    return true;
}

static int resolve_group(const char *name, char *scratch, uint32_t *ret, Error *error) {
    struct group entry, *found = NULL;
    if (parse_id(name, ret))
        return 0;

    int r = getgrnam_r(name, &entry, scratch, ENTRY_SIZE_MAX, &found);
    if (!found)
        return r ? error_set_errno(error, r, "cannot look up the group \"%s\"", name)
                 : error_set(error, EINVAL, "there is no group \"%s\"", name);
    *ret = entry.gr_gid;
    return 0;
}

/* A number needs no entry. It then gets the group of the same number, and no others. */
static int resolve_user(const char *name, const uint32_t *gid, char *scratch, Identity *identity,
                        Error *error) {
    struct passwd entry, *found = NULL;
    bool numeric = parse_id(name, &identity->uid);

    int r = numeric ? getpwuid_r(identity->uid, &entry, scratch, ENTRY_SIZE_MAX, &found)
                    : getpwnam_r(name, &entry, scratch, ENTRY_SIZE_MAX, &found);
    if (r != 0 && r != ENOENT)
        return error_set_errno(error, r, "cannot look up the user \"%s\"", name);
    if (!found && !numeric)
        return error_set(error, EINVAL, "there is no user \"%s\"", name);
    identity->gid = identity->uid;
    if (!found)
        return 0;

    int n_groups = NGROUPS_MAX;
    identity->uid = entry.pw_uid;
    identity->gid = entry.pw_gid;
    if (!(identity->groups = calloc((size_t)n_groups, sizeof(uint32_t))))
        return error_set_oom(error);
    if (getgrouplist(entry.pw_name, gid ? *gid : entry.pw_gid, identity->groups, &n_groups) < 0)
        return error_set(error, E2BIG, "the user \"%s\" is in too many groups", name);
    identity->n_groups = (size_t)n_groups;
    return 0;
}

int account_resolve(const Identity *caller, const Sandbox *sandbox, Identity *ret, Error *error) {
    _cleanup_free_ char *scratch = malloc(ENTRY_SIZE_MAX);
    if (!scratch)
        return error_set_oom(error);

    uint32_t gid = 0;
    int r = sandbox->group ? resolve_group(sandbox->group, scratch, &gid, error) : 0;
    if (r >= 0 && sandbox->user)
        r = resolve_user(sandbox->user, sandbox->group ? &gid : NULL, scratch, ret, error);
    if (r < 0)
        return r;
    /* Naming oneself changes nothing. */
    if (!sandbox->user || ret->uid == caller->uid) {
        record_done(identity_fields, ret);
        if (record_copy(identity_fields, caller, ret) < 0)
            return error_set_oom(error);
    }
    if (ret->uid == GUARD_UID || ret->uid == UINT32_MAX)
        return error_set(error, EINVAL, "uid %u is reserved, and no program can run as it", ret->uid);

    if (sandbox->group)
        ret->gid = gid;
    uint32_t *groups = reallocarray(
        ret->groups, ret->n_groups + strv_length(sandbox->supplementary_groups) + 1, sizeof(uint32_t));
    if (!groups)
        return error_set_oom(error);
    ret->groups = groups;
    STRV_FOREACH(name, sandbox->supplementary_groups)
        if (r >= 0)
            r = resolve_group(*name, scratch, &groups[ret->n_groups++], error);
    if (r >= 0)
        identity_normalize(ret);
    return r;
}

int account_add_existing_groups(char *const *names, char ***groups, Error *error) {
    _cleanup_free_ char *scratch = malloc(ENTRY_SIZE_MAX);
    uint32_t gid;

    STRV_FOREACH(name, names) {
        int r = scratch ? resolve_group(*name, scratch, &gid, error) : error_set_oom(error);
        if (r >= 0 && strv_add(groups, *name) < 0)
            return error_set_oom(error);
        if (r < 0 && r != -EINVAL)
            return r;
    }
    return 0;
}

static int add_group_name(gid_t gid, char *scratch, char ***names) {
    struct group entry, *found = NULL;
    (void)getgrgid_r(gid, &entry, scratch, ENTRY_SIZE_MAX, &found);
    return found ? strv_add(names, entry.gr_name) : strv_addf(names, "%u", (unsigned)gid);
}

int account_name_groups(const Identity *identity, char ***names) {
    _cleanup_free_ char *scratch = malloc(ENTRY_SIZE_MAX);

    int r = scratch ? add_group_name(identity->gid, scratch, names) : -ENOMEM;
    for (size_t i = 0; r >= 0 && i < MIN(identity->n_groups, (size_t)NAMED_GROUPS_MAX); i++)
        if (identity->groups[i] != identity->gid)
            r = add_group_name(identity->groups[i], scratch, names);
    return r < 0 || identity->n_groups <= NAMED_GROUPS_MAX ? r : strv_add(names, "[and more]");
}

int account_fill_environment(uid_t uid, char ***environment) {
    struct passwd entry = {}, *found = NULL;
    char scratch[8192];
    if (getpwuid_r(uid, &entry, scratch, sizeof(scratch), &found) != 0 || !found)
        entry = (struct passwd){};

    const char *const defaults[][2] = {
        { "PATH", DEFAULT_PATH },  { "LANG", getenv("LANG") },   { "HOME", entry.pw_dir },
        { "USER", entry.pw_name }, { "LOGNAME", entry.pw_name }, { "SHELL", entry.pw_shell },
    };
    for (size_t i = 0; i < ELEMENTSOF(defaults); i++)
        if (defaults[i][1] && !env_get(*environment, defaults[i][0]) &&
            env_set(environment, defaults[i][0], defaults[i][1]) < 0)
            return -ENOMEM;
    return 0;
}

/* The raw calls change this thread alone. */
static bool act_as(uid_t uid, gid_t gid, const uint32_t *groups, size_t n_groups) {
    if (syscall(SYS_setgroups, n_groups, groups) < 0)
        return false;
    (void)setfsgid(gid);
    (void)setfsuid(uid);
    return (gid_t)setfsgid((gid_t)-1) == gid && (uid_t)setfsuid((uid_t)-1) == uid;
}

int account_find_target(const Identity *identity, Target *target, char *const *argv, char *const *envp,
                        const char *cwd, Error *error) {
    char *const *search = env_get(envp, "PATH") ? envp : STRV("PATH=" DEFAULT_PATH);
    if (!strchr(argv[0], '/') && strlen(env_get(search, "PATH")) > SEARCH_PATH_MAX)
        return error_set(error, EINVAL, "PATH is longer than %d bytes; give the command's path",
                         SEARCH_PATH_MAX);
    if (identity->uid == geteuid())
        return target_resolve_for_other(target, argv, search, cwd, error);

    int n_own = getgroups(0, NULL);
    _cleanup_free_ gid_t *own = calloc((size_t)MAX(n_own, 0) + 1, sizeof(gid_t));
    Capabilities held;
    if (!own || (n_own = getgroups(n_own, own)) < 0 || capabilities_get(&held) < 0)
        return error_set_oom(error);

    /* CAP_SYS_PTRACE outlasts the change of ids, and would open the way through anyone's /proc/PID/root. */
    int r = act_as(identity->uid, identity->gid, identity->groups, identity->n_groups) &&
                    capabilities_set(&(Capabilities){ 0, held.permitted, held.inheritable }) >= 0
                ? target_resolve_for_other(target, argv, search, cwd, error)
                : error_set(error, EPERM, "this instance cannot act for uid %u", identity->uid);
    (void)capabilities_set(&held);
    (void)act_as(geteuid(), getegid(), own, (size_t)n_own);
    return r;
}
