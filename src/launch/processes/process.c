#include "launch/processes/process.h"

#include <assert.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/file.h"
#include "base/proc.h"
#include "base/signal.h"
#include "base/text.h"
#include "base/timer.h"
#include "launch/processes/leftovers.h"
#include "launch/processes/process-file.h"
#include "launch/processes/process-steps.h"

/* How long a program that is out of time has between SIGTERM and SIGKILL. */
#define GRACE_USEC (2 * USEC_PER_SEC)

struct Process {
    ProcessEntry entry;
    ProcessTable *table;
    const ProcessTableOptions *options;
    ProcessInfo info;
    int pidfd;
    Cgroup *cgroup;
    Charge charge;

    ProcessParent *parent;
    List sibling_link;
    ProcessStarter *starter;

    bool has_file;
    List watchers;
    sd_event_source *timer;
    bool has_exited; /* it only waits for what it has left running */
    LeftoverWait *leftovers;
    ProcessExit exit;
};
static_assert(offsetof(Process, entry) == 0, "the table converts between the two");

static Process *process_allocate(ProcessTable *table) {
    Process *process = malloc(sizeof(*process));
    if (!process)
        return NULL;
    *process = (Process){
        .entry.info = &process->info, .table = table, .options = process_table_options(table), .pidfd = -1
    };
    process_table_add(table, &process->entry);
    return process;
}

static int write_file(Process *process) {
    const char *folder = process->options->file_folder;
    if (!folder)
        return 0;

    int r = process_file_write(folder, &process->info, process->has_file);
    process->has_file |= r >= 0;
    return r;
}

static void remove_file(Process *process) {
    if (process->has_file)
        process_file_remove(process->options->file_folder, &process->info);
    process->has_file = false;
}

static int set_pid(Process *process, pid_t pid, int pidfd) {
    process->pidfd = pidfd;
    process->info.pid = (uint32_t)pid;
    return process_table_add_pid(process->table, &process->entry);
}

/* Kills what is left in its cgroup. No watcher is told. */
static void process_free(Process *process) {
    ProcessParent *parent = process->parent;

    assert(!process->starter);
    process_table_remove(process->table, &process->entry);
    charge_release(&process->charge);
    remove_file(process);
    LIST_FOREACH(ProcessWatcher, watcher, &process->watchers, link)
        list_remove(&watcher->link);
    list_remove(&process->sibling_link);
    sd_event_source_disable_unref(process->timer);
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

static LeftoverScope scope_of(const Process *process) {
    return (LeftoverScope){ process->cgroup, process_table_subreaper(process->table), process_pid(process) };
}

pid_t process_first_leftover(const Process *process) {
    const LeftoverScope scope = scope_of(process);
    return process->info.end_usec != 0 ? leftovers_first(&scope) : 0;
}

char *process_name_leftovers(const Process *process) {
    const LeftoverScope scope = scope_of(process);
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
    const LeftoverScope scope = scope_of(process);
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
        (void)write_file(process);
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
        proc_read_file(process_pid(process), "status", &status) >= 0)
        usage.memory_peak = strtoull(file_field(status, "VmHWM:") ?: "", NULL, 10) * 1024;
    *ret_cpu_usec = usage.cpu_usec;
    *ret_memory_peak = usage.memory_peak;
}

static void announce_end(Process *process) {
    ProcessExit *exit = &process->exit;

    /* A discarded spare may be still on its way into its cgroup. */
    if (process->cgroup && process->entry.state == PROCESS_RUNNING && exit->ending != PROCESS_ENDED_LOST) {
        CgroupUsage usage = cgroup_usage(process->cgroup);
        exit->cpu_usec = usage.cpu_usec ?: exit->cpu_usec;
        exit->memory_peak = usage.memory_peak ?: exit->memory_peak;
        if (usage.oom_killed && exit->ending == PROCESS_ENDED_ITSELF && exit->status == SIGKILL)
            exit->ending = PROCESS_ENDED_OUT_OF_MEMORY;
    }

    /* The keeper enforces the deadline while there is no zygoted. */
    if (exit->ending == PROCESS_ENDED_ITSELF && exit->status == SIGKILL && process->info.deadline_usec != 0 &&
        process->info.deadline_usec <= clock_now())
        exit->ending = PROCESS_ENDED_OUT_OF_TIME;

    for (ProcessWatcher *watcher; (watcher = LIST_FIRST(&process->watchers, ProcessWatcher, link));) {
        list_remove(&watcher->link);
        watcher->ended(watcher, exit);
    }
    if (process->entry.is_program && process->entry.state == PROCESS_RUNNING) {
        process_log_exit(&process->info, exit);
        process->options->handler->ended(process->options->userdata, process, exit);
        if (process->parent)
            process->parent->program_ended(process->parent, process->info.owner);
    }
}

static void finish(void *userdata, int result) {
    announce_end(userdata);
    process_free(userdata);
}

static void on_leftovers_gone(void *userdata) {
    process_free(userdata);
}

static void on_leftovers_overdue(void *userdata) {
    Process *process = userdata;
    _cleanup_free_ char *names = process_name_leftovers(process),
                        *text = names ? process_leftovers_describe_kill(&process->info, names) : NULL;

    (void)process_signal(process, SIGKILL, true);
    if (text) {
        process_log_leftovers(&process->info, text);
        process->options->handler->leftovers_killed(process->options->userdata, process, text);
    }
}

static int await_leftovers(Process *process) {
    static const LeftoverHandler handler = { on_leftovers_gone, on_leftovers_overdue };
    const LeftoverScope scope = scope_of(process);

    process->has_exited = true;
    process->timer = sd_event_source_disable_unref(process->timer);
    return leftover_wait_new(process->options->event, &scope, process_leftover_deadline(&process->info),
                             &handler, process, &process->leftovers);
}

/* Ends the program for all who watch it, and keeps the object for what it has left running. */
static bool linger(Process *process) {
    if (process->info.stop_timeout_usec == 0 || process->exit.ending != PROCESS_ENDED_ITSELF)
        return false;
    process->info.end_usec = clock_now();
    if (await_leftovers(process) < 0) {
        process->info.end_usec = 0;
        return false;
    }

    announce_end(process);
    process->info.client_token = 0;
    (void)write_file(process);
    fd_closep(&process->pidfd);

    ProcessParent *parent = TAKE_PTR(process->parent);
    list_remove(&process->sibling_link);
    if (parent)
        parent->child_freed(parent);
    return true;
}

void process_catch_up(Process *process) {
    if (process->starter)
        process->starter->catch_up(process->starter);
}

/* Settles whether the program started. This frees a process that has no pid. */
static void conclude(Process *process) {
    if (process->starter)
        process->starter->conclude(process->starter);
}

static void on_report(Process *process, const ChildReport *report) {
    process_catch_up(process);
    if (WIFSTOPPED(report->status)) {
        LIST_FOREACH(ProcessWatcher, watcher, &process->watchers, link)
            if (watcher->stopped)
                watcher->stopped(watcher, report->status);
        return;
    }

    conclude(process);
    process_table_remove_pid(process->table, &process->entry);
    process->has_exited = true;
    process->exit.status = report->status;
    process->exit.cpu_usec = report->cpu_usec;
    process->exit.memory_peak = report->memory_peak;

    const LeftoverScope scope = scope_of(process);
    if (process->entry.state != PROCESS_RUNNING || (!process->cgroup && !process->entry.is_program) ||
        !leftovers_exist(&scope))
        finish(process, 0);
    else if (!linger(process)) {
        (void)leftovers_signal(&scope, SIGKILL);
        if (!process->cgroup || cgroup_await_empty(process->cgroup, finish, process) < 0)
            finish(process, 0);
    }
}

static void lose(Process *process) {
    if (process->starter && process->pidfd < 0) {
        conclude(process);
        return;
    }
    process_catch_up(process);
    conclude(process);
    if (process->info.end_usec != 0) {
        process_free(process);
        return;
    }
    if (!process->has_exited) {
        (void)process_signal(process, SIGKILL, true);
        process->exit = (ProcessExit){ .ending = PROCESS_ENDED_LOST, .status = SIGKILL };
        process->has_exited = true;
    }
    finish(process, 0);
}

static int on_lose(sd_event_source *source, uint64_t now, void *userdata) {
    lose(userdata);
    return 0;
}

/* Ends it as lost from the event loop, unless its end has been reported by then. */
static int lose_at(Process *process, uint64_t deadline) {
    process->timer = sd_event_source_disable_unref(process->timer);
    return timer_set(process->options->event, &process->timer, deadline, on_lose, process);
}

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
    uint64_t parent = 0;
    int r = pidfd < 0 ? pidfd : process_stat_column(pid, STAT_PARENT, &parent);
    if (r >= 0 && process->options->file_folder)
        r = process_stat_column(pid, STAT_START_TIME, &process->info.start_ticks);
    if (r < 0)
        return r;
    Process *known = process_table_owner_of_pid(table, pid);
    if (parent != (uint64_t)process->parent->pid || (known && !pidfd_has_ended(known->pidfd)) ||
        pidfd_has_ended(pidfd))
        return -ESRCH;
    /* A user's zygote has reaped it without a word. That must not spoil the pid for everyone. */
    if (known && (r = lose_at(known, 0)) < 0)
        return r;

    r = set_pid(process, pid, TAKE_FD(pidfd));
    if (r < 0)
        return r;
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
    remove_file(process);

    /* One without a pid ends by itself when it finds its socket closed. */
    if (process->pidfd < 0) {
        process_free(process);
        return;
    }
    /* It counts against no quota, so a user's zygote must not be able to keep it by never reporting. */
    process_kill(process);
    (void)lose_at(process, usec_add(clock_now(), process->options->settings->launch_timeout_usec));
}

void process_abandon(Process *process) {
    process->starter = NULL;
    if (!process->has_file)
        process_discard(process);
}

int process_charge(Process *process, Error *error) {
    return quotas_charge(process->options->quotas, process->info.owner, QUOTA_PROCESSES, &process->charge,
                         error);
}

int process_limit(Process *process, const CgroupLimits *limits, const CgroupBounds *bounds, Error *error) {
    int r = process->cgroup ? cgroup_apply(process->cgroup, limits, error) : 0;
    return r < 0 || !process->cgroup ? r : cgroup_apply_bounds(process->cgroup, bounds, error);
}

static int list_as_program(Process *process) {
    int r = 0;
    if (process->info.deadline_usec > 0)
        r = timer_set(process->options->event, &process->timer, process->info.deadline_usec, on_deadline,
                      process);
    if (r >= 0 && (r = process_table_add_program(process->table, &process->entry)) < 0)
        process->timer = sd_event_source_disable_unref(process->timer);
    return r;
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
    if (process->options->file_folder && merged.client_token != 0)
        (void)process_stat_column((pid_t)merged.client_pid, STAT_START_TIME, &merged.client_start_ticks);

    if (record_copy(process_info_fields, &merged, &copy) < 0) {
        record_done(process_info_fields, &copy);
        return error_set_oom(error);
    }
    record_done(process_info_fields, &process->info);
    process->info = copy;

    if (list_as_program(process) < 0)
        return error_set_oom(error);
    int r = write_file(process);
    return r < 0 ? error_set_errno(error, r, "cannot note the launch in %s", process->options->file_folder)
                 : 0;
}

void process_announce(Process *process, const RunStarted *report) {
    process_log_start(&process->info, report);
    process->options->handler->started(process->options->userdata, process);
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

int process_parent_report(const ProcessParent *reporter, ProcessTable *table, const ChildReport *report) {
    /* A parent speaks for its own children only. */
    Process *process = process_table_owner_of_pid(table, (pid_t)report->pid);
    if (!process || (!reporter->is_subreaper && process->parent != reporter))
        return 0;
    if (!WIFSTOPPED(report->status) && !pidfd_has_ended(process->pidfd))
        return reporter->is_subreaper ? 0 : -EBADMSG;

    on_report(process, report);
    return 0;
}

void process_lose_all(ProcessTable *table) {
    for (Process *process; (process = process_table_first(table));)
        lose(process);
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
    int r = list_as_program(process);
    if (r < 0)
        return r;
    if (info->end_usec != 0)
        return await_leftovers(process) < 0 ? lose_at(process, 0) : 0;

    /* One that has ended is a zombie still, and the subreaper is about to report it. */
    _cleanup_close_ int pidfd = pidfd_from_pid((pid_t)info->pid);
    uint64_t ticks;
    if (pidfd < 0 || process_stat_column((pid_t)info->pid, STAT_START_TIME, &ticks) < 0 ||
        ticks != info->start_ticks ||
        process_descends_from((pid_t)info->pid, process_table_subreaper(table)) <= 0)
        return lose_at(process, 0);
    return set_pid(process, (pid_t)info->pid, TAKE_FD(pidfd));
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

void process_adopt_all(ProcessTable *table) {
    const char *folder = process_table_options(table)->file_folder;
    if (folder)
        process_files_read(folder, adopt, table);
}
