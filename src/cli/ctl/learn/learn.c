/* zygotectl learn: writes the definition for a command. The command runs exactly once, since it may have
 * effects, unless --verify asks for a second run. */

#include <stdio.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/fd.h"
#include "base/text.h"
#include "cli/ctl/ctl.h"
#include "cli/ctl/learn/command.h"
#include "cli/ctl/learn/trial.h"
#include "cli/ctl/session-shims.h"
#include "cli/ctl/shim-file.h"
#include "config/definition.h"
#include "config/lookup.h"
#include "runtime/registry.h"

#define NAME_SIZE_MAX 100
/* It comes after the name itself, so a trial takes no launch from the definition that it is to replace. */
#define TRIAL_SUFFIX "+trial"
/* A launch that is measured to take longer is on a machine that is busy just now. */
#define FORK_USEC_MAX (5 * USEC_PER_MSEC)
#define LOSSES_SHOWN_MAX 8

typedef struct Lesson {
    Ctl *ctl;
    char **argv; /* the command, without shims */
    Target target;
    Observation observation;
    Files files;
    Outcome outcome;
    off_t input_offset;
    uint64_t fork_usec, loading_usec;
} Lesson;

static void lesson_done(Lesson *lesson) {
    strv_free(lesson->argv);
    record_done(target_fields, &lesson->target);
    observation_done(&lesson->observation);
    files_done(&lesson->files);
    fd_close(lesson->outcome.output_fd);
    fd_close(lesson->outcome.error_fd);
}

static int resolve(Lesson *lesson, Error *error) {
    char *const *words = lesson->ctl->operands;
    Target *target = &lesson->target;

    int r = target_resolve_past_shims(target, words, environ, NULL, &lesson->argv, error);
    if (r >= 0 && !lesson->argv && strv_extend(&lesson->argv, words) < 0)
        return error_set_oom(error);
    if (r >= 0 && target->obstacle)
        return error_set(error, ENOTSUP, "no zygote can serve this command: %s", target->obstacle);
    return r;
}

static char *name_for(const Lesson *lesson) {
    const char *source = lesson->argv[0];

    /* If an interpreter is given a script or a module, the definition is named after that. */
    const Runtime *runtime = runtime_for_program(lesson->target.program);
    RuntimeCommand command;
    if (!lesson->target.prefix && runtime->parse_command &&
        runtime->parse_command(lesson->argv, &command, NULL, NULL) >= 0 &&
        command.entry != RUNTIME_ENTRY_CODE && *path_name(command.operand))
        source = command.operand;

    char *name = must(strndup(path_name(source), 64));
    if (endswith(name, ".py") && strlen(name) > 3)
        name[strlen(name) - 3] = '\0';
    for (char *at = name; *at; at++)
        if (!lookup_name_is_valid(at == name ? (char[]){ *at, '\0' } : (char[]){ 'x', *at, '\0' }))
            *at = '_';
    return name;
}

static bool has_sandbox(const Definition *definition) {
    /* That value confines nothing, and learn writes it itself. */
    return definition->sandbox_lost ||
           (!sandbox_equal(&definition->sandbox, &(Sandbox){}) &&
            !sandbox_equal(&definition->sandbox, &(Sandbox){ .kill_mode = KILL_MODE_PROCESS }));
}

static bool serves_command(const Lesson *lesson, const Definition *definition) {
    const char *program = lesson->observation.command.program;

    if (!definition->executable || !file_id_is(&lesson->target.program_id, definition->executable))
        return false;
    STRV_FOREACH(each, definition->programs)
        if (streq_null(*each, program) || file_id_is(&lesson->target.script_id, *each))
            return true;
    return !definition->programs;
}

/* A launch gets the [Sandbox] of one definition, and the new one may well be that. */
static int check_sandboxes(const Lesson *lesson, char *const *folders, Error *error) {
    _cleanup_(definitions_done) Definitions definitions = {};

    if (definitions_load(folders, NULL, &definitions) < 0)
        return error_set_oom(error);
    for (size_t i = 0; i < definitions.n_items; i++)
        if (serves_command(lesson, definitions.items[i]) && has_sandbox(definitions.items[i]))
            return error_set(
                error, EPERM,
                "%s confines this command, and a new definition would take its place; put those keys "
                "into %s.zygote.d/sandbox.conf, and use --force",
                definitions.items[i]->path, lesson->files.name);
    return 0;
}

/* Before the command runs, so that it does not run in vain. */
static int open_files(Lesson *lesson, char *const *folders, Error *error) {
    const Ctl *ctl = lesson->ctl;

    _cleanup_free_ char *name = ctl->name ? must(strdup(ctl->name)) : name_for(lesson);
    if (!lookup_name_is_valid(name) || strlen(name) > NAME_SIZE_MAX)
        return error_set(error, EINVAL,
                         "\"%s\" cannot name a definition: use up to %d letters, digits, _, -, . and +", name,
                         NAME_SIZE_MAX);

    int r = files_open(&lesson->files, folders[0], name, &lesson->target, &lesson->observation, ctl->force,
                       error);
    return r < 0 || ctl->force || lesson->files.exists ? r : check_sandboxes(lesson, folders, error);
}

static void pass_on(int capture, int fd) {
    size_t size;
    _cleanup_free_ char *data = command_read_capture(capture, &size);
    (void)fd_write_all(fd, data, size);
}

static int run_command(Lesson *lesson, Error *error) {
    /* JSON has stdout to itself. */
    int output_fd = lesson->ctl->json ? STDERR_FILENO : STDOUT_FILENO;
    Outcome *outcome = &lesson->outcome;

    if (!lesson->ctl->verify)
        return observation_run(&lesson->observation, output_fd, 0, error);

    lesson->input_offset = lseek(STDIN_FILENO, 0, SEEK_CUR);
    int r = outcome->output_fd = command_open_capture(error);
    if (r < 0 || (r = outcome->error_fd = command_open_capture(error)) < 0)
        return r;
    r = observation_run(&lesson->observation, outcome->output_fd, outcome->error_fd, error);
    outcome->status = lesson->observation.status;
    pass_on(outcome->output_fd, output_fd);
    pass_on(outcome->error_fd, STDERR_FILENO);
    return r;
}

static Trial trial_of(Lesson *lesson) {
    return (Trial){ lesson->ctl->user, lesson->argv, &lesson->files, &lesson->observation.imports,
                    &lesson->target };
}

static int check_gain(Lesson *lesson, Error *error) {
    const Observation *observation = &lesson->observation;

    uint64_t kept =
        imports_usec(&observation->imports, PLACE_SHARED) + imports_usec(&observation->imports, PLACE_KEYED);
    uint64_t all = kept + imports_usec(&observation->imports, PLACE_NONE);

    /* Nor are the preloaded modules finalized. */
    uint64_t ending = (uint64_t)((double)observation->ending_usec * (double)kept / (double)MAX(all, 1U));
    lesson->loading_usec = MIN(observation->startup_usec + kept + ending, observation->total_usec);
    if (lesson->loading_usec > MIN(lesson->fork_usec, FORK_USEC_MAX))
        return 0;
    return error_set(error, ENOTSUP,
                     "a zygote would gain nothing: %s loads in %.1f ms, and a fork takes %.1f ms",
                     path_name(lesson->argv[0]), (double)lesson->loading_usec / USEC_PER_MSEC,
                     (double)lesson->fork_usec / USEC_PER_MSEC);
}

/* Files that are there stay as they are until the new ones have proved themselves. */
static int write_files(Lesson *lesson, Error *error) {
    const Files *files = &lesson->files;
    const Trial trial = trial_of(lesson);
    _cleanup_free_ char *name = must(text_format("%s%s", files->name, files->exists ? TRIAL_SUFFIX : ""));

    if (isatty(STDERR_FILENO))
        text_complain("loading the zygote...");
    int r = trial_prove(&trial, name, &lesson->fork_usec, error);
    if (r >= 0)
        r = check_gain(lesson, error);
    if (r < 0 || files->exists)
        files_remove(files, name);
    if (r < 0)
        return error_set(error, r, "no definition was written: %s", error->message);
    if (!files->exists)
        return 0;

    r = files_write(files, files->name, trial.imports, error);
    return r < 0 ? r : trial_warm(&trial, files->name, error);
}

static int verify(Lesson *lesson, Node *result, Error *error) {
    Node *differences = node_add(result, "Differences", node_new(NODE_LIST));
    const Trial trial = trial_of(lesson);
    uint64_t usec = 0;

    if (lesson->input_offset >= 0)
        (void)lseek(STDIN_FILENO, lesson->input_offset, SEEK_SET);
    int r = trial_verify(&trial, &lesson->outcome, differences, &usec, error);
    node_add_number(result, "MeasuredUSec", (int64_t)usec);
    if (!lesson->ctl->json && list_is_empty(&differences->items))
        node_add_text(differences, NULL, "none in output or status");
    return r;
}

static Node *summarize(const Node *losses) {
    Node *lines = node_new(NODE_LIST);
    unsigned n_losses = 0;

    NODE_FOREACH(loss, losses) {
        _cleanup_free_ char *cost = node_format(node_get(loss, "USec"), FORMAT_USEC),
                            *line = must(text_format("%s, %s: %s", node_text(loss, "Package"), cost,
                                                     node_text(loss, "Cause")));
        node_add_text(lines, NULL, n_losses++ < LOSSES_SHOWN_MAX ? line : NULL);
    }
    _cleanup_free_ char *rest = must(text_format("and %u that cost less", n_losses - LOSSES_SHOWN_MAX));
    node_add_text(lines, NULL, n_losses > LOSSES_SHOWN_MAX ? rest : NULL);
    return lines;
}

static Node *describe(const Lesson *lesson) {
    const Observation *observation = &lesson->observation;
    Node *result = node_new(NODE_OBJECT), *preload = node_add(result, "Preload", node_new(NODE_LIST));

    for (Place place = PLACE_SHARED; place < PLACE_NONE; place++) {
        _cleanup_strv_ char **words = files_list_words(&lesson->files, &observation->imports, place);
        STRV_FOREACH(word, words)
            node_add_text(preload, NULL, *word);
    }
    _cleanup_free_ char *path = files_path(&lesson->files, lesson->files.name);
    node_add_text(result, "Path", path);
    node_add(result, "LeftOut", imports_list_causes(&observation->imports, PLACE_NONE));
    const Node *losses = node_add(result, "LeftOutPackages", imports_list_losses(&observation->imports));
    if (!lesson->ctl->json)
        node_add(result, "Summary", summarize(losses));

    node_add_number(result, "BeforeUSec", (int64_t)observation->total_usec);
    node_add_number(result, "LoadingUSec", (int64_t)lesson->loading_usec);
    node_add_number(result, "ForkUSec", (int64_t)lesson->fork_usec);
    node_add_number(result, "AfterUSec",
                    (int64_t)(observation->total_usec - lesson->loading_usec + lesson->fork_usec));
    return result;
}

int verb_learn(Ctl *ctl, Error *error) {
    static const Column columns[] = {
        { "Wrote", "Path" },
        { "Before", "BeforeUSec", FORMAT_USEC },
        { "After, estimated", "AfterUSec", FORMAT_USEC },
        { "After, measured", "MeasuredUSec", FORMAT_USEC },
        { "Differences", "Differences" },
        { "Left out", "Summary" },
        {},
    };
    _cleanup_(lesson_done) Lesson lesson = { .ctl = ctl, .outcome = { .output_fd = -1, .error_fd = -1 } };
    _cleanup_strv_ char **folders = NULL;

    int r = resolve(&lesson, error);
    if (r >= 0)
        r = ctl_find_config_folders(ctl, &folders, error);
    if (r >= 0)
        r = observation_prepare(&lesson.observation, &lesson.target, lesson.argv, error);
    if (r >= 0)
        r = open_files(&lesson, folders, error);
    if (r >= 0)
        r = run_command(&lesson, error);
    if (r < 0)
        return r;

    bool was_interrupted = command_take_interruption();
    if (was_interrupted)
        text_complain("the command was stopped, and is learnt as far as it ran");
    else if (lesson.observation.status != 0)
        text_complain("the command failed, so it may load more when it succeeds");
    if (lesson.observation.left_daemon && files_keep_daemons(&lesson.files))
        text_complain("the command left a process running, so its definition gets KillMode=process");
    if ((r = write_files(&lesson, error)) < 0 ||
        (ctl_is_session(ctl) && (r = session_shims_write(ctl, error)) < 0))
        return r;

    _cleanup_node_ Node *result = describe(&lesson);
    r = ctl->verify && !was_interrupted ? verify(&lesson, result, error) : 0;
    return r < 0 ? r : ctl_print(ctl, result, columns);
}
