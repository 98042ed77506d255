#include "launch/request/confinement.h"

#include <stdio.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/file.h"
#include "base/proc.h"

static int refuse(Error *error, const char *why, const char *part) {
    int r = error_set(
        error, EPERM,
        "the caller %s%s, so a launch could be a way out; run the command directly, or start an instance "
        "of your own in there with `zygoted --standalone=DIR`",
        why, part);
    if (error)
        error->name = "Confined";
    return r;
}

static int is_ours(const Caller *caller, int folder, const KeeperInfo *keeper, const CgroupTree *cgroups) {
    _cleanup_free_ char *cgroup = NULL;
    if (cgroups && cgroup_of_process(folder, "cgroup", &cgroup) >= 0 && cgroup_tree_contains(cgroups, cgroup))
        return 1;
    /* A program of uid 0 can leave its cgroup, but nothing can leave the keeper's descendants. */
    return process_descends_from(caller->pid, keeper->pid);
}

int confinement_check_caller(const Caller *caller, const KeeperInfo *keeper, const CgroupTree *cgroups,
                             Error *error) {
    if (caller->is_service)
        return 0;
    uid_t own_uid = geteuid();
    if (own_uid != 0 && caller->identity.uid != own_uid)
        return error_set(error, EPERM, "this instance belongs to uid %u, and launches for that user only",
                         (unsigned)own_uid);
    if (caller->pid <= 0)
        return refuse(error, "is in another ", "pid namespace");

    char path[32];
    (void)snprintf(path, sizeof(path), "/proc/%d", (int)caller->pid);
    _cleanup_close_ int folder = open(path, O_PATH | O_DIRECTORY | O_CLOEXEC);
    _cleanup_free_ char *status = NULL;
    int r = folder < 0 ? negative_errno() : file_read(folder, "status", SIZE_MAX, &status, NULL);

    /* All that we confine has no_new_privs, which cannot be undone. */
    if (r >= 0 && *(file_field(status, "NoNewPrivs:") ?: "1") != '0' &&
        (r = is_ours(caller, folder, keeper, cgroups)) > 0)
        return refuse(error, "was itself confined by this service", "");

    View view;
    if (r >= 0)
        r = view_read(folder, &view);
    /* Only if it is still there was all this about the process that connected. */
    if (r >= 0 && (caller->pidfd < 0 || pidfd_has_ended(caller->pidfd)))
        r = -ESRCH;
    if (r < 0)
        return error_set_errno(error, r == -ENOENT ? ESRCH : r, "cannot inspect the calling process %d",
                               (int)caller->pid);

    /* It may have run a setuid program since, such as sudo, whose raised limits are not the caller's. */
    if (caller->identity.uid != 0 && !status_has_only_id(status, "Uid:", caller->identity.uid))
        return error_set(error, EPERM,
                         "process %d has changed its uid since it connected, or holds a second one",
                         (int)caller->pid);

    const char *part = view_difference(&view, &keeper->view);
    return part ? refuse(error, "has another ", part) : 0;
}
