/* What is known about a process and its end, as plain data, and how that is worded and logged. */
#pragma once

#include "protocol/run.h"

/* All of it survives a restart of zygoted. */
typedef struct ProcessInfo {
    uint64_t serial; /* never used again until the machine boots */
    uint32_t pid, uid;
    uint32_t owner;                           /* who asked for it; zygoted's own uid for an app */
    char *name, *via, *zygote, *app, *cgroup; /* the last three may be NULL */
    uint64_t start_usec, deadline_usec;       /* CLOCK_MONOTONIC; a deadline of 0 is none */
    bool frozen, job_control, attached;
    uint32_t client_pid; /* the caller */
    uint64_t client_token;
    uint64_t start_ticks, client_start_ticks; /* tell a reused pid from the real one */
} ProcessInfo;

/* The format of the files in process-file.h. */
extern const Field process_info_fields[];

typedef enum ProcessEnding {
    PROCESS_ENDED_ITSELF, /* by exit or by a signal */
    PROCESS_ENDED_OUT_OF_MEMORY,
    PROCESS_ENDED_OUT_OF_TIME, /* RuntimeMaxSec= */
    PROCESS_ENDED_KILLED,      /* by process_kill() */
    PROCESS_ENDED_LOST,        /* its parent and the keeper died, so the status is unknown */
} ProcessEnding;

typedef struct ProcessExit {
    ProcessEnding ending;
    int status; /* as from waitpid() */
    uint64_t cpu_usec, memory_peak;
} ProcessExit;

/* One word: "exited", "signaled", "out-of-memory", "out-of-time", "killed" or "lost". */
const char *process_exit_reason(const ProcessExit *exit);
/* Words that can follow the program's name. The caller frees them. */
char *process_exit_describe(const ProcessExit *exit);

void process_log_start(const ProcessInfo *info, const RunStarted *report);
void process_log_exit(const ProcessInfo *info, const ProcessExit *exit);
