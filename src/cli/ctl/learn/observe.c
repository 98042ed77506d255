#include "cli/ctl/learn/observe.h"

#include <unistd.h>

#include "base/clock.h"
#include "base/fd.h"
#include "base/file.h"
#include "base/strv.h"
#include "base/text.h"
#include "cli/ctl/learn/command.h"
#include "runtime/registry.h"

void observation_done(Observation *observation) {
    free(observation->command.path);
    strv_free(observation->command.argv);
    strv_free(observation->command.environment);
    free(observation->command.program);
    imports_done(&observation->imports);
}

int observation_prepare(Observation *observation, const Target *target, char *const *argv, Error *error) {
    LearnCommand *command = &observation->command;
    _cleanup_free_ char *libexec = NULL;

    observation->runtime = runtime_for_program(target->program);
    if (libexec_folder(&libexec) < 0 || strv_extend(&command->environment, environ) < 0)
        return error_set_oom(error);
    int r = observation->runtime->learn(libexec, target, argv, command, error);
    if (r < 0)
        return r;

    const char *others = env_get(environ, "LD_PRELOAD");
    _cleanup_free_ char *preload =
        must(text_format("%s/zygote-%s.so%s%s", libexec, command->library, others ? ":" : "", others ?: ""));
    return env_set(&command->environment, "LD_PRELOAD", preload) < 0 ? error_set_oom(error) : 0;
}

static const char *next_word(char **line) {
    return strsep(line, " ") ?: "";
}

static uint64_t next_number(char **line) {
    return strtoull(next_word(line), NULL, 10);
}

static void read_module_line(const char *kind, char *line, Imports *imports) {
    if (streq(kind, "skip") || streq(kind, "keyed")) {
        _cleanup_free_ char *name = must(strndup(line, strcspn(line, " ")));
        imports_move(imports, name, streq(kind, "skip") ? PLACE_NONE : PLACE_KEYED, line);
        return;
    }

    const char *name = next_word(&line);
    if (!line)
        return;
    if (streq(kind, "module"))
        imports_add(imports, name, line);
    else if (streq(kind, "needs"))
        imports_add_need(imports, name, line);
    else if (streq(kind, "suspect"))
        imports_add_suspicion(imports, name, line);
    else if (streq(kind, "assume"))
        imports_add_assumption(imports, name, line);
    else if (streq(kind, "pure"))
        imports_add_result(imports, name, line);
    else if (streq(kind, "doubt")) {
        const char *other = next_word(&line);
        imports_add_doubt(imports, name, other, line ?: "");
    } else if (streq(kind, "done")) {
        bool has_name = next_number(&line), is_final = next_number(&line);
        imports_finish(imports, name, has_name, is_final, next_number(&line));
    }
}

static int read_report(char *report, uint64_t end, Observation *observation, Error *error) {
    bool has_begun = false;

    /* A last line without its end was cut off. */
    for (char *rest = report, *line; (line = strsep(&rest, "\n")) && rest;) {
        const char *kind = next_word(&line);
        if (!line)
            continue;
        if (streq(kind, "refuse"))
            return error_set(error, ENOTSUP, "no zygote can serve this command: %s", line);

        has_begun |= streq(kind, "loading");
        if (streq(kind, "loading"))
            observation->startup_usec = next_number(&line);
        else if (streq(kind, "ending")) {
            uint64_t start = next_number(&line);
            observation->ending_usec = end - MIN(start, end);
        } else if (streq(kind, "overhead")) {
            uint64_t usec = next_number(&line);
            observation->total_usec -= MIN(usec, observation->total_usec);
        } else
            read_module_line(kind, line, &observation->imports);
    }
    return has_begun ? 0 : error_set(error, ECHILD, "the command ended before it could be observed");
}

int observation_run(Observation *observation, int output_fd, int error_fd, Error *error) {
    const LearnCommand *learn = &observation->command;

    _cleanup_close_ int report_fd = command_open_capture(error);
    Command command = { learn->path, learn->argv, learn->environment, output_fd, error_fd, report_fd };
    command_adopt_orphans();
    int r = report_fd < 0 ? report_fd : command_run(&command, error);
    if (r < 0)
        return r;
    uint64_t end = clock_now();
    observation->left_daemon = command_orphans_stay();
    observation->status = command.status;
    observation->total_usec = command.usec;

    _cleanup_free_ char *report = command_read_capture(report_fd, NULL);
    return read_report(report, end, observation, error);
}
