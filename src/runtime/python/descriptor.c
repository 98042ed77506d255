#include "base/strv.h"
#include "base/text.h"
#include "runtime/python/command.h"

/* A dash is mostly a package's name by mistake, but there is _sysconfigdata__x86_64-linux-gnu. */
static bool is_module_name(const char *name) {
    bool in_part = false;
    for (const char *at = name; *at; at++) {
        bool letter = (unsigned char)*at >= 0x80 || strchr(TEXT_ALPHANUMERIC "_", *at) ||
                      (*at == '-' && name[0] == '_');
        if (!letter && (*at != '.' || !in_part))
            return false;
        in_part = letter;
    }
    return in_part;
}

static bool is_assignment(const char *word) {
    size_t length = strspn(word, TEXT_ALPHANUMERIC "_");
    return length > 0 && word[length] == '=';
}

static int check_preload(const char *word, Error *error) {
    if (is_module_name(word) || is_assignment(word) || (word[0] == '/' && !endswith(word, ".py")))
        return 0;
    return error_set(error, EINVAL, "\"%.80s\" is not a module; write the name that follows \"import\"",
                     word);
}

/* "tool.py" is a valid module name, but is surely meant as a file. */
static bool names_module(const char *word) {
    return streq(word, RUNTIME_PROGRAM_CODE) || (is_module_name(word) && !endswith(word, ".py"));
}

static bool recognizes(const char *program) {
    return startswith(path_name(program), "python");
}

static int learn(const char *libexec_folder, const Target *target, char *const *argv, LearnCommand *command,
                 Error *error) {
    _cleanup_strv_ char **words = NULL;
    RuntimeCommand python;

    if (target_command(target, argv, &words) < 0 || text_replace(&command->path, target->program) < 0 ||
        strv_add(&command->argv, target->program) < 0)
        return error_set_oom(error);
    int r = python_command_parse(words, &python, &command->argv, error);
    if (r < 0)
        return r;
    if (python.entry == RUNTIME_ENTRY_SCRIPT && !(command->program = realpath(python.operand, NULL)))
        return error_set_errno(error, errno, "%s", python.operand);
    if (python.entry != RUNTIME_ENTRY_SCRIPT &&
        text_replace(&command->program,
                     python.entry == RUNTIME_ENTRY_CODE ? RUNTIME_PROGRAM_CODE : python.operand) < 0)
        return error_set_oom(error);

    /* Not by -c, for the reason that is given at start_script. */
    if (strv_addf(&command->argv, "%s/zygote-start.py", libexec_folder) < 0 ||
        strv_extend(&command->argv, words) < 0 ||
        env_set(&command->environment, PYTHON_LEARN_VARIABLE, "1") < 0)
        return error_set_oom(error);
    command->library = "python";
    return 0;
}

const Runtime python_runtime = {
    .name = "python",
    .module = "python",
    /* Not -c, for which Python 3.13 imports a module from the working directory. Under -x the first line is
     * skipped. */
    .start_script = "\nimport _zygote\n",
    /* Every venv's python is a link to the same file. */
    .folder_matters = true,
    .supports_fast_exit = true,
    .searches_home = true,
    .takes_cache = true,
    .startup_variables = (const char *const[]){ "PYTHON", NULL },
    .unforkable_variables =
        (const char *const[]){ "PYTHONINSPECT", "PYTHONVERBOSE", "PYTHONPROFILEIMPORTTIME", "PYTHONDEVMODE",
                               "PYTHONTRACEMALLOC", "PYTHONMALLOCSTATS", "PYTHONPERFSUPPORT", NULL },
    .check_preload = check_preload,
    .names_module = names_module,
    .parse_command = python_command_parse,
    .recognizes = recognizes,
    .learn = learn,
};
