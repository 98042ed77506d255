#include "launch/request/spec.h"

#include <limits.h>
#include <unistd.h>

#include "base/text.h"
#include "launch/common/account.h"

void launch_spec_forget_match(LaunchSpec *spec) {
    match_done(&spec->match);
    spec->match = (Match){};
    sandbox_done(&spec->sandbox);
    record_done(identity_fields, &spec->identity);
    spec->group_names = strv_free(spec->group_names);
}

void launch_spec_done(LaunchSpec *spec) {
    spec->request = launch_request_free(spec->request);
    launch_spec_forget_match(spec);
}

const char *launch_spec_name(const LaunchSpec *spec) {
    const RunRequest *run = &spec->request->run;
    const char *name = run->name ?: path_name(run->argv[0]);
    /* It goes into records, the history and lists, and argv[0] need not be a file's name. */
    size_t length = strlen(name);
    return length > NAME_MAX ? name + length - NAME_MAX : name;
}

Context launch_spec_context(const LaunchSpec *spec) {
    const Sandbox *sandbox = &spec->sandbox;
    Context context = spec->context;

    for (int resource = 0; resource < RLIM_NLIMITS; resource++)
        if (sandbox->limits_set & (1U << resource))
            context.limits[resource] = sandbox->limits[resource];
    if (sandbox->nice_set)
        context.nice = sandbox->nice;
    return context;
}

/* The activity manager takes an app's end to mean that nothing has its uid any more. */
uint64_t launch_spec_stop_timeout(const LaunchSpec *spec) {
    return spec->request->app || spec->request->caller.is_service ? 0 : sandbox_stop_timeout(&spec->sandbox);
}

bool launch_spec_shows_refusals(const LaunchSpec *spec) {
    return launch_request_find_fd(spec->request, PLAN_FD_REFUSALS) >= 0 && !spec->needed_authorization &&
           !spec->sandbox.syscall_log_only && !spec->filter_by_prctl;
}

const Sandbox *launch_spec_base_sandbox(const LaunchSpec *spec) {
    static const Sandbox nothing;
    if (spec->request->sandbox)
        return spec->request->sandbox;
    return spec->match.definition && !spec->match.definition->unusable ? &spec->match.definition->sandbox
                                                                       : &nothing;
}

int launch_spec_check_current(const LaunchSpec *spec, const Configuration *configuration, Error *error) {
    if (spec->generation == configuration_generation(configuration) || spec->request->sandbox)
        return 0;

    LaunchSpec now = { .request = spec->request };
    int r = match_request(configuration_definitions(configuration),
                          configuration_folders(configuration)->vendor, now.request, &now.match, error);
    if (r >= 0 && !sandbox_equal(launch_spec_base_sandbox(spec), launch_spec_base_sandbox(&now)))
        r = error_set(error, ESTALE, "the command's [Sandbox] changed while the launch waited; try again");
    match_done(&now.match);
    return r;
}

static int add_runtime_folder(LaunchSpec *spec, Error *error) {
    LaunchRequest *request = spec->request;

    if (!request->runtime_folder)
        return 0;
    if (text_replace(&spec->sandbox.isolation.runtime_folder, request->runtime_folder) < 0 ||
        (!env_get(request->run.envp, "XDG_RUNTIME_DIR") &&
         env_set(&request->run.envp, "XDG_RUNTIME_DIR", request->runtime_folder) < 0))
        return error_set_oom(error);
    return 0;
}

int launch_spec_build_sandbox(LaunchSpec *spec, Error *error) {
    if (sandbox_copy(launch_spec_base_sandbox(spec), &spec->sandbox) < 0)
        return error_set_oom(error);

    STRV_FOREACH(property, spec->request->run.properties) {
        int r = sandbox_assign(&spec->sandbox, *property, SANDBOX_FROM_REQUEST, error);
        if (r < 0)
            return r;
    }

    const LaunchRequest *request = spec->request;
    Sandbox *sandbox = &spec->sandbox;
    Isolation *isolation = &sandbox->isolation;
    if (request->run.stands_in && sandbox->kill_mode == KILL_MODE_UNSET && sandbox->stop_timeout_usec == 0)
        sandbox->kill_mode = KILL_MODE_PROCESS;
    if ((request->wrapper && !sandbox->syscall_policy &&
         text_replace(&sandbox->syscall_policy, "debug") < 0) ||
        (!isolation->hidden_folder && text_replace(&isolation->hidden_folder, request->hidden_folder) < 0) ||
        strv_extend(&isolation->shown_folders, request->shown_folders) < 0)
        return error_set_oom(error);
    return add_runtime_folder(spec, error);
}

static int keep_named_groups(LaunchSpec *spec, Error *error) {
    const Identity bare = { spec->identity.uid, spec->identity.gid };
    const Sandbox named = { .supplementary_groups = spec->sandbox.supplementary_groups };

    record_done(identity_fields, &spec->identity);
    return account_resolve(&bare, &named, &spec->identity, error);
}

static bool checks_definitions_user(const LaunchSpec *spec) {
    return spec->match.forks && spec->match.definition->user;
}

bool launch_spec_needs_lookup(const LaunchSpec *spec) {
    const Sandbox *sandbox = &spec->sandbox;
    return sandbox->user || sandbox->group || sandbox->supplementary_groups || spec->request->exact_groups ||
           spec->request->run.login_environment || checks_definitions_user(spec);
}

int launch_spec_resolve_identity(LaunchSpec *spec, Error *error) {
    LaunchRequest *request = spec->request;

    int r = account_resolve(&request->caller.identity, &spec->sandbox, &spec->identity, error);
    if (r >= 0 && request->exact_groups)
        r = keep_named_groups(spec, error);
    if (r < 0)
        return r;
    if (request->run.login_environment &&
        account_fill_environment(spec->identity.uid, &request->run.envp) < 0)
        return error_set_oom(error);
    if ((spec->is_elevated || (request->app && launch_spec_owner(spec) != geteuid())) &&
        account_name_groups(&spec->identity, &spec->group_names) < 0)
        return error_set_oom(error);

    if (checks_definitions_user(spec)) {
        Identity user = {};
        if (account_resolve(&spec->identity, &(Sandbox){ .user = spec->match.definition->user }, &user,
                            NULL) < 0 ||
            user.uid != spec->identity.uid) {
            spec->match.forks = false;
            error_format(&spec->match.reason, EPERM, false, "%s serves only User=%s",
                         spec->match.definition->path, spec->match.definition->user);
        }
        record_done(identity_fields, &user);
    }
    return 0;
}
