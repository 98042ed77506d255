/* zygotectl check: the service's own readers, without the service. */

#include <unistd.h>

#include "base/text.h"
#include "cli/ctl/ctl.h"
#include "config/definition.h"
#include "config/fork-aware.h"
#include "config/lookup.h"
#include "config/manifest.h"
#include "config/settings.h"
#include "seccomp/policy.h"
#include "seccomp/rules.h"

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

static void add_problem(const Check *check, const char *text) {
    NODE_FOREACH(known, check->problems)
        if (streq_null(known->text, text))
            return;
    node_add_text(check->problems, NULL, text);
}

/* The loaders report only the first bad line, so this reads the files again for all. */
static void check_lines(const Check *check, const char *name, const char *suffix, char *const *paths) {
    _cleanup_(manifest_freep) Manifest *manifest = must(calloc(1, sizeof(Manifest)));
    _cleanup_(settings_done) Settings settings = {};
    _cleanup_strv_ char **errors = NULL;
    bool is_app = streq(suffix, ".app");

    if (streq(suffix, ".zygote"))
        definition_list_errors(paths, &errors);
    else if (streq(suffix, ".seccomp"))
        ruleset_list_errors(check->folders, name, paths, &errors);
    else
        (void)ini_read_files(&(IniReader){ .sections = is_app ? manifest_sections : settings_sections,
                                           .object = is_app ? (void *)manifest : &settings,
                                           .errors = &errors },
                             paths, &(Error){});
    STRV_FOREACH(text, errors)
        add_problem(check, *text);
}

static void check_lines_of(const Check *check, const char *name, const char *suffix) {
    _cleanup_strv_ char **paths = NULL;
    if (lookup_with_drop_ins(check->folders, name, suffix, &paths, NULL) > 0)
        check_lines(check, name, suffix, paths);
}

static void check_policy_name(Check *check, const char *name, const char *suffix, const Sandbox *sandbox) {
    const Filter *filter;
    Error error;
    if (sandbox->syscall_policy &&
        policies_get(check->policies, sandbox->syscall_policy, REFUSAL_ERROR, &filter, &error) < 0) {
        _cleanup_free_ char *text =
            must(text_format("%s%s: SyscallPolicy=: %s", name, suffix, error.message));
        add_problem(check, text);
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
            add_problem(check, definition->problem);
            check_lines_of(check, definition->name, ".zygote");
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
            add_problem(check, error.message);
        if (r < 0)
            check_lines_of(check, *name, suffix);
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
    _cleanup_strv_ char **settings_files = NULL, **defaults = NULL, **fork_aware = NULL;
    _cleanup_(settings_done) Settings settings = {};
    Error error;
    if (is_wanted(&check, "zygoted", ".conf") && settings_load(folders, &settings, &error) < 0) {
        add_problem(&check, error.message);
        if (settings_find_files(folders, &settings_files, NULL) >= 0)
            check_lines(&check, "zygoted", ".conf", settings_files);
    }
    if ((is_wanted(&check, "app", "") || endswith(only, ".app")) &&
        lookup_drop_ins(folders, "app", "", &defaults, NULL) >= 0)
        check_lines(&check, "app", ".app", defaults);
    if (is_wanted(&check, "fork-aware", ".map") && fork_aware_load(folders, &fork_aware, &error) < 0)
        add_problem(&check, error.message);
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
        !streq(name, "zygoted.conf") && !streq(name, "fork-aware.map") && !streq(name, "app"))
        return error_set(error, EINVAL,
                         "%s is not named NAME.zygote, ID.app, NAME.seccomp, fork-aware.map or zygoted.conf",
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
