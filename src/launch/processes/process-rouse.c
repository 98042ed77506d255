/* Gets the keeper, zygotes and spares going again after someone has stopped or frozen them. */

#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/file.h"
#include "base/log.h"
#include "base/proc.h"
#include "launch/processes/process-private.h"

static bool runs_program(const Process *process) {
    return process->entry.is_program && process->entry.state == PROCESS_RUNNING;
}

/* Each program has a session of its own, and a new spare has its parent's. No process can join another. */
static bool is_helper(const ProcessTable *table, pid_t pid) {
    pid_t session = getsid(pid);
    const Process *leader = process_table_owner_of_pid(table, session);

    if (leader)
        return !runs_program(leader) && !pidfd_has_ended(leader->pidfd);
    return session == process_table_subreaper(table);
}

/* Unlike "stat", this file does not wait for an execve() to finish. */
static bool is_stopped(pid_t pid) {
    _cleanup_free_ char *status = NULL;
    return proc_read_file(pid, "status", &status) >= 0 && startswith(file_field(status, "State:") ?: "", "T");
}

static void thaw(const ProcessTable *table, const Process *process) {
    CgroupTree *cgroups = process_table_cgroups(table);
    if (process && process->cgroup)
        cgroup_thaw_now(process->cgroup);
    else if (!process && cgroups)
        cgroup_tree_thaw_keeper(cgroups);
}

static void continue_if_stopped(const ProcessTable *table, pid_t pid) {
    _cleanup_close_ int pidfd = pidfd_from_pid(pid);
    if (pidfd < 0 || !is_stopped(pid))
        return;

    /* It may be a program that has just started and stopped itself. If so, it has closed its socket before.
     */
    Process *leader = process_table_owner_of_pid(table, getsid(pid));
    if (leader)
        process_catch_up(leader);
    if (is_helper(table, pid) && pidfd_signal(pidfd, SIGCONT) >= 0)
        log_warning("Continuing process %d, which was stopped and is part of the service", (int)pid);
}

static void add_children(pid_t pid, Buffer *pids) {
    char path[64];

    (void)snprintf(path, sizeof(path), "/proc/%d/task/%d/children", (int)pid, (int)pid);
    (void)pids_read(AT_FDCWD, path, pids);
}

void process_rouse_all(ProcessTable *table) {
    _cleanup_(buffer_done) Buffer pids = {};
    pid_t keeper = process_table_subreaper(table);

    if (keeper > 0)
        buffer_append(&pids, &keeper, sizeof(keeper));
    for (size_t i = 0; i < pids.size / sizeof(pid_t); i++) {
        pid_t pid = ((const pid_t *)pids.data)[i];
        const Process *process = process_table_owner_of_pid(table, pid);

        if (!is_helper(table, pid))
            continue;
        if (process || pid == keeper) {
            thaw(table, process);
            add_children(pid, &pids);
        }
        continue_if_stopped(table, pid);
    }
}
