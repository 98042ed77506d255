#include "zygote/keeper-cgroup.h"

#include <glob.h>
#include <limits.h>
#include <stdio.h>

#include "base/clock.h"
#include "base/fd.h"
#include "base/file.h"
#include "base/proc.h"
#include "base/strv.h"
#include "base/text.h"

/* Returns the group that this process is in afterwards. */
static int move_self(int folder, char **ret) {
    int r = file_write(folder, "keeper/cgroup.procs", "0");
    return r < 0 ? r : cgroup_of_process(AT_FDCWD, "/proc/self/cgroup", ret);
}

/* Controllers can be enabled only for a group without processes, so the keeper moves one level down. */
int keeper_cgroup_enter(KeeperCgroup *cgroup, const char *given, bool was_entered, Error *error) {
    _cleanup_free_ char *folder = NULL, *path = NULL;
    int r = given ? text_replace(&folder, given) : cgroup_own_folder(&folder);
    if (r < 0)
        return error_set_errno(error, r, "cannot find the cgroup v2 tree");
    if (was_entered && endswith(folder, "/keeper"))
        *strrchr(folder, '/') = '\0';

    _cleanup_close_ int fd = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0 || (mkdirat(fd, "keeper", 0755) < 0 && errno != EEXIST))
        return error_set_errno(error, errno, "cannot make a cgroup in %s", folder);
    r = move_self(fd, &path);
    /* systemd puts a service into its group from both sides of the fork, so it may move us back once. */
    if (r >= 0 && !endswith(path, "/keeper")) {
        free(TAKE_PTR(path));
        r = move_self(fd, &path);
    }
    if (r < 0)
        return error_set_errno(error, r, "cannot enter the cgroup %s/keeper", folder);

    *strrchr(path, '/') = '\0';
    cgroup->path = TAKE_PTR(path);
    cgroup->fd = TAKE_FD(fd);
    return 0;
}

int keeper_cgroup_set_deadlines(KeeperCgroup *cgroup, const Message *message) {
    KeeperDeadlines *deadlines = &cgroup->deadlines;

    record_done(keeper_deadlines_fields, deadlines);
    int r = message ? message_decode(message, keeper_deadlines_fields, deadlines) : 0;
    if (r >= 0 && strv_length(deadlines->cgroups) != deadlines->n_usecs)
        r = -EBADMSG;
    if (r < 0)
        record_done(keeper_deadlines_fields, deadlines);
    return r;
}

int keeper_cgroup_enforce_deadlines(KeeperCgroup *cgroup) {
    KeeperDeadlines *deadlines = &cgroup->deadlines;
    uint64_t now = clock_now(), next = USEC_INFINITY;

    for (size_t i = 0; cgroup->path && i < deadlines->n_usecs; i++) {
        const char *name = startswith(deadlines->cgroups[i], cgroup->path);
        char file[PATH_MAX];

        if (deadlines->usecs[i] <= now) {
            deadlines->usecs[i] = USEC_INFINITY;
            if (name && snprintf(file, sizeof(file), ".%s/cgroup.kill", name) < (int)sizeof(file))
                (void)file_write(cgroup->fd, file, "1");
        }
        next = MIN(next, deadlines->usecs[i]);
    }
    return next == USEC_INFINITY ? -1 : (int)MIN((next - now) / USEC_PER_MSEC + 1, (uint64_t)INT_MAX);
}

void keeper_cgroup_thaw_all(const KeeperCgroup *cgroup) {
    char pattern[64];
    glob_t files;

    (void)snprintf(pattern, sizeof(pattern), "/proc/self/fd/%d/user-*/*/cgroup.freeze", cgroup->fd);
    if (cgroup->fd < 0 || glob(pattern, GLOB_NOSORT, NULL, &files) != 0)
        return;
    for (size_t i = 0; i < files.gl_pathc; i++)
        (void)file_write(AT_FDCWD, files.gl_pathv[i], "0");
    globfree(&files);
}
