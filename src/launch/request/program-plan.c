#include "launch/request/program-plan.h"

#include "base/strv.h"
#include "base/text.h"
#include "protocol/notify.h"
#include "sandbox/isolation.h"

int program_check_sandbox(const Sandbox *sandbox, const Configuration *configuration,
                          const CgroupTree *cgroups, Error *error) {
    const Filter *filter;
    int r = policies_get(configuration_policies(configuration), sandbox->syscall_policy,
                         sandbox->syscall_log_only ? REFUSAL_LOG_ONLY : REFUSAL_ERROR, &filter, error);
    return r < 0 ? r : cgroup_tree_check(cgroups, &sandbox->cgroup, error);
}

int program_send_plan(const LaunchSpec *spec, const Configuration *configuration, Spare *spare,
                      const SpareHandler *handler, void *userdata, Error *error) {
    const RunRequest *run = &spec->request->run;
    const Filter *filter;

    Refusal refusal = spec->sandbox.syscall_log_only     ? REFUSAL_LOG_ONLY
                      : launch_spec_shows_refusals(spec) ? REFUSAL_BY_LISTENER
                                                         : REFUSAL_ERROR;
    int r = policies_get(configuration_policies(configuration), spec->sandbox.syscall_policy, refusal,
                         &filter, error);
    if (r < 0)
        return r;
    if (refusal != REFUSAL_BY_LISTENER)
        launch_request_remove_fd(spec->request, PLAN_FD_REFUSALS);
    if (spec->request->attached && notify_retarget(&spec->request->run.envp, spec->request->caller.pid,
                                                   process_pid(spare_process(spare))) < 0)
        return error_set_oom(error);

    /* It borrows everything. */
    Plan plan = {
        .path = spec->match.forks && run->target.through_env ? run->target.program : run->target.file,
        .argv = spec->match.forks ? (char *[]){ run->argv[0], NULL } : run->argv,
        .command = spec->match.forks ? spec->match.command : NULL,
        .envp = run->envp,
        .name = spec->request->wrapper ? NULL : run->name,
        .cwd = run->cwd ?: "/",
        .job_control = run->job_control && filter->allows_leader,
        .no_shell = spec->request->abi && !spec->request->wrapper,
        .personality = run->personality,
        .prelude = spec->request->prelude,
        .dry_run = run->dry_run,
        .cgroup = spare_first_cgroup(spare),
        .identity = spec->identity,
        .context = launch_spec_context(spec),
        .required_limits = spec->sandbox.limits_set,
        .required_nice = spec->sandbox.nice_set,
        .capabilities = spec->sandbox.capabilities,
        .isolation = spec->sandbox.isolation,
        .filter = filter->instructions,
        .n_filter = filter->n_instructions,
        .filter_logs = spec->sandbox.syscall_log_only,
        .filter_allows_mounts = filter->allows_mounts,
        .filter_by_prctl = spec->filter_by_prctl,
    };

    _cleanup_free_ char *storage = NULL;
    if (isolation_add_storage(&plan.isolation, configuration, &storage) < 0)
        return error_set_oom(error);

    int fds[MESSAGE_FDS_MAX];
    int32_t numbers[MESSAGE_FDS_MAX];
    plan.fd_numbers = numbers;
    for (size_t i = 0; i < run->n_fds; i++)
        /* A folder's descriptor leads out of the sandbox, and a zygote's spare has run the user's code. */
        if (run->fd_numbers[i] == PLAN_FD_CWD && spec->match.forks && run->target.cwd &&
            isolation_needs_mounts(&plan.isolation))
            plan.cwd = run->target.cwd;
        else {
            numbers[plan.n_fds] = run->fd_numbers[i];
            fds[plan.n_fds++] = spec->request->fds[i];
        }

    r = spare_send_plan(spare, &plan, fds, handler, userdata);
    return r < 0 ? error_set_errno(error, r, "cannot hand the request to the new process") : 0;
}
