/* The run socket. A client sends one RUN_REQUEST with its descriptors, and gets RUN_FAILED or RUN_STARTED.
 * Unless it detached, it then sends RUN_SIGNAL as it likes, and gets RUN_STOPPED for each stop and at last
 * RUN_EXITED or RUN_FAILED. If it hangs up before that, the program is killed.
 *
 * A request may be sent again, on a new connection, only with proof that it has started nothing: RUN_FAILED
 * with -ERESTART, or the kernel's word that it was not read whole. After any other hang-up, the same process
 * connects again and sends RUN_ATTACH with a RunRequest that has the token alone, and the exchange goes on
 * from RUN_FAILED or RUN_STARTED. */
#pragma once

#include "protocol/message.h"
#include "protocol/target.h"

enum {
    RUN_REQUEST = 1,
    RUN_SIGNAL,
    RUN_FAILED,
    RUN_STARTED,
    RUN_STOPPED,
    RUN_EXITED,
    RUN_ATTACH,
    RUN_NOTIFY, /* first of all, for `relays_notify`: the socket that the program's NOTIFY_SOCKET names */
};

/* Descriptors for the program itself, besides those of PLAN_FD_*. */
#define RUN_FDS_MAX 240

/* Exit statuses, as env(1) has them. */
enum {
    EXIT_LAUNCH_FAILED = 125,
    EXIT_CANNOT_EXECUTE = 126,
    EXIT_NOT_FOUND = 127,
};

typedef enum LaunchMode {
    LAUNCH_MODE_AUTO,
    LAUNCH_MODE_FORK,
    LAUNCH_MODE_EXEC,
} LaunchMode;

typedef struct RunRequest {
    char **argv, **envp;
    Target target;
    uint32_t mode;
    char *zygote;      /* the definition to use, or NULL */
    char **properties; /* KEY=VALUE */
    bool detach;
    int32_t *fd_numbers; /* as in a plan */
    size_t n_fds;
    char *cwd;
    uint32_t umask;
    uint64_t signals_blocked, signals_ignored;
    bool job_control;
    char *name; /* for ps and the log, or NULL */
    bool login_environment;
    uint32_t personality;
    bool dry_run;
    uint64_t token;   /* not 0, and unique within the client: names the launch in RUN_ATTACH */
    bool on_terminal; /* stdin, stdout or stderr is one */
    /* Older clients do not know the fields of an answer that need this. */
    bool explain;
    bool stands_in; /* for a direct run, so KillMode=process is the default */
    bool relays_notify;
} RunRequest;

typedef struct RunSignal {
    int32_t number;
    bool to_group;
} RunSignal;

typedef struct RunFailed {
    uint32_t status; /* for the client to exit with */
    bool barred;     /* nothing has run, and --fallback applies */
    char *message;
    int32_t code; /* a negative errno */
} RunFailed;

typedef struct RunStarted {
    uint32_t pid;
    char *via, *zygote;
    char *reason; /* why it was not forked */
    char **notes; /* how the program's context differs from the caller's */
    uint64_t authorize_usec, wait_usec, specialize_usec, total_usec;

    /* Only with `explain`. */
    char **confinement; /* lines for people */
    /* "KEY=NAME" for each system call that the policy may refuse, then " POLICY" if that one allows it. */
    char **refusable;
} RunStarted;

/* The key of a system call: its AUDIT_ARCH_* and its number. */
#define RUN_CALL_KEY "%x:%u"

/* RUN_STOPPED and RUN_EXITED. */
typedef struct RunStatus {
    int32_t status; /* as from waitpid() */
    char *cause;    /* if the sandbox ended the program */
    uint64_t cpu_usec, memory_peak;
    char *leftovers; /* only with `explain`: what the program has left running, and what becomes of it */
} RunStatus;

extern const Field run_request_fields[], run_signal_fields[], run_failed_fields[], run_started_fields[],
    run_status_fields[];

/* Returns -EINVAL for an unknown name. */
int launch_mode_from_name(const char *name);
