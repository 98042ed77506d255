#include "launch/request/program-plan.h"

#include "base/strv.h"
#include "base/text.h"

static int get_filter(const Sandbox *sandbox, const Configuration *configuration, const Filter **ret,
                      Error *error) {
    return policies_get(configuration_policies(configuration), sandbox->syscall_policy,
                        sandbox->syscall_log_only, ret, error);
}

int program_check_sandbox(const Sandbox *sandbox, const Configuration *configuration,
                          const CgroupTree *cgroups, Error *error) {
    const Filter *filter;
    int r = get_filter(sandbox, configuration, &filter, error);
    return r < 0 ? r : cgroup_tree_check(cgroups, &sandbox->cgroup, error);
}

char **program_notes(const LaunchSpec *spec, const KeeperInfo *keeper, const Traits *traits) {
    char **notes = NULL;

    for (int resource = 0; resource < RLIM_NLIMITS && !keeper->can_raise_limits; resource++)
        if (!(spec->sandbox.limits_set & (1U << resource)) &&
            spec->context.limits[resource].hard > keeper->context.limits[resource].hard)
            (void)strv_addf(&notes, "%s is held to the service's hard limit, which is below the caller's",
                            sandbox_limit_name(resource));
    if (traits && traits->untraced)
        (void)strv_add(&notes,
                       "ptrace() is forbidden here, so the zygote does not know all files, locks and child "
                       "processes of its preload; see zygote-run(1)");
    if (spec->match.forks && spec->match.reason.message[0])
        (void)strv_addf(&notes, "that is a parent, with less preloaded: %s", spec->match.reason.message);
    return notes;
}

int program_send_plan(const LaunchSpec *spec, const Configuration *configuration, Spare *spare,
                      const SpareHandler *handler, void *userdata, Error *error) {
    const RunRequest *run = &spec->request->run;
    const Filter *filter;

    int r = get_filter(&spec->sandbox, configuration, &filter, error);
    if (r < 0)
        return r;

    /* It borrows everything. */
    Plan plan = {
        .path = spec->match.forks && run->target.through_env ? run->target.program : run->target.file,
        .argv = spec->match.forks ? (char *[]){ run->argv[0], NULL } : run->argv,
        .command = spec->match.forks ? spec->match.command : NULL,
        .envp = run->envp,
        .name = spec->request->wrapper ? NULL : run->name,
        .fd_numbers = run->fd_numbers,
        .n_fds = run->n_fds,
        .cwd = run->cwd ?: "/",
        .job_control = run->job_control,
        .no_shell = spec->request->abi && !spec->request->wrapper,
        .personality = run->personality,
        .dry_run = run->dry_run,
        .cgroup = process_info(spare_process(spare))->cgroup,
        .identity = spec->identity,
        .context = launch_spec_context(spec),
        .required_limits = spec->sandbox.limits_set,
        .required_nice = spec->sandbox.nice_set,
        .capabilities = spec->sandbox.capabilities,
        .isolation = spec->sandbox.isolation,
        .filter = filter->instructions,
        .n_filter = filter->n_instructions,
        .filter_logs = spec->sandbox.syscall_log_only,
    };

    _cleanup_free_ char *storage = NULL;
    if (plan.isolation.storage != STORAGE_UNSET) {
        char *configured = configuration_settings(configuration)->storage_folder;
        if (!configured &&
            !(storage = text_format("%s/storage", configuration_folders(configuration)->state)))
            return error_set_oom(error);
        plan.isolation.storage_folder = configured ?: storage;
        /* Open to all, like /tmp, so that the key alone decides who can write. */
        if (storage && mkdir(storage, 0700) == 0)
            (void)chmod(storage, 01777);
    }

    r = spare_send_plan(spare, &plan, spec->request->fds, handler, userdata);
    return r < 0 ? error_set_errno(error, r, "cannot hand the request to the new process") : 0;
}
