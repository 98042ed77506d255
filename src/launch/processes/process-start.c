/* How a Process becomes a running program. process-steps.h has the order of the steps. */

#include "base/fd.h"
#include "base/proc.h"
#include "base/start-time.h"
#include "base/text.h"
#include "base/timer.h"
#include "launch/processes/process-private.h"

Process *process_new(ProcessTable *table, ProcessParent *parent, uid_t owner, ProcessStarter *starter) {
    Process *process = process_allocate(table);
    if (!process)
        return NULL;

    process->info.owner = owner;
    process->starter = starter;
    process->parent = parent;
    list_append(&parent->children, &process->sibling_link);
    return process;
}

static void on_joined(void *userdata, int result) {
    Process *process = userdata;
    if (process->starter)
        process->starter->joined(process->starter, result);
}

int process_identify(Process *process, pid_t pid) {
    ProcessTable *table = process->table;

    assert(process->entry.state == PROCESS_IDLE && process->pidfd < 0 && process->parent);

    /* The kernel vouches for the pid, but a user's zygote could have handed the socket to any process. */
    _cleanup_close_ int pidfd = pidfd_from_pid(pid);
    pid_t parent = 0;
    process->info.start_ticks = start_time_now();
    int r = pidfd < 0 ? pidfd : parent_of_pid(pid, &parent);
    if (r < 0)
        return r == -ENOENT ? -ESRCH : r;
    Process *known = process_table_owner_of_pid(table, pid);
    if (parent != process->parent->pid || (known && !pidfd_has_ended(known->pidfd)) || pidfd_has_ended(pidfd))
        return -ESRCH;
    /* A user's zygote has reaped it without a word. That must not spoil the pid for everyone. */
    if (known && (r = process_lose_at(known, 0)) < 0)
        return r;

    r = process_set_pid(process, pid, TAKE_FD(pidfd));
    if (r < 0)
        return r;
    process_expect_report(process);
    if (!process_table_cgroups(table)) {
        on_joined(process, 0);
        return 0;
    }

    r = cgroup_new(process_table_cgroups(table), process->info.owner, pid, process->pidfd, on_joined, process,
                   &process->cgroup);
    return r < 0 ? r : text_replace(&process->info.cgroup, cgroup_path(process->cgroup));
}

int process_move_to_user(Process *process, uid_t uid) {
    CgroupTree *cgroups = process_table_cgroups(process->table);
    Cgroup *cgroup;

    /* Root has no ceiling, so what a user launches as root stays under that user's. */
    if (uid == process->info.owner || uid == 0 || !process->cgroup || !cgroup_tree_has_ceiling(cgroups))
        return 0;
    int r = cgroup_new(cgroups, uid, process_pid(process), process->pidfd, on_joined, process, &cgroup);
    if (r < 0)
        return r;

    /* The removal comes after the move. */
    cgroup_free(process->cgroup);
    process->cgroup = cgroup;
    return text_replace(&process->info.cgroup, cgroup_path(cgroup)) ?: 1;
}

void process_assign(Process *process) {
    assert(process->entry.state == PROCESS_IDLE);
    process->entry.state = PROCESS_ASSIGNED;
}

void process_set_running(Process *process, void (*entered)(void *userdata), void *userdata) {
    assert(process->entry.state == PROCESS_ASSIGNED);
    process->entry.state = PROCESS_RUNNING;
    process->starter = NULL;
    entered(userdata);
    if (process->parent)
        process->parent->child_started(process->parent, process->info.owner);
}

void process_discard(Process *process) {
    process->entry.state = PROCESS_DISCARDED;
    process->starter = NULL;
    process_remove_file(process);

    /* One without a pid ends by itself when it finds its socket closed. */
    if (process->pidfd < 0) {
        process_free(process);
        return;
    }
    /* It counts against no quota, so a user's zygote must not be able to keep it by never reporting. */
    process_kill(process);
    (void)process_lose_at(process, usec_add(clock_now(), process->options->settings->launch_timeout_usec));
}

int process_charge(Process *process, Error *error) {
    return quotas_charge(process->options->quotas, process->info.owner, QUOTA_PROCESSES, &process->charge,
                         error);
}

int process_limit(Process *process, const CgroupLimits *limits, const CgroupBounds *bounds, Error *error) {
    int r = process->cgroup ? cgroup_apply(process->cgroup, limits, error) : 0;
    return r < 0 || !process->cgroup ? r : cgroup_apply_bounds(process->cgroup, bounds, error);
}

int process_register(Process *process, const ProcessInfo *program, Error *error) {
    ProcessTable *table = process->table;
    ProcessInfo merged = *program, copy = {};

    assert(process->entry.state == PROCESS_IDLE && !process->entry.is_program);

    merged.serial = process_table_new_serial(table, program->start_usec);
    merged.pid = process->info.pid;
    merged.owner = process->info.owner;
    merged.cgroup = process->info.cgroup;
    merged.start_ticks = process->info.start_ticks;

    if (record_copy(process_info_fields, &merged, &copy) < 0) {
        record_done(process_info_fields, &copy);
        return error_set_oom(error);
    }
    record_done(process_info_fields, &process->info);
    process->info = copy;

    if (process_list_as_program(process) < 0)
        return error_set_oom(error);
    int r = process_write_file(process);
    return r < 0 ? error_set_errno(error, r, "cannot note the launch in %s", process->options->file_folder)
                 : 0;
}

void process_announce(Process *process, const RunStarted *report) {
    process_log_start(&process->info, report);
    process->options->handler->started(process->options->userdata, process);
}
