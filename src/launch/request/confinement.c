#include "launch/request/confinement.h"

#include <unistd.h>

#include "base/errand.h"
#include "base/fd.h"
#include "base/file.h"
#include "base/proc.h"
#include "launch/common/restraint.h"

struct CallerCheck {
    Caller *caller;
    const KeeperInfo *keeper;
    const ProcessTable *table;
    Errand *errand;
    CallerCheckCallback checked;
    void *userdata;
};

/* The part of a check that the caller can make wait. */
typedef struct Inspection {
    pid_t pid, keeper_pid;
    View keeper_view;

    int result;
    const char *restraint;
    uint64_t start_ticks;
} Inspection;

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
    return caller->pidfd < 0 || proc_read_file(caller->pid, "status", &status) < 0 ||
           is_ours(caller, status, keeper, cgroups) != 0 || pidfd_has_ended(caller->pidfd);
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

static void inspect(void *data) {
    Inspection *inspection = data;

    inspection->result = restraint_find(inspection->pid, inspection->keeper_pid, &inspection->keeper_view,
                                        &inspection->restraint);
    if (inspection->result >= 0)
        inspection->result = process_stat_column(inspection->pid, STAT_START_TIME, &inspection->start_ticks);
}

static int judge(const CallerCheck *check, const Inspection *inspection, Error *error) {
    Caller *caller = check->caller;
    _cleanup_free_ char *status = NULL;

    int r = proc_read_file(caller->pid, "status", &status);
    if (r >= 0 && (r = is_ours(caller, status, check->keeper, process_table_cgroups(check->table))) > 0)
        return refuse(error, "was itself confined by this service", "");
    if (r >= 0)
        r = inspection->result;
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
    if (inspection->restraint)
        return refuse(error, inspection->restraint, "");

    caller->start_ticks = inspection->start_ticks;
    /* Root's permitted set also reflects its securebits, which /proc does not show. */
    caller->capabilities =
        strtoull(file_field(status, caller->identity.uid == 0 ? "CapPrm:" : "CapBnd:") ?: "", NULL, 16);
    return 0;
}

static void on_inspected(void *userdata, const void *data) {
    const CallerCheck check = *(CallerCheck *)userdata;
    Error error = {};

    int r = judge(&check, data, &error);
    caller_check_cancel(userdata);
    check.checked(check.userdata, r, &error);
}

int confinement_check_caller(Caller *caller, const KeeperInfo *keeper, const ProcessTable *table,
                             CallerCheckCallback checked, void *userdata, CallerCheck **ret, Error *error) {
    static const ErrandKind kind = { sizeof(Inspection), inspect };

    uid_t own_uid = geteuid();
    if (own_uid != 0 && caller->identity.uid != own_uid)
        return error_set(error, EPERM, "this instance belongs to uid %u, and launches for that user only",
                         (unsigned)own_uid);
    if (caller->pid <= 0)
        return refuse(error, "is in another ", "pid namespace");

    _cleanup_free_ CallerCheck *check = malloc(sizeof(*check));
    if (!check)
        return error_set_oom(error);
    *check = (CallerCheck){ caller, keeper, table, .checked = checked, .userdata = userdata };

    int r = errand_new(process_table_options(table)->event, caller->identity.uid, &kind,
                       &(Inspection){ caller->pid, keeper->pid, keeper->view }, on_inspected, check,
                       &check->errand);
    if (r < 0)
        return error_set_errno(error, r, "cannot inspect the calling process %d", (int)caller->pid);
    *ret = TAKE_PTR(check);
    return 0;
}

CallerCheck *caller_check_cancel(CallerCheck *check) {
    if (check)
        errand_free(check->errand);
    free(check);
    return NULL;
}
