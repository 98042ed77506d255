#include "launch/processes/process.h"

#include <stdio.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/file.h"
#include "base/proc.h"
#include "base/signal.h"
#include "base/text.h"
#include "base/timer.h"
#include "launch/processes/process-file.h"
#include "launch/processes/process-private.h"

/* How long a program that is out of time has between SIGTERM and SIGKILL. */
#define GRACE_USEC (2 * USEC_PER_SEC)

Process *process_allocate(ProcessTable *table) {
    Process *process = malloc(sizeof(*process));
    if (!process)
        return NULL;
    *process = (Process){
        .entry.info = &process->info, .table = table, .options = process_table_options(table), .pidfd = -1
    };
    process_table_add(table, &process->entry);
    return process;
}

int process_write_file(Process *process) {
    const char *folder = process->options->file_folder;
    if (!folder)
        return 0;

    int r = process_file_write(folder, &process->info, process->has_file);
    process->has_file |= r >= 0;
    return r;
}

void process_remove_file(Process *process) {
    if (process->has_file)
        process_file_remove(process->options->file_folder, &process->info);
    process->has_file = false;
}

int process_set_pid(Process *process, pid_t pid, int pidfd) {
    process->pidfd = pidfd;
    process->info.pid = (uint32_t)pid;
    return process_table_add_pid(process->table, &process->entry);
}

void process_free(Process *process) {
    ProcessParent *parent = process->parent;

    assert(!process->starter);
    process_table_remove(process->table, &process->entry);
    charge_release(&process->charge);
    process_remove_file(process);
    LIST_FOREACH(ProcessWatcher, watcher, &process->watchers, link)
        list_remove(&watcher->link);
    list_remove(&process->sibling_link);
    sd_event_source_disable_unref(process->timer);
    sd_event_source_disable_unref(process->end_source);
    list_remove(&process->report.link);
    leftover_wait_free(process->leftovers);
    cgroup_free(process->cgroup);
    fd_close(process->pidfd);
    record_done(process_info_fields, &process->info);
    free(process);

    if (parent)
        parent->child_freed(parent);
}

const ProcessInfo *process_info(const Process *process) {
    return &process->info;
}

pid_t process_pid(const Process *process) {
    return (pid_t)process->info.pid;
}

uint64_t process_serial(const Process *process) {
    return process->info.serial;
}

bool process_has_starter(const Process *process) {
    return process->starter;
}

ProcessParent *process_parent(const Process *process) {
    return process->parent;
}

void process_watch(Process *process, ProcessWatcher *watcher) {
    list_append(&process->watchers, &watcher->link);
}

LeftoverScope process_leftover_scope(const Process *process) {
    return (LeftoverScope){ process->cgroup, process_table_subreaper(process->table), process_pid(process) };
}

pid_t process_first_leftover(const Process *process) {
    const LeftoverScope scope = process_leftover_scope(process);
    return process->info.end_usec != 0 ? leftovers_first(&scope) : 0;
}

char *process_name_leftovers(const Process *process) {
    const LeftoverScope scope = process_leftover_scope(process);
    return process->info.end_usec != 0 ? leftovers_describe(&scope) : NULL;
}

bool process_includes(const Process *process, pid_t pid) {
    _cleanup_free_ char *cgroup = NULL;

    if (!process->info.cgroup)
        return pid > 0 && getsid(pid) == process_pid(process);
    const char *rest = cgroup_of_pid(pid, &cgroup) >= 0 ? startswith(cgroup, process->info.cgroup) : NULL;
    return rest && (!*rest || *rest == '/');
}

/* The kernel drops a terminal's stop signals for a session leader like ours, unless it has a handler. */
static bool needs_sigstop(const Process *process, int number) {
    _cleanup_free_ char *status = NULL;
    if (process->info.job_control || (number != SIGTSTP && number != SIGTTIN && number != SIGTTOU) ||
        proc_read_file(process_pid(process), "status", &status) < 0)
        return false;

    STRV_FOREACH(key, STRV("SigCgt:", "SigIgn:", "SigBlk:"))
        if (strtoull(file_field(status, *key) ?: "", NULL, 16) & signal_bit(number))
            return false;
    return true;
}

int process_signal(Process *process, int number, bool to_group) {
    const LeftoverScope scope = process_leftover_scope(process);
    if (process->info.end_usec != 0)
        return leftovers_signal(&scope, number);
    if (process->pidfd < 0)
        return -ESRCH;
    if (needs_sigstop(process, number))
        number = SIGSTOP;
    if (pidfd_has_ended(process->pidfd))
        return -ESRCH;
    if (to_group && pidfd_signal_group(process->pidfd, process_pid(process), number) >= 0)
        return 0;
    return pidfd_signal(process->pidfd, number);
}

static void set_ending(Process *process, ProcessEnding ending) {
    if (!process->has_exited && process->exit.ending == PROCESS_ENDED_ITSELF)
        process->exit.ending = ending;
}

void process_kill(Process *process) {
    /* A zygote's process group may still hold a spare that has been given its plan. */
    if (process_signal(process, SIGKILL, process->entry.is_program) >= 0)
        set_ending(process, PROCESS_ENDED_KILLED);
    /* Not only once the end is reported: a user's zygote may never do that. */
    if (process->cgroup && process->entry.state == PROCESS_RUNNING)
        cgroup_kill(process->cgroup);
}

static int on_deadline(sd_event_source *source, uint64_t now, void *userdata) {
    Process *process = userdata;
    bool warned = process->exit.ending == PROCESS_ENDED_OUT_OF_TIME;

    set_ending(process, PROCESS_ENDED_OUT_OF_TIME);
    if (warned || process->exit.ending != PROCESS_ENDED_OUT_OF_TIME ||
        process_signal(process, SIGTERM, true) < 0 ||
        timer_set(process->options->event, &process->timer, clock_now() + GRACE_USEC, on_deadline, process) <
            0)
        process_kill(process);
    return 0;
}

int process_set_frozen(Process *process, bool frozen) {
    if (!process->cgroup)
        return -EOPNOTSUPP;
    cgroup_set_frozen(process->cgroup, frozen);
    if (process->info.frozen != frozen) {
        process->info.frozen = frozen;
        (void)process_write_file(process);
        process->options->handler->changed(process->options->userdata, process);
    }
    return 0;
}

int process_set_priority(Process *process, int oom_score_adjust, uint64_t cpu_weight, Error *error) {
    char path[64], value[16];
    (void)snprintf(path, sizeof(path), "/proc/%d/oom_score_adj", (int)process_pid(process));
    (void)snprintf(value, sizeof(value), "%d", oom_score_adjust);

    int weight_result = 0;
    if (cpu_weight > 0) {
        const CgroupLimits limits = { .cpu_weight = cpu_weight };
        weight_result = process->cgroup
                            ? cgroup_tree_check(process_table_cgroups(process->table), &limits, error)
                            : error_set(error, EOPNOTSUPP, "a CPU weight needs a cgroup");
        if (weight_result >= 0)
            weight_result = cgroup_apply(process->cgroup, &limits, error);
    }

    /* The file is this process's only if it is still there afterwards. */
    _cleanup_close_ int fd = check(open(path, O_WRONLY | O_CLOEXEC));
    int r = process->has_exited || pidfd_has_ended(process->pidfd) ? -ESRCH : fd;
    if (r >= 0)
        r = fd_write_all(fd, value, strlen(value));
    return r < 0 ? error_set_errno(error, r, "cannot set oom_score_adj to %s", value) : weight_result;
}

void process_usage(const Process *process, uint64_t *ret_cpu_usec, uint64_t *ret_memory_peak) {
    CgroupUsage usage = process->cgroup ? cgroup_usage(process->cgroup) : (CgroupUsage){};
    _cleanup_free_ char *status = NULL;

    if (usage.memory_peak == 0 && !process->has_exited &&
        proc_read_file(process_pid(process), "status", &status) >= 0 && !pidfd_has_ended(process->pidfd))
        usage.memory_peak = strtoull(file_field(status, "VmHWM:") ?: "", NULL, 10) * 1024;
    *ret_cpu_usec = usage.cpu_usec;
    *ret_memory_peak = usage.memory_peak;
}

int process_list_as_program(Process *process) {
    int r = 0;
    if (process->info.deadline_usec > 0)
        r = timer_set(process->options->event, &process->timer, process->info.deadline_usec, on_deadline,
                      process);
    if (r >= 0 && (r = process_table_add_program(process->table, &process->entry)) < 0)
        process->timer = sd_event_source_disable_unref(process->timer);
    return r;
}

void process_parent_disown(ProcessParent *parent) {
    LIST_FOREACH(Process, child, &parent->children, sibling_link) {
        child->parent = NULL;
        list_remove(&child->sibling_link);
    }
}

unsigned process_parent_count_busy(const ProcessParent *parent) {
    unsigned n_busy = 0;
    LIST_FOREACH(Process, child, &parent->children, sibling_link)
        n_busy += child->entry.state == PROCESS_ASSIGNED || child->entry.state == PROCESS_RUNNING;
    return n_busy;
}
