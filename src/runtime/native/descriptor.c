#include "base/strv.h"
#include "base/text.h"
#include "runtime/runtime.h"

/* With or without a version after the name. */
static bool is_interpreter(const char *name) {
    STRV_FOREACH(known,
                 STRV("sh", "bash", "dash", "zsh", "ksh", "fish", "perl", "ruby", "node", "nodejs", "php",
                      "lua", "luajit", "tclsh", "wish", "java", "guile", "awk", "gawk", "pypy")) {
        const char *version = startswith(name, *known);
        if (version && !version[strspn(version, TEXT_DIGITS ".-")])
            return true;
    }
    return false;
}

static int learn(const char *libexec_folder, const Target *target, char *const *argv, LearnCommand *command,
                 Error *error) {
    if (target->prefix || is_interpreter(path_name(target->program)))
        return error_set(
            error, ENOTSUP,
            "this command is run by %s, whose modules no runtime can preload; a definition would "
            "match all of its scripts",
            target->program);
    if (text_replace(&command->path, target->file) < 0 || strv_extend(&command->argv, argv) < 0)
        return error_set_oom(error);
    command->library = "timer";
    return 0;
}

const Runtime native_runtime = {
    .name = "native",
    .module = "native",
    .supports_fast_exit = true,
    .learn = learn,
};
