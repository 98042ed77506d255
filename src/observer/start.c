#include "observer/start.h"

#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/text.h"
#include "observer/notes.h"

DEFINE_CLEANUP(Notes *, notes_unmap)

/* Returns the wait status. The program leaves the observer behind as an orphan, so that a preload does not
 * find it among its children. */
static int run(const char *path) {
    struct sigaction inherited;
    char own[16];
    pid_t pid;
    int status = 0;

    (void)snprintf(own, sizeof(own), "%d", (int)getpid());
    (void)sigaction(SIGCHLD, &(struct sigaction){ .sa_handler = SIG_DFL }, &inherited);
    int r = -posix_spawn(&pid, path, NULL, NULL, (char *[]){ (char *)path, own, NULL }, (char *[]){ NULL });
    if (r >= 0)
        r = check(TEMP_FAILURE_RETRY(waitpid(pid, &status, 0)));
    /* Setting the default again discards the signal if it is blocked and pending. */
    (void)sigaction(SIGCHLD, &(struct sigaction){ .sa_handler = SIG_DFL }, NULL);
    (void)sigaction(SIGCHLD, &inherited, NULL);
    return r < 0 ? r : status;
}

int observer_start(const char *folder, Error *error) {
    _cleanup_(notes_unmapp) Notes *notes = notes_map(ZYGOTE_NOTES_FD);
    _cleanup_free_ char *path = text_format("%s/zygote-observer", folder);
    if (!notes || !path)
        return error_set_oom(error);

    /* Under Yama, this lets our descendants trace us. Without Yama it fails, and is not needed. */
    notes->paused = true;
    (void)prctl(PR_SET_PTRACER, getpid(), 0, 0, 0);
    int status = run(path);
    (void)prctl(PR_SET_PTRACER, 0, 0, 0, 0);

    if (status < 0)
        return error_set_errno(error, status, "cannot run %s", path);
    if (WIFEXITED(status) && WEXITSTATUS(status) == OBSERVER_EXIT_FORBIDDEN)
        return error_set(
            error, EPERM,
            "ptrace() is forbidden here, so nothing can tell what a preload does; see `zygotectl doctor`");
    return status == 0 ? 0 : error_set(error, ECHILD, "%s failed with wait status %d", path, status);
}
