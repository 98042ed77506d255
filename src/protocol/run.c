#include "protocol/run.h"

const Field run_request_fields[] = {
    FIELD_STRV(RunRequest, argv),
    FIELD_STRV(RunRequest, envp),
    FIELD_RECORD(RunRequest, target, target_fields),
    FIELD_PLAIN(RunRequest, mode),
    FIELD_STRING(RunRequest, zygote),
    FIELD_STRV(RunRequest, properties),
    FIELD_BOOL(RunRequest, detach),
    FIELD_ARRAY(RunRequest, fd_numbers, n_fds),
    FIELD_STRING(RunRequest, cwd),
    FIELD_PLAIN(RunRequest, umask),
    FIELD_PLAIN(RunRequest, signals_blocked),
    FIELD_PLAIN(RunRequest, signals_ignored),
    FIELD_BOOL(RunRequest, job_control),
    FIELD_STRING(RunRequest, name),
    FIELD_BOOL(RunRequest, login_environment),
    FIELD_PLAIN(RunRequest, token),
    FIELD_BOOL(RunRequest, on_terminal),
    FIELD_PLAIN(RunRequest, personality),
    FIELD_BOOL(RunRequest, dry_run),
    FIELD_BOOL(RunRequest, explain),
    FIELD_BOOL(RunRequest, stands_in),
    FIELD_BOOL(RunRequest, relays_notify),
    FIELD_END,
};

const Field run_signal_fields[] = {
    FIELD_PLAIN(RunSignal, number),
    FIELD_BOOL(RunSignal, to_group),
    FIELD_END,
};

const Field run_failed_fields[] = {
    FIELD_PLAIN(RunFailed, status),
    FIELD_BOOL(RunFailed, barred),
    FIELD_STRING(RunFailed, message),
    FIELD_PLAIN(RunFailed, code),
    FIELD_END,
};

const Field run_started_fields[] = {
    FIELD_PLAIN(RunStarted, pid),        FIELD_STRING(RunStarted, via),
    FIELD_STRING(RunStarted, zygote),    FIELD_STRING(RunStarted, reason),
    FIELD_STRV(RunStarted, notes),       FIELD_PLAIN(RunStarted, authorize_usec),
    FIELD_PLAIN(RunStarted, wait_usec),  FIELD_PLAIN(RunStarted, specialize_usec),
    FIELD_PLAIN(RunStarted, total_usec), FIELD_STRV(RunStarted, confinement),
    FIELD_STRV(RunStarted, refusable),   FIELD_END,
};

const Field run_status_fields[] = {
    FIELD_PLAIN(RunStatus, status),      FIELD_STRING(RunStatus, cause),     FIELD_PLAIN(RunStatus, cpu_usec),
    FIELD_PLAIN(RunStatus, memory_peak), FIELD_STRING(RunStatus, leftovers), FIELD_END,
};

int launch_mode_from_name(const char *name) {
    static const char *const names[] = {
        [LAUNCH_MODE_AUTO] = "auto",
        [LAUNCH_MODE_FORK] = "fork",
        [LAUNCH_MODE_EXEC] = "exec",
    };
    for (size_t mode = 0; mode < ELEMENTSOF(names); mode++)
        if (streq(name, names[mode]))
            return (int)mode;
    return -EINVAL;
}
