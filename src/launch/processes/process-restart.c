/* How a Process outlives zygoted: one leaves it running, and the next takes it over from its file. */

#include "base/fd.h"
#include "base/log.h"
#include "base/proc.h"
#include "base/start-time.h"
#include "launch/processes/process-file.h"
#include "launch/processes/process-private.h"

void process_release_all(ProcessTable *table) {
    for (Process *process; table && (process = process_table_first(table));) {
        if (process->entry.is_program && process->has_file &&
            (!process->has_exited || process->info.end_usec != 0)) {
            process->has_file = false;
            process->leftovers = leftover_wait_free(process->leftovers);
            process->cgroup = cgroup_abandon(process->cgroup);
        } else
            process_kill(process);
        process_free(process);
    }
}

static int resume(Process *process) {
    ProcessTable *table = process->table;
    ProcessInfo *info = &process->info;

    process->entry.state = PROCESS_RUNNING;
    process->has_file = true;
    (void)process_charge(process, NULL);
    if (process_table_cgroups(table) && info->cgroup)
        (void)cgroup_adopt(process_table_cgroups(table), info->cgroup, &process->cgroup);
    /* The previous zygoted may have died between noting a freeze or thaw and carrying it out. */
    if (process->cgroup && info->app)
        cgroup_set_frozen(process->cgroup, info->frozen);
    int r = process_list_as_program(process);
    if (r < 0)
        return r;
    if (info->end_usec != 0)
        return process_await_leftovers(process) < 0 ? process_lose_at(process, 0) : 0;

    /* One that has ended is a zombie still, and the subreaper is about to report it. */
    _cleanup_close_ int pidfd = pidfd_from_pid((pid_t)info->pid);
    if (pidfd < 0 || !start_time_is_before((pid_t)info->pid, info->uid, info->start_ticks) ||
        process_descends_from((pid_t)info->pid, process_table_subreaper(table)) <= 0)
        return process_lose_at(process, 0);
    r = process_set_pid(process, (pid_t)info->pid, TAKE_FD(pidfd));
    process_expect_report(process);
    return r;
}

static int adopt(ProcessInfo *info, void *userdata) {
    Process *process = process_allocate(userdata);
    if (!process)
        return -ENOMEM;

    process->info = *info;
    *info = (ProcessInfo){};
    int r = resume(process);
    if (r < 0)
        process_free(process);
    return r;
}

static bool has_owner(ProcessTable *table, const char *cgroup) {
    for (Process *process = NULL; (process = process_table_next(table, process));)
        if (streq_null(process->info.cgroup, cgroup))
            return true;
    return false;
}

/* What runs without a record has no deadline, quota or client, and an app would be started a second time. The
 * kill is queued before the move of any new spare, so it comes before any new program. */
static void kill_strays(ProcessTable *table, CgroupTree *cgroups) {
    STRV_FOREACH(path, cgroup_tree_inherited(cgroups)) {
        Cgroup *cgroup;
        if (has_owner(table, *path) || cgroup_adopt(cgroups, *path, &cgroup) < 0)
            continue;

        _cleanup_free_ char *names = leftovers_describe(&(LeftoverScope){ cgroup });
        if (names)
            log_warning("Killing what the previous zygoted has left without a record: %s", names);
        cgroup_free(cgroup);
    }
}

void process_adopt_all(ProcessTable *table) {
    const char *folder = process_table_options(table)->file_folder;
    CgroupTree *cgroups = process_table_cgroups(table);

    if (folder && process_files_read(folder, adopt, table) >= 0 && cgroups)
        kill_strays(table, cgroups);
}
