#include "launch/request/explanation.h"

#include "base/capability.h"
#include "base/strv.h"
#include "config/sandbox-format.h"

char **explanation_notes(const LaunchSpec *spec, const KeeperInfo *keeper) {
    char **notes = NULL;

    for (int resource = 0; resource < RLIM_NLIMITS && !keeper->can_raise_limits; resource++)
        if (!(spec->sandbox.limits_set & (1U << resource)) &&
            spec->context.limits[resource].hard > keeper->context.limits[resource].hard)
            (void)strv_addf(&notes, "%s is capped at the service's hard limit, which is below the caller's",
                            sandbox_limit_name(resource));
    if (spec->match.forks && spec->match.reason.message[0])
        (void)strv_addf(&notes, "that is a parent, with less preloaded: %s", spec->match.reason.message);
    return notes;
}

static void add_list(char ***lines, const char *head, char *const *assignments) {
    _cleanup_free_ char *text = strv_join(assignments, ", ");
    if (text && *text)
        (void)strv_addf(lines, "%s%.8000s", head, text);
}

static char **describe_confinement(const LaunchSpec *spec) {
    _cleanup_strv_ char **keys = NULL, **bounds = NULL;
    const Sandbox *sandbox = &spec->sandbox;
    char **lines = NULL;

    (void)strv_addf(&lines, "uid %u, %s, no_new_privs, SyscallPolicy=%s", spec->identity.uid,
                    sandbox->capabilities ? "some capabilities" : "no capabilities",
                    sandbox->syscall_policy ?: "default");
    (void)sandbox_format(sandbox, &keys);
    add_list(&lines, "keys: ", keys);
    (void)cgroup_bounds_format(&spec->bounds, &bounds);
    add_list(&lines, "from the caller's cgroup: ", bounds);

    (void)strv_add(&lines,
                   "under no_new_privs, sudo, ping and other programs with a setuid bit or file "
                   "capabilities gain nothing; no key turns that off, but Capabilities= in a definition "
                   "grants capabilities");
    if (spec->identity.uid == 0 && !(sandbox->capabilities & CAPABILITY(CAP_DAC_OVERRIDE)))
        (void)strv_add(&lines, "without capabilities, root is refused other users' files like anyone else; "
                               "Capabilities=CAP_DAC_OVERRIDE in a definition allows them");
    if (sandbox->syscall_log_only)
        (void)strv_add(&lines, "no system call is refused; the kernel logs those that would be");
    else if (!launch_spec_shows_refusals(spec))
        (void)strv_addf(&lines, "refused system calls are not shown, since %s",
                        spec->filter_by_prctl ? "the session's own filter forbids seccomp()"
                                              : "this launch needed authorization");
    return lines;
}

void explanation_of_sandbox(const LaunchSpec *spec, const Configuration *configuration, RunStarted *report) {
    report->confinement = describe_confinement(spec);
    if (launch_spec_shows_refusals(spec))
        (void)policies_list_refusable(configuration_policies(configuration), spec->sandbox.syscall_policy,
                                      &report->refusable);
}
