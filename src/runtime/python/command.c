#include "runtime/python/command.h"

#include "base/strv.h"

/* Options whose whole effect is on the interpreter's state. */
#define PLAIN_OPTIONS "bBEIOPqRsStu"

/* Values of -X that print or measure during start-up and shutdown. */
static bool is_about_startup(const char *value) {
    return startswith(value, "importtime") || startswith(value, "showrefcount") ||
           startswith(value, "perf") || startswith(value, "tracemalloc") || startswith(value, "presite") ||
           streq(value, "dev");
}

int python_command_parse(char *const *command, RuntimeCommand *ret, char ***options, Error *error) {
    size_t i = 1;

    for (; command[i] && command[i][0] == '-' && command[i][1]; i++) {
        if (streq(command[i], "--")) {
            i++;
            break;
        }
        for (const char *letter = command[i] + 1; *letter; letter++) {
            const char *value = "";
            bool has_value = strchr("cmWX", *letter);

            if (has_value && !(value = letter[1] ? letter + 1 : command[++i]))
                return error_set(error, ENOTSUP, "Python's option -%c lacks its argument", *letter);
            if (*letter == 'c' || *letter == 'm') {
                *ret = (RuntimeCommand){ *letter == 'c' ? RUNTIME_ENTRY_CODE : RUNTIME_ENTRY_MODULE, value, i,
                                         *letter == 'c' ? "-c" : NULL };
                return 0;
            }
            if (has_value ? !*value || (*letter == 'X' && is_about_startup(value))
                          : !strchr(PLAIN_OPTIONS, *letter))
                return error_set(error, ENOTSUP, "Python's option -%.*s%s needs an interpreter of its own",
                                 *letter == '-' ? 64 : 1, letter, value);
            if (options && strv_addf(options, "-%c%s", *letter, value) < 0)
                return error_set_oom(error);
            if (has_value)
                break;
        }
    }

    if (!command[i] || streq(command[i], "-"))
        return error_set(error, ENOTSUP, "Python is to read its program from stdin; name a script, -m or -c");
    *ret = (RuntimeCommand){ RUNTIME_ENTRY_SCRIPT, command[i], i, command[i] };
    return 0;
}
