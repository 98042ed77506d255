#include "launch/request/authorize.h"

#include <unistd.h>

#include "base/strv.h"
#include "launch/request/authority.h"

#define DETAIL_SIZE_MAX 2000

/* A file's mode can deny a group what it grants to others, so leaving a group takes privilege too. */
static bool leaves_a_group(const LaunchSpec *spec) {
    const Identity *before = &spec->request->caller.identity;
    for (size_t i = 0; spec->request->exact_groups && i < before->n_groups; i++)
        if (!caller_is_in_group(&(Caller){ .identity = spec->identity }, before->groups[i]))
            return true;
    return !caller_is_in_group(&(Caller){ .identity = spec->identity }, before->gid);
}

int authorize_needs_admission(const Caller *caller, gid_t access_group, Error *what) {
    /* On a socket, its mode has decided this. */
    if (!caller->bus_name || caller->identity.uid == geteuid() || caller_is_in_group(caller, access_group))
        return 0;
    error_format(what, EPERM, false, "launching without being in the group zygote");
    return 1;
}

static int needs_other_identity(const LaunchSpec *spec, Policies *policies, Error *what) {
    const Caller *caller = &spec->request->caller;
    const Identity *identity = &spec->identity;

    if (identity->uid != caller->identity.uid) {
        error_format(what, EPERM, false, "launching as another user (uid %u)", identity->uid);
        return 1;
    }
    for (size_t i = 0; i <= identity->n_groups; i++) {
        gid_t gid = i < identity->n_groups ? identity->groups[i] : identity->gid;
        if (!caller_is_in_group(caller, gid)) {
            error_format(what, EPERM, false, "launching with a group that the caller is not in (gid %u)",
                         gid);
            return 1;
        }
    }
    if (leaves_a_group(spec)) {
        error_format(what, EPERM, false, "launching without a group that the caller is in");
        return 1;
    }
    return 0;
}

/* An instance's own user could as well edit its files. */
static bool is_administrator(const Caller *caller) {
    return caller->is_service || caller->identity.uid == geteuid();
}

bool authorize_is_elevation(const LaunchSpec *spec) {
    return !is_administrator(&spec->request->caller) &&
           (needs_other_identity(spec, NULL, NULL) > 0 || spec->sandbox.capabilities != 0 ||
            spec->sandbox.isolation.selinux_context);
}

/* The choice of a definition is a choice of its sandbox. */
static const char *chosen_definition(const LaunchSpec *spec) {
    return spec->is_elevated && !spec->request->sandbox ? spec->request->run.zygote : NULL;
}

static int needs_looser_sandbox(const LaunchSpec *spec, Policies *policies, Error *what) {
    const Sandbox *base = launch_spec_base_sandbox(spec), *asked = &spec->sandbox;
    const char *key = sandbox_loosened_key(base, asked) ?: sandbox_key_beyond_caller(asked, &spec->context);

    /* Even a mount that hides a file can change what the approved command does. */
    if (!key && spec->is_elevated)
        key = chosen_definition(spec) ? "Zygote" : sandbox_remounted_key(base, asked);
    if (!key && !streq_null(asked->syscall_policy, base->syscall_policy)) {
        int r = policies_is_within(policies, asked->syscall_policy, base->syscall_policy, what);
        if (r < 0)
            return r;
        key = r > 0 ? NULL : "SyscallPolicy";
    }
    if (key)
        error_format(what, EPERM, false, "loosening the sandbox with %s=", key);
    return key != NULL;
}

int authorize_next_action(const LaunchSpec *spec, const KeeperInfo *keeper, Policies *policies,
                          unsigned granted, const char **ret_action, unsigned *ret_bit, Error *what) {
    static const struct {
        const char *action;
        int (*is_needed)(const LaunchSpec *spec, Policies *policies, Error *what);
    } actions[] = {
        { ACTION_OTHER_USER, needs_other_identity },
        { ACTION_LOOSEN, needs_looser_sandbox },
    };
    uid_t own_uid = geteuid();
    const Caller *caller = &spec->request->caller;

    if (!keeper->is_privileged && (spec->identity.uid != own_uid || (caller->identity.uid != own_uid)))
        return error_set(
            what, EPERM,
            "this instance runs as uid %u without privilege, and launches for and as that user only",
            (unsigned)own_uid);
    if (!keeper->is_privileged && !identity_equivalent(&spec->identity, &keeper->identity)) {
        int r = error_set(
            what, EPERM,
            "this instance is unprivileged, and its groups differ from those of the launch; if yours have "
            "changed, log out of all sessions and in again");
        what->name = "Confined";
        return r;
    }
    if (!caller->is_service && (spec->sandbox.capabilities & ~caller->capabilities) != 0)
        return error_set(what, EPERM, "Capabilities= grants a capability that the caller has given up");
    if (is_administrator(caller))
        return 0;
    if (spec->request->wrapper && !spec->request->debuggable)
        return error_set(what, EACCES,
                         "permission denied: a wrapper requires root, or an app with Debuggable=yes");

    for (unsigned i = 0; i < ELEMENTSOF(actions); i++) {
        int r = granted & (1U << i) ? 0 : actions[i].is_needed(spec, policies, what);
        *ret_action = actions[i].action;
        *ret_bit = 1U << i;
        if (r != 0)
            return r;
    }
    return 0;
}

/* Someone must be able to tell where a word ends, and that some are not shown. */
static int add_words(char ***details, const char *key, char *const *words) {
    _cleanup_(buffer_done) Buffer text = {};

    STRV_FOREACH(word, words) {
        bool is_plain = **word && !strpbrk(*word, " '\"\\");
        buffer_printf(&text, "%s%s", word == words ? "" : " ", is_plain ? "" : "\"");
        for (const char *at = *word; *at && text.size <= DETAIL_SIZE_MAX; at++)
            buffer_printf(&text, "%s%c", *at == '"' || *at == '\\' ? "\\" : "", *at);
        buffer_printf(&text, "%s", text.size > DETAIL_SIZE_MAX ? " [and more]" : is_plain ? "" : "\"");
        if (text.size > DETAIL_SIZE_MAX)
            break;
    }
    return text.failed ? -ENOMEM : strv_addf(details, "%s=%s", key, text.data ?: "");
}

int authorize_details(const LaunchSpec *spec, const char *what, char ***details) {
    const RunRequest *run = &spec->request->run;
    _cleanup_strv_ char **command = NULL, **properties = NULL;

    /* The file is what runs, whatever the first word says. */
    int r = strv_extend(&command, spec->request->wrapper);
    r = r ?: strv_add(&command, run->target.file ?: run->argv[0]);
    r = r ?: strv_extend(&command, run->argv + 1) ?: add_words(details, "command_line", command);
    r = r ?: strv_addf(details, "program=%.4096s", command[0]) ?: strv_extend(&properties, run->properties);
    if (r >= 0 && chosen_definition(spec))
        r = strv_addf(&properties, "Zygote=%s", chosen_definition(spec));
    r = r ?: add_words(details, "properties", properties);
    r = r ?: strv_addf(details, "reason=%s", what);
    /* Admission comes before the user is known. */
    if (r < 0 || !spec->needed_authorization)
        return r;

    r = strv_addf(details, "uid=%u", spec->identity.uid);
    if (r >= 0 && spec->is_elevated)
        r = strv_addf(details, "directory=%.4096s", run->cwd ?: "/")
                ?: add_words(details, "groups", spec->group_names);
    if (r < 0)
        return r;
    return spec->sandbox.user ? strv_addf(details, "user=%s", spec->sandbox.user)
                              : strv_addf(details, "user=%u", spec->identity.uid);
}

int authorize_details_of_app(const char *app, const LaunchRequest *overrides, char ***details) {
    const RunRequest *run = &overrides->run;
    _cleanup_strv_ char **command = NULL;

    int r = strv_extend(&command, overrides->wrapper) ?: strv_add(&command, app);
    r = r ?: strv_extend(&command, run->argv) ?: add_words(details, "command_line", command);
    r = r ?: strv_addf(details, "user=the app %.256s", app) ?: strv_addf(details, "app=%.256s", app);
    r = r ?: strv_addf(details, "directory=%.4096s", run->cwd ?: "its data folder");
    r = r ?: strv_add(details, overrides->exact_groups ? "groups=in the settings" : "groups=of the app");
    if (r < 0)
        return r;
    return strv_length(run->properties) > 0 ? add_words(details, "properties", run->properties)
                                            : strv_add(details, "properties=of its manifest");
}
