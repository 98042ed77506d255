#include "seccomp/policy.h"

#include "base/strv.h"
#include "config/lookup.h"
#include "seccomp/rules.h"

typedef struct Policy {
    char *name;
    Ruleset ruleset;
    Filter enforcing, logging; /* the second is made when it is first asked for */
    List link;
} Policy;

struct Policies {
    char **folders;
    List loaded;
};

/* What a launch does after its filter is loaded. */
static const char *const launch_calls[] = { "sendmsg", "close", "rt_sigprocmask", "execve", "exit_group" };

static Policy *policy_free(Policy *policy) {
    if (!policy)
        return NULL;
    list_remove(&policy->link);
    ruleset_done(&policy->ruleset);
    free(policy->enforcing.instructions);
    free(policy->logging.instructions);
    free(policy->name);
    free(policy);
    return NULL;
}
DEFINE_CLEANUP(Policy *, policy_free)

static int compile(const Policy *policy, const char *where, bool log_only, Filter *ret, Error *error) {
    int r = ruleset_compile(&policy->ruleset, abis_native(), log_only, ret);
    if (r == -E2BIG)
        return error_set(error, r, "%s: the filter is longer than the kernel takes; use fewer conditions",
                         where);
    return r < 0 ? error_set_oom(error) : 0;
}

/* -ENOENT if there is no such policy; -ENODATA for a file that is only there to be included. */
static int policy_load(char *const *folders, const char *name, Policy **ret, Error *error) {
    _cleanup_strv_ char **paths = NULL;
    int r = ruleset_find(folders, name, &paths, error);
    if (r < 0)
        return r;

    _cleanup_(policy_freep) Policy *policy = calloc(1, sizeof(Policy));
    if (!policy || !(policy->name = strdup(name)))
        return error_set_oom(error);
    r = ruleset_read(&policy->ruleset, folders, name, paths, error);
    if (r < 0)
        return r;
    if (list_is_empty(&policy->ruleset.calls))
        return error_set(error, ENODATA, "%s: allows nothing; start with \"include default\"", paths[0]);

    for (size_t i = 0; i < ELEMENTSOF(launch_calls); i++)
        if (!ruleset_always_allows(&policy->ruleset, call_from_name(launch_calls[i])))
            return error_set(error, EINVAL, "%s: refuses %s, which every launch needs; end with \"allow %s\"",
                             paths[0], launch_calls[i], launch_calls[i]);

    r = compile(policy, paths[0], false, &policy->enforcing, error);
    if (r < 0)
        return r;
    *ret = TAKE_PTR(policy);
    return 0;
}

int policies_new(char *const *folders, Policies **ret) {
    Policies *policies = calloc(1, sizeof(Policies));
    if (!policies || strv_extend(&policies->folders, folders) < 0) {
        policies_free(policies);
        return -ENOMEM;
    }
    *ret = policies;
    return 0;
}

Policies *policies_free(Policies *policies) {
    if (!policies)
        return NULL;
    LIST_FOREACH(Policy, policy, &policies->loaded, link)
        policy_free(policy);
    strv_free(policies->folders);
    free(policies);
    return NULL;
}

static Policy *find_loaded(const Policies *policies, const char *name) {
    LIST_FOREACH(Policy, policy, &policies->loaded, link)
        if (streq(policy->name, name))
            return policy;
    return NULL;
}

static int reload_one(Policies *policies, const char *name, char ***problems) {
    Policy *old = find_loaded(policies, name), *fresh = NULL;
    Error error = {};

    int r = policy_load(policies->folders, name, &fresh, &error);
    if (r >= 0 || r == -ENOENT)
        policy_free(old);
    if (fresh)
        list_append(&policies->loaded, &fresh->link);
    if (r >= 0 || r == -ENOENT || (r == -ENODATA && !old))
        return 0;
    return error_is_shortage(r) ? r : strv_add(problems, error.message);
}

int policies_reload(Policies *policies, char ***problems) {
    _cleanup_strv_ char **names = NULL;
    Error error = {};

    int r = lookup_names(policies->folders, ".seccomp", &names, &error);
    if (error_is_shortage(r))
        return r;
    if (r < 0 && strv_add(problems, error.message) < 0)
        return -ENOMEM;
    LIST_FOREACH(Policy, policy, &policies->loaded, link)
        if (strv_add_unique(&names, policy->name) < 0)
            return -ENOMEM;

    STRV_FOREACH(name, names) {
        r = reload_one(policies, *name, problems);
        if (r < 0)
            return r;
    }
    return 0;
}

static int find_or_load(Policies *policies, const char *name, Policy **ret, Error *error) {
    Policy *policy = find_loaded(policies, name);
    if (!policy) {
        int r = policy_load(policies->folders, name, &policy, error);
        if (r < 0)
            return r;
        list_append(&policies->loaded, &policy->link);
    }
    *ret = policy;
    return 0;
}

int policies_get(Policies *policies, const char *name, bool log_only, const Filter **ret, Error *error) {
    Policy *policy = NULL;
    int r = find_or_load(policies, name ?: "default", &policy, error);
    if (r >= 0 && log_only && !policy->logging.instructions)
        r = compile(policy, policy->name, true, &policy->logging, error);
    if (r < 0)
        return r;
    *ret = log_only ? &policy->logging : &policy->enforcing;
    return 0;
}

int policies_is_within(Policies *policies, const char *name, const char *base, Error *error) {
    Policy *inner = NULL, *outer = NULL;
    int r = find_or_load(policies, name ?: "default", &inner, error);
    if (r >= 0)
        r = find_or_load(policies, base ?: "default", &outer, error);
    if (r < 0)
        return r;
    return inner == outer || ruleset_is_within(&inner->ruleset, &outer->ruleset);
}
