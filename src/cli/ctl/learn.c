/* zygotectl learn: writes the definition for a command. The command runs exactly once, since it may have
 * effects. The zygote is tried and timed with dry runs. */

#include <fcntl.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/fd.h"
#include "base/text.h"
#include "cli/ctl/ctl.h"
#include "cli/ctl/observe.h"
#include "config/lookup.h"
#include "protocol/run.h"
#include "runtime/registry.h"

#define HEADER "# Written by `zygotectl learn`.\n"
#define REFUSALS_MAX 64
#define TIMED_RUNS 5
#define PRELOAD_WIDTH 90

typedef struct Lesson {
    const Ctl *ctl;
    Target target;
    Observation observation;
    char *name, *path;
} Lesson;

static void lesson_done(Lesson *lesson) {
    record_done(target_fields, &lesson->target);
    observation_done(&lesson->observation);
    free(lesson->name);
    free(lesson->path);
}

static char *name_for(const Lesson *lesson) {
    char *const *words = lesson->ctl->operands;
    const char *source = words[0];

    /* A command that gives an interpreter a script or a module is about that. */
    const Runtime *runtime = runtime_for_program(lesson->target.program);
    RuntimeCommand command;
    if (!lesson->target.prefix && runtime->parse_command &&
        runtime->parse_command(words, &command, NULL, NULL) >= 0 && command.entry != RUNTIME_ENTRY_CODE &&
        *path_name(command.operand))
        source = command.operand;

    char *name = must(strndup(path_name(source), 64));
    if (endswith(name, ".py") && strlen(name) > 3)
        name[strlen(name) - 3] = '\0';
    for (char *at = name; *at; at++)
        if (!lookup_name_is_valid(at == name ? (char[]){ *at, '\0' } : (char[]){ 'x', *at, '\0' }))
            *at = '_';
    return name;
}

/* Before the command runs, so that it does not run in vain. */
static int choose_path(Ctl *ctl, Lesson *lesson, Error *error) {
    _cleanup_strv_ char **folders = ctl_config_folders(ctl);
    _cleanup_node_ Node *properties = NULL;
    const char *folder = folders[0];

    lesson->name = ctl->name ? must(strdup(ctl->name)) : name_for(lesson);
    if (!lookup_name_is_valid(lesson->name))
        return error_set(error, EINVAL, "\"%s\" cannot name a definition: use letters, digits, _, -, . and +",
                         lesson->name);

    if (!ctl->config_dir && ctl_is_standalone(ctl)) {
        const Node *list =
            ctl_properties(ctl, &properties, NULL) < 0 ? NULL : node_get(properties, "ConfigDirectories");
        if (!list || list_is_empty(&list->items))
            return error_set(error, ENOTCONN,
                             "cannot ask the standalone zygoted for its folder; give --config-dir");
        folder = LIST_FIRST(&list->items, Node, link)->text;
    }
    lesson->path = must(text_format("%s/%s.zygote", folder, lesson->name));

    if (!ctl->force && access(lesson->path, F_OK) == 0)
        return error_set(error, EEXIST, "%s exists; --force replaces it, and --name chooses another",
                         lesson->path);
    if (access(folder, W_OK) < 0 && errno != ENOENT)
        return error_set(error, EACCES, "cannot write in %s; use sudo, or --user for your own instance",
                         folder);
    return 0;
}

static void append_word(Buffer *text, const char *word) {
    static const char plain[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789/._+-";
    bool quoted = word[strspn(word, plain)];

    buffer_append(text, "\"", quoted);
    for (const char *at = word; *at; at++)
        buffer_printf(text, *at == ' ' || strchr(plain, *at) ? "%c" : "\\x%02x", (unsigned char)*at);
    buffer_append(text, "\"", quoted);
}

static int write_definition(const Lesson *lesson, bool replace, Error *error) {
    const Observation *observation = &lesson->observation;
    Buffer text = {};

    buffer_printf(&text, HEADER);
    NODE_FOREACH(item, observation->left_out) {
        _cleanup_free_ char *escaped = must(text_escape(item->text));
        buffer_printf(&text, "# Left out: %s.\n", escaped);
    }
    buffer_printf(&text, "[Zygote]\nRuntime=%s\nExecutable=", observation->runtime->name);

    /* The folder may be named through "..", which a definition cannot have. The file is a venv's link, and
     * stays. */
    const char *program = lesson->target.program, *name = path_name(program);
    _cleanup_free_ char *given = must(strndup(program, (size_t)(name - program))),
                        *folder = realpath(given, NULL);
    _cleanup_free_ char *executable =
        must(folder && strstr(given, "/.") ? text_format("%s/%s", folder, name) : strdup(program));
    append_word(&text, executable);
    if (observation->script) {
        buffer_printf(&text, "\nPrograms=");
        append_word(&text, observation->script);
    }

    _cleanup_strv_ char **preload = imports_list_kept(&observation->imports);
    size_t line_start = 0;
    STRV_FOREACH(module, preload) {
        bool new_line = line_start == 0 || text.size - line_start > PRELOAD_WIDTH;
        line_start = new_line ? text.size : line_start;
        buffer_printf(&text, new_line ? "\nPreload=" : " ");
        append_word(&text, *module);
    }
    buffer_printf(&text, "\n");

    _cleanup_free_ char *whole = must(buffer_take(&text));
    return ctl_write_file(lesson->path, whole, 0644, replace, error);
}

/* Gives zygote-run's own words if it fails. */
static int dry_run(const Lesson *lesson, Error *error) {
    _cleanup_free_ char *client = ctl_client_path();
    _cleanup_strv_ char **argv = NULL;
    int ends[2];

    if (strv_extend(&argv, STRV(client, "--mode=fork", "--dry-run", "--zygote", lesson->name)) < 0 ||
        strv_extend(&argv, lesson->ctl->user ? STRV("--user", "--") : STRV("--")) < 0 ||
        strv_extend(&argv, lesson->ctl->operands) < 0 || pipe2(ends, O_CLOEXEC) < 0)
        return error_set_errno(error, errno, "cannot run %s", client);

    _cleanup_close_ int reader = ends[0];
    int r = start_program(client, argv, environ, ends[1], STDERR_FILENO, false);
    close(ends[1]);
    if (r < 0 || (r = await_program(r)) <= 0)
        return r < 0 ? error_set_errno(error, r, "cannot run %s", client) : 0;

    char words[sizeof(error->message)] = "";
    (void)!read(reader, words, sizeof(words) - 1);
    words[strcspn(words, "\n")] = '\0';
    return error_set(error, ECHILD, "%s", startswith(words, "zygote-run: ") ?: words);
}

/* The zygote is the judge of what can be preloaded. Its refusal begins with the module. */
static bool drop_culprit(Observation *observation, const char *message) {
    const char *cause = strstr(message, "failed: "), *denial = strstr(message, "cannot serve this launch: ");
    if (!cause && !denial)
        return false;
    cause = strchr(cause ?: denial, ':') + 2;

    const char *start = startswith(cause, "cannot import ") ?: cause;
    _cleanup_free_ char *name = must(strndup(start, strcspn(start, " :")));
    const char *rest = start + strlen(name), *entry = startswith(rest, " (for ");
    _cleanup_free_ char *outer = entry ? must(strndup(entry, strcspn(entry, ")"))) : NULL;

    /* The zygote may have imported a module that the command did not. */
    if (startswith(rest, " or ") || (!imports_leave_out(&observation->imports, name) &&
                                     !(outer && imports_leave_out(&observation->imports, outer))))
        return false;
    node_add_text(observation->left_out, NULL, cause);
    return true;
}

static int prove(Lesson *lesson, uint64_t *ret_usec, Error *error) {
    if (isatty(STDERR_FILENO))
        text_complain("loading the zygote...");

    int r = dry_run(lesson, error);
    for (unsigned i = 0; r < 0 && i < REFUSALS_MAX && drop_culprit(&lesson->observation, error->message); i++)
        if ((r = write_definition(lesson, true, error)) >= 0)
            r = dry_run(lesson, error);

    uint64_t start = clock_now();
    for (unsigned i = 0; r >= 0 && i < TIMED_RUNS; i++)
        r = dry_run(lesson, error);
    *ret_usec = (clock_now() - start) / TIMED_RUNS;
    return r < 0 ? error_set(error, r, "wrote %s, but the command does not fork yet: %s", lesson->path,
                             error->message)
                 : 0;
}

int verb_learn(Ctl *ctl, Error *error) {
    static const Column columns[] = {
        { "Wrote", "Path" },
        { "Left out", "LeftOut" },
        { "Before", "BeforeUSec", FORMAT_USEC },
        { "Of that, loading", "LoadingUSec", FORMAT_USEC },
        { "A fork takes", "ForkUSec", FORMAT_USEC },
        { "After, estimated", "AfterUSec", FORMAT_USEC },
        {},
    };
    _cleanup_(lesson_done) Lesson lesson = { .ctl = ctl };
    Observation *observation = &lesson.observation;

    int r = target_resolve(&lesson.target, ctl->operands, environ, NULL, error);
    if (r >= 0 && lesson.target.obstacle)
        return error_set(error, ENOTSUP, "no zygote can serve this command: %s", lesson.target.obstacle);
    if (r < 0 || (r = choose_path(ctl, &lesson, error)) < 0 ||
        (r = observe(&lesson.target, ctl->operands, ctl->json, observation, error)) < 0)
        return r;
    if (observation->status != 0)
        text_complain("the command failed, so it may load more when it succeeds");

    uint64_t fork_usec;
    if ((r = write_definition(&lesson, ctl->force, error)) < 0 || (r = prove(&lesson, &fork_usec, error)) < 0)
        return r;

    uint64_t loading_usec =
        MIN(observation->startup_usec + imports_kept_usec(&observation->imports), observation->total_usec);
    _cleanup_strv_ char **kept = imports_list_kept(&observation->imports);
    _cleanup_node_ Node *result = node_new(NODE_OBJECT);
    Node *preload = node_add(result, "Preload", node_new(NODE_LIST));
    STRV_FOREACH(module, kept)
        node_add_text(preload, NULL, *module);
    node_add_text(result, "Path", lesson.path);
    node_add(result, "LeftOut", TAKE_PTR(observation->left_out));
    node_add_number(result, "BeforeUSec", (int64_t)observation->total_usec);
    node_add_number(result, "LoadingUSec", (int64_t)loading_usec);
    node_add_number(result, "ForkUSec", (int64_t)fork_usec);
    node_add_number(result, "AfterUSec", (int64_t)(observation->total_usec - loading_usec + fork_usec));
    return ctl_print(ctl, result, columns);
}
