#include "launch/request/elevation.h"

#include <unistd.h>

#include "base/strv.h"
#include "base/text.h"

static int keep_variable(char *const *from, const char *name, char ***to) {
    const char *value = env_get(from, name);
    return value ? env_set(to, name, value) : 0;
}

static int reset_environment(LaunchRequest *request) {
    RunRequest *run = &request->run;
    _cleanup_strv_ char **old = TAKE_PTR(run->envp);
    int r = 0;

    /* With a path, these would choose a file of translations or of terminal descriptions. */
    STRV_FOREACH(name, STRV("TERM", "COLORTERM", "LANG", "LANGUAGE", "LINGUAS", "LC_ALL", "LC_COLLATE",
                            "LC_CTYPE", "LC_MESSAGES", "LC_MONETARY", "LC_NUMERIC", "LC_TIME", "WATCHDOG_PID",
                            "WATCHDOG_USEC")) {
        const char *value = env_get(old, *name) ?: "";
        if (r >= 0 && !strpbrk(value, "/%") && !strstr(value, ".."))
            r = keep_variable(old, *name, &run->envp);
    }
    if (r >= 0)
        r = keep_variable(old, WIRE_FLAGS_VARIABLE, &run->envp);
    /* The run socket's server has then put a socket of ours there. */
    if (r >= 0 && request->attached && run->relays_notify)
        r = keep_variable(old, "NOTIFY_SOCKET", &run->envp);
    run->login_environment = true;
    return r;
}

/* A path must not lead out of the folder that it seems to be in. */
static int check_path(const char *path, Error *error) {
    if (path[0] == '/' && !strstr(path, "/../") && !endswith(path, "/.."))
        return 0;
    return error_set(error, EINVAL, "%s cannot be shown to polkit; give an absolute path without \"..\"",
                     path);
}

/* What runs is then found by the same names that are shown, whatever the client has said of the target. */
static int name_file_and_directory(LaunchRequest *request, Error *error) {
    RunRequest *run = &request->run;
    const char *file = run->target.file;

    const char *directory = launch_request_find_fd(request, PLAN_FD_CWD) >= 0 ? run->target.cwd : run->cwd ?: "/";
    if (!directory)
        return error_set(error, ENOENT, "the working directory has no path that polkit could be shown");
    _cleanup_free_ char *path = file[0] == '/' ? strdup(file)
                                               : text_format("%s/%s", streq(directory, "/") ? "" : directory,
                                                             startswith(file, "./") ?: file);
    if (!path || text_replace(&run->cwd, directory) < 0)
        return error_set_oom(error);

    int r = check_path(run->cwd, error) ?: check_path(path, error);
    if (r < 0)
        return r;

    /* Programs go by argv[0], which the name would replace: Python looks for its library from there. */
    free(TAKE_PTR(run->name));
    free(run->argv[0]);
    run->argv[0] = TAKE_PTR(path);
    record_done(target_fields, &run->target);
    return 0;
}

int elevation_strip(LaunchSpec *spec, Error *error) {
    LaunchRequest *request = spec->request;
    RunRequest *run = &request->run;

    int r = name_file_and_directory(request, error);
    if (r < 0)
        return r;
    if (reset_environment(request) < 0)
        return error_set_oom(error);
    for (size_t i = run->n_fds; i-- > 0;)
        if (run->fd_numbers[i] > STDERR_FILENO || run->fd_numbers[i] == PLAN_FD_CWD)
            launch_request_remove_fd(request, run->fd_numbers[i]);
    run->personality = 0;
    spec->context.umask |= 022;

    launch_spec_forget_match(spec);
    return 0;
}
