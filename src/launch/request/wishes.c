#include "launch/request/wishes.h"

#include "base/capability.h"
#include "sandbox/isolation.h"

static Profile own_profile(const LaunchSpec *spec) {
    const RunRequest *run = &spec->request->run;
    return (Profile){
        .owner = launch_spec_owner(spec),
        .identity = spec->identity,
        .enclosure = enclosure_of(&spec->sandbox),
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

static int check_own(const LaunchSpec *spec, bool is_roots, Error *reason) {
    const Sandbox *sandbox = &spec->sandbox;

    if ((sandbox->capabilities != 0 && spec->identity.uid != 0) ||
        (!is_roots &&
         (spec->needed_authorization || !identity_equal(&spec->identity, &spec->request->caller.identity))))
        return error_set(
            reason, EPERM,
            "other ids or a looser sandbox require privilege, which a user's own zygote does not have");
    if (sandbox->capabilities != 0 && isolation_is_per_launch(&sandbox->isolation))
        return error_set(
            reason, ENOTSUP,
            "a fork with PrivateTmp= or PrivateNetwork= is in a user namespace, where Capabilities= "
            "would have no effect");
    if ((sandbox->capabilities & CAPABILITY(CAP_SYS_ADMIN)) && isolation_needs_mounts(&sandbox->isolation))
        return error_set(reason, ENOTSUP,
                         "forks share their mounts, which one with CAP_SYS_ADMIN could change");
    if (!spec->request->run.target.cwd && isolation_needs_mounts(&sandbox->isolation))
        return error_set(reason, ENOENT, "the working directory has no path");
    return 0;
}

/* A launch forks from a zygote that has its ids and its sandbox. Where root asks for it, its launches
 * try a shared zygote first. */
int wishes_choose(Wishes *wishes, const LaunchSpec *spec, const KeeperInfo *keeper,
                  const Configuration *configuration, Error *reason) {
    const LaunchRequest *request = spec->request;
    bool is_roots = keeper->is_privileged && launch_spec_owner(spec) == 0;

    wishes->own = own_profile(spec);
    wishes->first = &wishes->own;
    if (isolation_add_storage(&wishes->own.enclosure.isolation, configuration, &wishes->storage) < 0)
        return error_set_oom(reason);

    if (!is_roots || !(request->may_share_zygote || definition_serves_many(spec->match.definition)))
        return check_own(spec, is_roots, reason);

    wishes->shared = profile_for_sharing(&wishes->own, &keeper->context);
    wishes->first = &wishes->shared;
    /* The uid of an isolated process is not used again, so neither would a zygote of that uid be. */
    if (check_own(spec, is_roots, NULL) >= 0 &&
        (!request->child.name || request->run.mode == LAUNCH_MODE_FORK))
        wishes->second = &wishes->own;
    return 0;
}

void wishes_done(Wishes *wishes) {
    free(wishes->storage);
}
