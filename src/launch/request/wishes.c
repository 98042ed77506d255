#include "launch/request/wishes.h"

/* A preload runs outside the sandbox. That gives nothing to users who launch as themselves. But what root
 * confines must not get its own code in there. */
static bool needs_guard(const LaunchSpec *spec) {
    const Sandbox *sandbox = &spec->sandbox;
    return spec->identity.uid == 0 || (spec->identity.uid != launch_spec_owner(spec) &&
                                       (spec->request->may_share_zygote || sandbox->syscall_policy ||
                                        sandbox_loosened_key(sandbox, &(Sandbox){})));
}

static Profile own_profile(const LaunchSpec *spec) {
    const RunRequest *run = &spec->request->run;
    return (Profile){
        .owner = launch_spec_owner(spec),
        .guarded = needs_guard(spec),
        .identity = spec->identity,
        .context = spec->context,
        .effective = launch_spec_context(spec),
        .program = run->target.program,
        .abi = run->target.abi,
        .options = spec->match.options,
        .program_name = (char *)spec->match.program_name,
        .environment = run->envp,
        .cwd = run->target.cwd,
        .on_terminal = run->on_terminal,
    };
}

static bool forks_for_many_users(const LaunchSpec *spec) {
    for (const Definition *each = spec->match.definition; each; each = each->parent_definition)
        if (each->uid_range.count > 0)
            return true;
    return spec->request->may_share_zygote || (spec->match.definition && spec->match.definition->shared);
}

/* A zygote that holds privilege takes nothing from another user. It serves root itself, and many users where
 * that was asked for. Any other launch forks from a zygote of the user that it runs as. */
int wishes_choose(Wishes *wishes, const LaunchSpec *spec, const KeeperInfo *keeper,
                  const Configuration *configuration, Error *reason) {
    bool is_roots = keeper->is_privileged && launch_spec_owner(spec) == 0;

    wishes->own = own_profile(spec);
    wishes->first = &wishes->own;
    bool own_will_do = is_roots ? spec->sandbox.capabilities == 0
                                : !spec->needed_authorization &&
                                      identity_equal(&spec->identity, &spec->request->caller.identity);

    if (is_roots && (spec->identity.uid == 0 || forks_for_many_users(spec))) {
        wishes->privileged = profile_with_privilege(&wishes->own, &keeper->identity, &keeper->context);
        wishes->first = &wishes->privileged;
        /* The uid of an isolated process is not used again, so neither would a zygote of that uid be. */
        if (own_will_do && (!spec->request->child.name || spec->request->run.mode == LAUNCH_MODE_FORK))
            wishes->second = &wishes->own;
        return 0;
    }
    return own_will_do ? 0
                       : error_set(reason, EPERM,
                                   "other ids or a looser sandbox require privilege, which a user's own "
                                   "zygote does not have");
}

void wishes_done(Wishes *wishes) {
}
