#include "launch/request/confinement.h"

#include <stdio.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/file.h"
#include "base/proc.h"

static int refuse(Error *error, const char *why, const char *part) {
    int r = error_set(
        error, EPERM,
        "the caller %s%s, so a launch could be a way out; run the command directly, or start a private "
        "instance in there with `zygotectl run-session -- COMMAND`",
        why, part);
    if (error)
        error->name = "Confined";
    return r;
}

static int is_ours(const Caller *caller, const char *status, const KeeperInfo *keeper,
                   const CgroupTree *cgroups) {
    _cleanup_free_ char *cgroup = NULL;

    /* All that we confine has no_new_privs, which cannot be undone. */
    if (*(file_field(status, "NoNewPrivs:") ?: "1") == '0')
        return 0;
    if (cgroups && cgroup_of_pid(caller->pid, &cgroup) >= 0 && cgroup_tree_contains(cgroups, cgroup))
        return 1;
    /* A program of uid 0 can leave its cgroup, but nothing can leave the keeper's descendants. */
    return process_descends_from(caller->pid, keeper->pid);
}

bool confinement_covers(const Caller *caller, const KeeperInfo *keeper, const CgroupTree *cgroups) {
    _cleanup_free_ char *status = NULL;
    return proc_read_file(caller->pid, "status", &status) < 0 ||
           is_ours(caller, status, keeper, cgroups) != 0 || pidfd_has_ended(caller->pidfd);
}

/* Whether a file in /proc reads the same for both. Returns 1 if it does. */
static int same_text(pid_t a, pid_t b, const char *name) {
    _cleanup_free_ char *first = NULL, *second = NULL;
    int r = proc_read_file(a, name, &first);
    return r < 0 || (r = proc_read_file(b, name, &second)) < 0 ? r : streq(first, second);
}

static int same_network(pid_t a, pid_t b) {
    char path[64];
    struct stat status;

    (void)snprintf(path, sizeof(path), "/proc/%d/net/unix", (int)a);
    if (stat(path, &status) < 0)
        return negative_errno();
    (void)snprintf(path, sizeof(path), "/proc/%d/net/unix", (int)b);
    return file_id_is(&(FileId){ status.st_dev, status.st_ino }, path);
}

/* Without privilege we may not see the namespaces of a caller that holds a capability, as logins do from
 * systemd 254 on. What /proc shows to everyone tells them apart too: mounts have ids, and are listed as seen
 * from the root folder. */
static int compare_public_view(const Caller *caller, const char *status, const KeeperInfo *keeper,
                               const char **ret_part) {
    const char *pids = file_field(status, "NSpid:") ?: "";
    const struct {
        int is_same;
        const char *part;
    } parts[] = {
        { same_text(caller->pid, keeper->pid, "uid_map"), "user namespace" },
        { same_text(caller->pid, keeper->pid, "mountinfo"), "mount namespace or root folder" },
        { strcspn(pids, "\t") > strcspn(pids, "\n"), "pid namespace" },
        { same_network(caller->pid, keeper->pid), "network namespace" },
    };

    for (size_t i = 0; i < ELEMENTSOF(parts); i++)
        if (parts[i].is_same <= 0) {
            *ret_part = parts[i].part;
            return parts[i].is_same;
        }
    return 0;
}

int confinement_read_bounds(const Caller *caller, const KeeperInfo *keeper, const CgroupTree *cgroups,
                            CgroupBounds *ret, Error *error) {
    _cleanup_free_ char *cgroup = NULL;
    Error cause;

    if (caller->is_service || !keeper->cgroup)
        return 0;
    int r = cgroup_of_pid(caller->pid, &cgroup);
    if (r >= 0)
        r = cgroup_bounds_read(cgroup, keeper->cgroup, ret);
    if (r < 0)
        return error_set_errno(error, r, "cannot read the limits of the caller's cgroup");
    return cgroup_tree_check_bounds(cgroups, ret, &cause) < 0
               ? refuse(error, "is in a cgroup with ", cause.message)
               : 0;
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

    if (r >= 0 && (r = is_ours(caller, status, keeper, cgroups)) > 0)
        return refuse(error, "was itself confined by this service", "");

    const char *part = NULL;
    View view;
    if (r >= 0 && (r = view_read(folder, &view)) >= 0)
        part = view_difference(&view, &keeper->view);
    else if (r == -EACCES && status && own_uid != 0)
        r = compare_public_view(caller, status, keeper, &part);
    /* If the process has ended meanwhile, the checks may have read another one with its pid. */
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

    return part ? refuse(error, "has another ", part) : 0;
}
