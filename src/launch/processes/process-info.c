#include "launch/processes/process-info.h"

#include <inttypes.h>
#include <sys/wait.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/text.h"
#include "launch/common/messages.h"

const Field process_info_fields[] = {
    FIELD_PLAIN(ProcessInfo, serial),
    FIELD_PLAIN(ProcessInfo, pid),
    FIELD_PLAIN(ProcessInfo, uid),
    FIELD_PLAIN(ProcessInfo, owner),
    FIELD_STRING(ProcessInfo, name),
    FIELD_STRING(ProcessInfo, via),
    FIELD_STRING(ProcessInfo, zygote),
    FIELD_STRING(ProcessInfo, app),
    FIELD_STRING(ProcessInfo, cgroup),
    FIELD_PLAIN(ProcessInfo, start_usec),
    FIELD_PLAIN(ProcessInfo, deadline_usec),
    FIELD_BOOL(ProcessInfo, frozen),
    FIELD_BOOL(ProcessInfo, job_control),
    FIELD_BOOL(ProcessInfo, attached),
    FIELD_PLAIN(ProcessInfo, client_pid),
    FIELD_PLAIN(ProcessInfo, client_token),
    FIELD_PLAIN(ProcessInfo, start_ticks),
    FIELD_PLAIN(ProcessInfo, client_start_ticks),
    FIELD_PLAIN(ProcessInfo, stop_timeout_usec),
    FIELD_PLAIN(ProcessInfo, end_usec),
    FIELD_END,
};

const char *process_exit_reason(const ProcessExit *exit) {
    static const char *const reasons[] = {
        [PROCESS_ENDED_OUT_OF_MEMORY] = "out-of-memory",
        [PROCESS_ENDED_OUT_OF_TIME] = "out-of-time",
        [PROCESS_ENDED_KILLED] = "killed",
        [PROCESS_ENDED_LOST] = "lost",
    };
    return reasons[exit->ending] ?: WIFSIGNALED(exit->status) ? "signaled" : "exited";
}

char *process_exit_describe(const ProcessExit *exit) {
    static const char *const texts[] = {
        [PROCESS_ENDED_OUT_OF_MEMORY] = "was killed by the kernel: out of memory (OOM; see MemoryMax=)",
        [PROCESS_ENDED_OUT_OF_TIME] = "was stopped: out of time (RuntimeMaxSec=)",
        [PROCESS_ENDED_KILLED] = "was killed by zygoted",
        [PROCESS_ENDED_LOST] = "is gone, and its status was lost with its parent",
    };
    if (texts[exit->ending])
        return strdup(texts[exit->ending]);
    if (WIFSIGNALED(exit->status))
        return text_format("was killed by signal %d (%s)", WTERMSIG(exit->status),
                           sigabbrev_np(WTERMSIG(exit->status)) ?: "real-time");
    return text_format("exited with status %d", WEXITSTATUS(exit->status));
}

uint64_t process_leftover_deadline(const ProcessInfo *info) {
    return MIN(usec_add(info->end_usec, info->stop_timeout_usec), info->deadline_usec ?: USEC_INFINITY);
}

static double seconds_of_grace(const ProcessInfo *info) {
    uint64_t msec = (MAX(process_leftover_deadline(info), info->end_usec) - info->end_usec) / USEC_PER_MSEC;
    return (double)msec / 1000;
}

static const char *remedy(const ProcessInfo *info) {
    return process_leftover_deadline(info) == info->deadline_usec
               ? "RuntimeMaxSec="
               : "TimeoutStopSec=; KillMode=process would keep it running";
}

char *process_leftovers_describe_stay(const ProcessInfo *info, const char *names) {
    if (process_leftover_deadline(info) == USEC_INFINITY)
        return text_format("left running: %s; it keeps running, confined (KillMode=process)", names);
    return text_format("left running: %s; what has not ended in %g s is killed (%s)", names,
                       seconds_of_grace(info), remedy(info));
}

char *process_leftovers_describe_kill(const ProcessInfo *info, const char *names) {
    return text_format("left running: %s; that was killed after %g s (%s)", names, seconds_of_grace(info),
                       remedy(info));
}

/* A field that cannot be allocated is left out. */
static char **log_fields(const ProcessInfo *info) {
    char **fields = NULL;
    (void)strv_addf(&fields, "ZYGOTE_PID=%" PRIu32, info->pid);
    (void)strv_addf(&fields, "ZYGOTE_UID=%" PRIu32, info->uid);
    (void)strv_addf(&fields, "ZYGOTE_CALLER_UID=%" PRIu32, info->owner);
    (void)strv_addf(&fields, "ZYGOTE_PROGRAM=%s", info->name);
    (void)strv_addf(&fields, "ZYGOTE_VIA=%s", info->via);
    if (info->zygote)
        (void)strv_addf(&fields, "ZYGOTE_NAME=%s", info->zygote);
    if (info->app)
        (void)strv_addf(&fields, "ZYGOTE_APP=%s", info->app);
    return fields;
}

void process_log_leftovers(const ProcessInfo *info, const char *text) {
    _cleanup_strv_ char **fields = log_fields(info);
    log_entry(LOG_WARNING, MESSAGE_LEFTOVERS_KILLED, fields, "%s[%" PRIu32 "] %s", info->name, info->pid,
              text);
}

void process_log_start(const ProcessInfo *info, const RunStarted *report) {
    _cleanup_strv_ char **fields = log_fields(info);
    (void)strv_addf(&fields, "ZYGOTE_TOTAL_USEC=%" PRIu64, report->total_usec);
    if (info->cgroup)
        (void)strv_addf(&fields, "ZYGOTE_CGROUP=%s", info->cgroup);
    if (report->reason)
        (void)strv_addf(&fields, "ZYGOTE_EXEC_REASON=%s", report->reason);
    log_entry(LOG_INFO, MESSAGE_PROGRAM_STARTED, fields, "Started %s[%" PRIu32 "] as uid %" PRIu32 " via %s",
              info->name, info->pid, info->uid, info->via);
}

void process_log_exit(const ProcessInfo *info, const ProcessExit *exit) {
    _cleanup_free_ char *text = process_exit_describe(exit);
    _cleanup_strv_ char **fields = log_fields(info);

    (void)strv_addf(&fields, "ZYGOTE_REASON=%s", process_exit_reason(exit));
    if (exit->ending != PROCESS_ENDED_LOST && WIFSIGNALED(exit->status))
        (void)strv_addf(&fields, "ZYGOTE_SIGNAL=%d", WTERMSIG(exit->status));
    else if (exit->ending != PROCESS_ENDED_LOST)
        (void)strv_addf(&fields, "ZYGOTE_EXIT_STATUS=%d", WEXITSTATUS(exit->status));
    (void)strv_addf(&fields, "ZYGOTE_CPU_USEC=%" PRIu64, exit->cpu_usec);
    (void)strv_addf(&fields, "ZYGOTE_MEMORY_PEAK=%" PRIu64, exit->memory_peak);

    bool expected = exit->ending == PROCESS_ENDED_ITSELF || exit->ending == PROCESS_ENDED_KILLED;
    log_entry(expected ? LOG_INFO : LOG_WARNING, MESSAGE_PROGRAM_ENDED, fields, "%s[%" PRIu32 "] %s",
              info->name, info->pid, text ?: "ended");
}
