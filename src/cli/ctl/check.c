/* zygotectl check: the service's own readers, without the service. */

#include <unistd.h>

#include "base/text.h"
#include "cli/ctl/ctl.h"
#include "config/definition.h"
#include "config/lookup.h"
#include "config/manifest.h"
#include "config/settings.h"
#include "seccomp/policy.h"

typedef struct Check {
    char **folders;
    const char *only; /* the file's name, or NULL for all */
    Policies *policies;
    Node *problems;
} Check;

static bool is_wanted(const Check *check, const char *name, const char *suffix) {
    const char *rest = check->only ? startswith(check->only, name) : suffix;
    return streq_null(rest, suffix);
}

static void check_policy_name(Check *check, const char *name, const char *suffix, const Sandbox *sandbox) {
    const Filter *filter;
    Error error;
    if (sandbox->syscall_policy &&
        policies_get(check->policies, sandbox->syscall_policy, REFUSAL_ERROR, &filter, &error) < 0) {
        _cleanup_free_ char *text =
            must(text_format("%s%s: SyscallPolicy=: %s", name, suffix, error.message));
        node_add_text(check->problems, NULL, text);
    }
}

static void check_definitions(Check *check) {
    _cleanup_(definitions_done) Definitions definitions = {};
    if (definitions_load(check->folders, NULL, &definitions) < 0)
        must(NULL);

    node_add_text(check->problems, NULL, definitions.problem);
    for (size_t i = 0; i < definitions.n_items; i++) {
        const Definition *definition = definitions.items[i];
        if (is_wanted(check, definition->name, ".zygote")) {
            node_add_text(check->problems, NULL, definition->problem);
            check_policy_name(check, definition->name, ".zygote", &definition->sandbox);
        }
    }
}

static void check_each(Check *check, const char *suffix) {
    _cleanup_strv_ char **names = NULL;
    Error error;
    (void)lookup_names(check->folders, suffix, &names, NULL);

    STRV_FOREACH(name, names) {
        _cleanup_(manifest_freep) Manifest *manifest = NULL;
        _cleanup_free_ char *path = NULL;
        const Filter *filter;

        if (!is_wanted(check, *name, suffix) || lookup_file(check->folders, *name, suffix, &path, NULL) == 0)
            continue;
        int r = streq(suffix, ".app") ? manifest_load(check->folders, *name, &manifest, &error)
                                      : policies_get(check->policies, *name, REFUSAL_ERROR, &filter, &error);
        /* A file of groups is no policy by itself, and is checked where it is included. */
        if (r < 0 && (streq(suffix, ".app") || check->only))
            node_add_text(check->problems, NULL, error.message);
        if (manifest)
            check_policy_name(check, *name, suffix, &manifest->sandbox);
    }
}

static void check_folders(char **folders, const char *only, Node *problems) {
    _cleanup_(policies_freep) Policies *policies = NULL;
    _cleanup_strv_ char **policy_problems = NULL;
    if (policies_new(folders, &policies) < 0 || (!only && policies_reload(policies, &policy_problems) < 0))
        must(NULL);
    STRV_FOREACH(problem, policy_problems)
        node_add_text(problems, NULL, *problem);

    Check check = { folders, only, policies, problems };
    Settings settings = {};
    Error error;
    if (is_wanted(&check, "zygoted", ".conf") && settings_load(folders, &settings, &error) < 0)
        node_add_text(problems, NULL, error.message);
    settings_done(&settings);
    check_definitions(&check);
    check_each(&check, ".app");
    check_each(&check, ".seccomp");
}

/* A drop-in is checked with the file that it belongs to. */
static int check_file(const Ctl *ctl, const char *path, Node *problems, Error *error) {
    if (access(path, R_OK) < 0)
        return error_set_errno(error, errno, "cannot read %s", path);

    _cleanup_free_ char *given = must(strndup(path, (size_t)(path_name(path) - path)));
    _cleanup_free_ char *folder = must(realpath(*given ? given : ".", NULL)),
                        *name = must(strdup(path_name(path)));
    if (endswith(folder, ".d") && endswith(name, ".conf")) {
        free(name);
        name = must(strndup(path_name(folder), strlen(path_name(folder)) - 2));
        *strrchr(folder, '/') = '\0';
    }
    if (!endswith(name, ".zygote") && !endswith(name, ".app") && !endswith(name, ".seccomp") &&
        !streq(name, "zygoted.conf"))
        return error_set(error, EINVAL, "%s is not named NAME.zygote, ID.app, NAME.seccomp or zygoted.conf",
                         path);

    _cleanup_strv_ char **rest = ctl_config_folders(ctl);
    _cleanup_strv_ char **folders = NULL;
    if (strv_add(&folders, *folder ? folder : "/") < 0)
        return error_set_oom(error);
    STRV_FOREACH(other, rest)
        if (strv_add_unique(&folders, *other) < 0)
            return error_set_oom(error);
    check_folders(folders, name, problems);
    return 0;
}

int verb_check(Ctl *ctl, Error *error) {
    _cleanup_node_ Node *problems = node_new(NODE_LIST);

    if (ctl->config_dir && access(ctl->config_dir, R_OK) < 0)
        return error_set_errno(error, errno, "cannot read %s", ctl->config_dir);
    if (!ctl->operands[0]) {
        _cleanup_strv_ char **folders = ctl_config_folders(ctl);
        check_folders(folders, NULL, problems);
    }
    STRV_FOREACH(path, ctl->operands)
        if (check_file(ctl, *path, problems, error) < 0)
            node_add_text(problems, NULL, error->message);
    return ctl_report_problems(ctl, problems);
}
