#include "cli/ctl/observe.h"

#include <spawn.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/fd.h"
#include "base/file.h"
#include "base/strv.h"
#include "base/text.h"
#include "runtime/registry.h"

void observation_done(Observation *observation) {
    free(observation->script);
    imports_done(&observation->imports);
    node_free(observation->left_out);
}

int start_program(const char *path, char *const *argv, char *const *envp, int fd, int number, bool quiet) {
    posix_spawn_file_actions_t actions;
    pid_t pid;

    int r = posix_spawn_file_actions_init(&actions);
    r = r ?: quiet ? posix_spawn_file_actions_adddup2(&actions, STDERR_FILENO, STDOUT_FILENO) : 0;
    r = r ?: fd >= 0 ? posix_spawn_file_actions_adddup2(&actions, fd, number) : 0;
    r = r ?: posix_spawn(&pid, path, &actions, NULL, argv, envp);
    posix_spawn_file_actions_destroy(&actions);
    return r != 0 ? -r : pid;
}

int await_program(pid_t pid) {
    int status;
    return TEMP_FAILURE_RETRY(waitpid(pid, &status, 0)) < 0 ? negative_errno() : status;
}

/* Runs it to its end, and gives what it wrote to LEARN_REPORT_FD. */
static int run(const char *path, char *const *argv, char *const *envp, bool quiet, Observation *observation,
               char **ret_report, Error *error) {
    _cleanup_close_ int report = memfd_create("report", MFD_CLOEXEC);
    uint64_t start = clock_now();

    int r = report < 0 ? negative_errno() : start_program(path, argv, envp, report, LEARN_REPORT_FD, quiet);
    if (r >= 0)
        r = observation->status = await_program(r);
    observation->total_usec = clock_now() - start;

    _cleanup_free_ char *name = must(text_format("/proc/self/fd/%d", report));
    if (r < 0 || (r = file_read(AT_FDCWD, name, SIZE_MAX, ret_report, NULL)) < 0)
        return error_set_errno(error, r, "cannot run %s", path);
    return 0;
}

static const char *next_word(char **line) {
    return strsep(line, " ") ?: "";
}

static void read_module_line(char *line, Observation *observation) {
    Imports *imports = &observation->imports;
    const char *kind = next_word(&line);

    if (streq(kind, "skip"))
        node_add_text(observation->left_out, NULL, line);
    const char *name = next_word(&line);

    if (streq(kind, "skip"))
        imports_leave_out(imports, name);
    while (streq(kind, "needs") && line)
        imports_add_need(imports, name, next_word(&line));
    if (streq(kind, "module")) {
        const char *importer = next_word(&line), *has_name = next_word(&line);
        imports_add(imports, name, importer, streq(has_name, "1"), strtoull(next_word(&line), NULL, 10));
    }
}

/* Returns 1 if the report is complete. */
static int read_report(char *report, uint64_t start, Observation *observation, Error *error) {
    for (char *rest = report, *line; (line = strsep(&rest, "\n"));) {
        const char *duration = startswith(line, "loading "), *end = startswith(line, "loaded ");
        uint64_t usec;
        if (!duration && !end) {
            read_module_line(line, observation);
            continue;
        }
        if (text_to_number(duration ?: end, UINT64_MAX, &usec) < 0)
            return error_set(error, EBADMSG, "the observer's report is damaged");
        observation->startup_usec = duration ? usec : usec - MIN(start, usec);
        return 1;
    }
    return 0;
}

static void learn_command_done(LearnCommand *command) {
    free(command->path);
    strv_free(command->argv);
    strv_free(command->environment);
    free(command->program);
}

int observe(const Target *target, char *const *argv, bool quiet, Observation *observation, Error *error) {
    _cleanup_(learn_command_done) LearnCommand command = {};
    _cleanup_free_ char *vendor = NULL, *report = NULL;

    observation->left_out = node_new(NODE_LIST);
    observation->runtime = runtime_for_program(target->program);
    if (vendor_folder(&vendor) < 0 || strv_extend(&command.environment, environ) < 0)
        return error_set_oom(error);
    int r = observation->runtime->learn(vendor, target, argv, &command, error);
    if (r < 0)
        return r;
    observation->script = TAKE_PTR(command.program);

    uint64_t start = clock_now();
    r = run(command.path, command.argv, command.environment ?: (char *[]){ NULL }, quiet, observation,
            &report, error);
    if (r >= 0)
        r = read_report(report, start, observation, error);
    if (r == 0 && !command.may_not_report)
        return error_set(error, ECHILD,
                         "the command was killed, or replaced itself, before what it loaded could be noted");
    return MIN(r, 0);
}
