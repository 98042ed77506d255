#include "seccomp/policy.h"

#include "base/strv.h"
#include "config/lookup.h"
#include "protocol/run.h"
#include "seccomp/rules.h"

typedef struct Policy {
    char *name;
    Ruleset ruleset;
    Filter filters[REFUSAL_COUNT]; /* all but the first are made when they are first asked for */
    List link;
} Policy;

struct Policies {
    char **folders;
    List loaded;
};

/* What a launch does after its filter is loaded. */
static const char *const launch_calls[] = { "sendmsg", "close", "rt_sigprocmask", "execve", "exit_group" };

/* What the session leader of a program at a terminal does, besides clone() and ioctl(). */
static const char *const leader_calls[] = { "close_range",  "fcntl",           "kill",    "prctl", "read",
                                            "rt_sigaction", "rt_sigtimedwait", "setpgid", "wait4", "write" };

static Policy *policy_free(Policy *policy) {
    if (!policy)
        return NULL;
    list_remove(&policy->link);
    ruleset_done(&policy->ruleset);
    for (size_t i = 0; i < REFUSAL_COUNT; i++)
        free(policy->filters[i].instructions);
    free(policy->name);
    free(policy);
    return NULL;
}
DEFINE_CLEANUP(Policy *, policy_free)

static int compile(Policy *policy, const char *where, Refusal refusal, Error *error) {
    int r = ruleset_compile(&policy->ruleset, abis_native(), refusal, &policy->filters[refusal]);
    if (r == -E2BIG)
        return error_set(error, r, "%s: the filter is longer than the kernel allows; use fewer conditions",
                         where);
    if (r < 0)
        return error_set_oom(error);

    const CallRules *mount = ruleset_get(&policy->ruleset, call_from_name("mount"));
    policy->filters[refusal].allows_mounts =
        refusal == REFUSAL_LOG_ONLY || mount->allow || mount->n_rules > 0;
    policy->filters[refusal].allows_leader = true;
    for (size_t i = 0; i < ELEMENTSOF(leader_calls) && refusal != REFUSAL_LOG_ONLY; i++)
        if (!ruleset_always_allows(&policy->ruleset, call_from_name(leader_calls[i])))
            policy->filters[refusal].allows_leader = false;
    return 0;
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

    r = compile(policy, paths[0], REFUSAL_ERROR, error);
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

int policies_get(Policies *policies, const char *name, Refusal refusal, const Filter **ret, Error *error) {
    Policy *policy = NULL;
    int r = find_or_load(policies, name ?: "default", &policy, error);
    if (r >= 0 && !policy->filters[refusal].instructions)
        r = compile(policy, policy->name, refusal, error);
    if (r < 0)
        return r;
    *ret = &policy->filters[refusal];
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

/* Of the policies that allow the call, returns one that allows the least else; or NULL. */
static const Policy *find_allowing(const Policies *policies, int call) {
    const Policy *best = NULL;
    LIST_FOREACH(Policy, policy, &policies->loaded, link)
        if (ruleset_always_allows(&policy->ruleset, call) &&
            (!best || ruleset_is_within(&policy->ruleset, &best->ruleset)))
            best = policy;
    return best;
}

int policies_list_refusable(Policies *policies, const char *name, char ***lines) {
    const Abi *abi = abis_native();
    Policy *policy = NULL;

    int r = find_or_load(policies, name ?: "default", &policy, NULL);
    for (uint32_t number = 0; r >= 0 && number < abi->ranges[0].end; number++) {
        if (ruleset_always_allows(&policy->ruleset, (int)number) ||
            ruleset_lacks(&policy->ruleset, (int)number))
            continue;
        _cleanup_free_ char *call = abi_call_name(abi, number);
        const Policy *other = call ? find_allowing(policies, (int)number) : NULL;
        if (call)
            r = strv_addf(lines, RUN_CALL_KEY "=%s%s%.32s", abi->architecture, number, call, other ? " " : "",
                          other ? other->name : "");
    }
    return r;
}
