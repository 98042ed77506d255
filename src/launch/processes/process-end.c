/* How a Process ends: its parent's report, what it leaves running, and the loss of all who could report. */

#include <sys/wait.h>

#include "base/fd.h"
#include "base/log.h"
#include "base/proc.h"
#include "base/timer.h"
#include "launch/processes/process-private.h"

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

int process_await_leftovers(Process *process) {
    static const LeftoverHandler handler = { on_leftovers_gone, on_leftovers_overdue };
    const LeftoverScope scope = process_leftover_scope(process);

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
    if (process_await_leftovers(process) < 0) {
        process->info.end_usec = 0;
        return false;
    }

    announce_end(process);
    process->info.client_token = 0;
    (void)process_write_file(process);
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
        /* A zygote that is stopped cannot report that its own children stop. */
        if (!process->entry.is_program)
            watchdog_alert(process->options->watchdog);
        return;
    }

    conclude(process);
    process_table_remove_pid(process->table, &process->entry);
    process->end_source = sd_event_source_disable_unref(process->end_source);
    list_remove(&process->report.link);
    process->has_exited = true;
    process->exit.status = report->status;
    process->exit.cpu_usec = report->cpu_usec;
    process->exit.memory_peak = report->memory_peak;

    const LeftoverScope scope = process_leftover_scope(process);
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

int process_lose_at(Process *process, uint64_t deadline) {
    process->timer = sd_event_source_disable_unref(process->timer);
    return timer_set(process->options->event, &process->timer, deadline, on_lose, process);
}

static void on_report_overdue(Expectation *report) {
    Process *process = CONTAINER_OF(report, Process, report);
    Process *parent =
        process->parent ? process_table_owner_of_pid(process->table, process->parent->pid) : NULL;

    /* A user's zygote can reap a child without a word. */
    if (pidfd_signal(process->pidfd, 0) == -ESRCH)
        (void)process_lose_at(process, 0);
    /* The keeper then inherits the zombie, and reports it. */
    else if (parent && parent->exit.ending == PROCESS_ENDED_ITSELF) {
        log_warning("Killing zygote %d, which has not reported the end of process %d (LaunchTimeoutSec=)",
                    (int)process_pid(parent), (int)process_pid(process));
        process_kill(parent);
    }
}

static int on_end_seen(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    Process *process = userdata;

    process->end_source = sd_event_source_disable_unref(process->end_source);
    process->report.overdue = on_report_overdue;
    watchdog_expect(process->options->watchdog, &process->report);
    return 0;
}

void process_expect_report(Process *process) {
    (void)sd_event_add_io(process->options->event, &process->end_source, process->pidfd, EPOLLIN, on_end_seen,
                          process);
}

int process_parent_report(const ProcessParent *reporter, ProcessTable *table, const ChildReport *report) {
    /* A parent speaks for its own children only. */
    Process *process = process_table_owner_of_pid(table, (pid_t)report->pid);
    if (!process || (!reporter->is_subreaper && process->parent != reporter))
        return 0;
    /* A stop is no news once the process has ended, and may be that of another one with its pid. */
    if (WIFSTOPPED(report->status) && pidfd_has_ended(process->pidfd))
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
