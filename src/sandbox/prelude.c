/* The command that runs before the program. What it leaves running shares the program's cgroup, view and
 * filter, so it is limited, frozen and killed with the program. */
#include <signal.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/strv.h"
#include "sandbox/steps.h"

/* Not by fork(), which would run the preload's fork handlers and make all of the spare's pages shared again.
 */
static int spawn(char *const *command, char *const *environment, pid_t *ret) {
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    sigset_t none;

    sigemptyset(&none);
    (void)posix_spawn_file_actions_init(&actions);
    (void)posix_spawnattr_init(&attributes);
    (void)posix_spawnattr_setsigmask(&attributes, &none);
    (void)posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK);
    int r = posix_spawn_file_actions_addclosefrom_np(&actions, STDERR_FILENO + 1)
                ?: posix_spawn(ret, command[0], &actions, &attributes, command, environment);
    (void)posix_spawnattr_destroy(&attributes);
    (void)posix_spawn_file_actions_destroy(&actions);
    return -r;
}

int step_prelude(Specialization *s, Error *error) {
    char *const *command = s->plan->prelude;
    _cleanup_strv_ char **environment = NULL;
    pid_t pid = 0;
    int status = 0;

    if (!command || !command[0])
        return 0;

    /* dbus-daemon would report its own readiness, which would be taken for the program's. */
    STRV_FOREACH(variable, s->plan->envp)
        if (!startswith(*variable, "NOTIFY_SOCKET=") && strv_add(&environment, *variable) < 0)
            return error_set_oom(error);
    int r = spawn(command, environment, &pid);
    if (r >= 0)
        r = check(TEMP_FAILURE_RETRY(waitpid(pid, &status, 0)));
    if (r < 0)
        return error_set_errno(error, r, "cannot run %s", command[0]);
    return status == 0 ? 0 : error_set(error, EPROTO, "%s failed; the app's log has its message", command[0]);
}
