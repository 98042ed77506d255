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
    uint64_t stop_timeout_usec;               /* how long what it leaves running may stay; 0 is not at all */
    uint64_t end_usec; /* not 0 once it has ended, and the record stands for what it has left */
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

/* When what the program has left running is killed, or USEC_INFINITY. */
uint64_t process_leftover_deadline(const ProcessInfo *info);
/* Words that can follow the program's name, about those processes before and after that. */
char *process_leftovers_describe_stay(const ProcessInfo *info, const char *names);
char *process_leftovers_describe_kill(const ProcessInfo *info, const char *names);

void process_log_leftovers(const ProcessInfo *info, const char *text);
void process_log_start(const ProcessInfo *info, const RunStarted *report);
void process_log_exit(const ProcessInfo *info, const ProcessExit *exit);
