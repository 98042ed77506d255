#include "cli/ctl/learn/trial.h"

#include <sys/wait.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/text.h"
#include "cli/ctl/ctl.h"
#include "cli/ctl/learn/command.h"

#define REFUSALS_MAX 200
#define TIMED_RUNS 5
#define QUOTE_SIZE_MAX 100

static int launch(const Trial *trial, char *const *options, Command *command, Error *error) {
    _cleanup_free_ char *client = ctl_client_path();
    _cleanup_strv_ char **argv = NULL;

    if (strv_extend(&argv, STRV(client, "--mode=fork")) < 0 || strv_extend(&argv, options) < 0 ||
        strv_extend(&argv, trial->user ? STRV("--user", "--") : STRV("--")) < 0 ||
        strv_extend(&argv, trial->argv) < 0)
        return error_set_oom(error);

    Command copy = {
        client, argv, environ, command->output_fd, command->error_fd, .folder = command->folder
    };
    int r = command_run(&copy, error);
    command->status = copy.status;
    command->usec = copy.usec;
    return r >= 0 && command_take_interruption() ? error_set(error, EINTR, "learn was interrupted") : r;
}

/* Fails with -ECHILD and zygote-run's own words. */
static int dry_run_in(const char *folder, const Trial *trial, const char *name, uint64_t *ret_usec,
                      Error *error) {
    _cleanup_close_ int fd = command_open_capture(error);
    Command command = { .error_fd = fd, .folder = folder };

    int r = fd < 0 ? fd : launch(trial, STRV("--dry-run", "--zygote", name), &command, error);
    *ret_usec = command.usec;
    if (r < 0 || command.status == 0)
        return r;

    _cleanup_free_ char *words = command_read_capture(fd, NULL);
    words[strcspn(words, "\n")] = '\0';
    return error_set(error, ECHILD, "%s", startswith(words, "zygote-run: ") ?: words);
}

/* Under sudo, the working directory may be a home that root's zygote, without capabilities, cannot enter. */
static int dry_run(const Trial *trial, const char *name, uint64_t *ret_usec, Error *error) {
    int r = dry_run_in(NULL, trial, name, ret_usec, error);
    if (r != -ECHILD || !startswith(error->message, "cannot fork: cannot enter the working directory"))
        return r;

    const Target *target = trial->target;
    _cleanup_strv_ char **argv = NULL;
    for (size_t i = 0; trial->argv[i]; i++) {
        const char *word = trial->argv[i];
        bool is_path = i == 0 ? strchr(word, '/') != NULL : !target->prefix && i == target->script_index;
        if ((is_path && word[0] != '/' && target->cwd ? strv_addf(&argv, "%s/%s", target->cwd, word)
                                                      : strv_add(&argv, word)) < 0)
            return error_set_oom(error);
    }
    return dry_run_in("/", &(Trial){ trial->user, argv }, name, ret_usec, error);
}

int trial_warm(const Trial *trial, const char *name, Error *error) {
    return dry_run(trial, name, &(uint64_t){ 0 }, error);
}

/* Skips the names of the zygotes, up to the words that begin with the module. */
static const char *find_cause(const char *message) {
    const char *cause = NULL;

    for (const char *rest = startswith(message, "cannot fork: "); rest && startswith(rest, "zygote \"");)
        rest = cause = strstr(rest, ": ") ? strstr(rest, ": ") + 2 : NULL;
    return cause;
}

static bool drop(const Trial *trial, const char *start, const char *cause) {
    _cleanup_free_ char *name = must(strndup(start, strcspn(start, " :);")));
    bool was_word = files_drop_word(trial->files, name);

    return imports_move(trial->imports, name, PLACE_NONE, cause) || was_word;
}

static bool drop_culprit(const Trial *trial, const char *message) {
    const char *cause = find_cause(message);
    if (!cause)
        return false;

    const char *crash = startswith(cause, "it ") ? strstr(cause, " while loading ") : NULL;
    const char *start = crash ? crash + strlen(" while loading ") : startswith(cause, "cannot import ") ?: cause;
    const char *rest = start + strcspn(start, " :"), *entry = startswith(rest, " (for ");
    _cleanup_free_ char *text =
        must(start == cause ? strdup(cause)
                            : text_format("%.*s fails in a zygote: %s", (int)(rest - start), start,
                                          crash ? cause : rest + strspn(rest, ": ")));

    /* What is left behind is found only after the whole word. Those causes name no system call. */
    _cleanup_free_ char *name = must(strndup(start, (size_t)(rest - start)));
    if (start == cause && !strchr(rest, '(') && imports_drop_suspect(trial->imports, name))
        return true;

    /* The zygote may have imported a module that the command did not. */
    return !startswith(rest, " or ") && (drop(trial, start, text) || (entry && drop(trial, entry, text)));
}

int trial_prove(const Trial *trial, const char *name, uint64_t *ret_usec, Error *error) {
    unsigned n_refusals = 0;
    uint64_t usec;
    int r;

    do {
        imports_conclude(trial->imports);
        r = files_write(trial->files, name, trial->imports, error);
        if (r >= 0)
            r = dry_run(trial, name, &usec, error);
    } while (r == -ECHILD && n_refusals++ < REFUSALS_MAX && drop_culprit(trial, error->message));

    *ret_usec = UINT64_MAX;
    for (unsigned i = 0; r >= 0 && i < TIMED_RUNS; i++)
        if ((r = dry_run(trial, name, &usec, error)) >= 0)
            *ret_usec = MIN(*ret_usec, usec);
    return r;
}

static void compare_output(const char *name, int first_fd, int second_fd, Node *differences) {
    size_t first_size, second_size, at = 0, start = 0;
    _cleanup_free_ char *first = command_read_capture(first_fd, &first_size),
                        *second = command_read_capture(second_fd, &second_size);
    unsigned line = 1;

    for (; at < MIN(first_size, second_size) && first[at] == second[at]; at++)
        if (first[at] == '\n') {
            start = at + 1;
            line++;
        }
    if (at == first_size && at == second_size)
        return;

    _cleanup_free_ char *text =
        must(text_format("%s, line %u: \"%.*s\" directly, \"%.*s\" forked", name, line,
                         (int)MIN(strcspn(first + start, "\n"), (size_t)QUOTE_SIZE_MAX), first + start,
                         (int)MIN(strcspn(second + start, "\n"), (size_t)QUOTE_SIZE_MAX), second + start));
    node_add_text(differences, NULL, text);
}

static char *describe_status(int status) {
    return must(WIFSIGNALED(status) ? text_format("signal %d", WTERMSIG(status))
                                    : text_format("%d", WEXITSTATUS(status)));
}

int trial_verify(const Trial *trial, const Outcome *first, Node *differences, uint64_t *ret_usec,
                 Error *error) {
    _cleanup_close_ int output_fd = command_open_capture(error), error_fd = command_open_capture(error);
    Command command = { .output_fd = output_fd, .error_fd = error_fd };

    int r = MIN(output_fd, error_fd);
    if (r < 0 || (r = launch(trial, NULL, &command, error)) < 0)
        return r;
    *ret_usec = command.usec;

    _cleanup_free_ char *before = describe_status(first->status), *after = describe_status(command.status),
                        *text = must(text_format("status: %s directly, %s forked", before, after));
    node_add_text(differences, NULL, streq(before, after) ? NULL : text);
    compare_output("stdout", first->output_fd, output_fd, differences);
    compare_output("stderr", first->error_fd, error_fd, differences);
    return 0;
}
