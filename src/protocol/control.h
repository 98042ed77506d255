/* What zygoted says to the keeper, to zygotes and to spares, and what they answer. A user's zygote and its
 * spares run that user's code, so nothing that they say is trusted. */
#pragma once

#include "protocol/message.h"
#include "protocol/plan.h"
#include "protocol/view.h"

/* A new zygote finds its control socket here. The numbers above it, up to the last reserved one, are taken
 * during the preload, so that files which the preload keeps open stay clear of those that callers pass. */
#define ZYGOTE_CONTROL_FD 3
#define ZYGOTE_LAST_RESERVED_FD 63
/* See Runtime.start_script. */
#define ZYGOTE_SCRIPT_FD 4
#define ZYGOTE_SCRIPT_PATH "/proc/self/fd/4"
/* See observer/notes.h. */
#define ZYGOTE_NOTES_FD 5
/* See protocol/warden.h. It stays open after the preload. */
#define ZYGOTE_WARDEN_FD ZYGOTE_LAST_RESERVED_FD

/* A zygote's command is filled up with empty words to this many, so that the loader's argc can be found. */
#define ZYGOTE_ARGUMENTS_COUNT 173

/* Holds the pid that is to be the zygote, since what it starts may inherit LD_PRELOAD. */
#define ZYGOTE_PID_VARIABLE "ZYGOTE_HOST_PID"
/* Is set in a zygote that has only some of its caller's variables. If it shows in the environment of a child
 * process, the child was meant to get them all. */
#define ZYGOTE_PARTIAL_VARIABLE "ZYGOTE_PARTIAL_ENVIRONMENT"

enum {
    /* On a control socket, from zygoted. */
    ZYGOTE_SETUP = 1, /* not sent: the set-up is in the file of the notes */
    ZYGOTE_FORK,      /* with the new spare's socket */
    ZYGOTE_CHECK,     /* read the inotify events, and answer ZYGOTE_CHECKED */
    ZYGOTE_REAP,      /* answers a ZYGOTE_CHILD for a child that has ended */

    /* On a control socket, to zygoted. */
    KEEPER_HELLO,   /* KeeperHello, with the cgroup folder if there is one */
    ZYGOTE_LOADING, /* ZygoteReport: `text` is the module that comes next */
    ZYGOTE_READY,   /* ZygoteReport, with the inotify descriptor: `text` is a file that changed meanwhile */
    ZYGOTE_REFUSED, /* ZygoteReport: `text` is the reason */
    ZYGOTE_CHECKED, /* ZygoteReport: `text` is the file that changed, or NULL */
    /* ChildReport. A child that has ended stays a zombie until ZYGOTE_REAP, so its status outlives both the
     * zygote and zygoted: the keeper inherits it and reports it again. */
    ZYGOTE_CHILD,

    /* On a spare's socket, in this order. */
    SPARE_HELLO,    /* its credentials give the pid */
    SPARE_JOINED,   /* from zygoted: it is in its cgroup */
    SPARE_PLAN,     /* from zygoted: Plan, with its descriptors */
    SPARE_ENTERING, /* all steps are done; the socket closes when the program starts */
    SPARE_FAILED,   /* SpareFailure, at any point */

    /* On a control socket, to zygoted, once: the spares from now on touch the pages that a program needs. */
    ZYGOTE_TAUGHT,

    /* On a control socket, from zygoted. */
    ZYGOTE_RETIRE,       /* no more forks will be asked for */
    KEEPER_DEADLINES,    /* KeeperDeadlines, as its last message */
    ZYGOTE_CHECK_MOUNTS, /* as ZYGOTE_CHECK, after a change to the table of mounts */

    /* On a control socket, to zygoted. ZygoteReport: the load is done, and is about to be compared. */
    ZYGOTE_LOOKED,
};

typedef struct KeeperHello {
    uint32_t pid;
    View view;
    char *cgroup;         /* as in /proc/PID/cgroup */
    char *cgroup_problem; /* why there is none */
    bool wants_no_cgroup;
    bool lacks_seccomp; /* an outer filter forbids that call, as SystemCallFilter=@system-service does */
} KeeperHello;

/* The cgroups that the keeper is to kill, and when, unless another zygoted has connected by then. */
typedef struct KeeperDeadlines {
    char **cgroups; /* as in /proc/PID/cgroup */
    uint64_t *usecs;
    size_t n_usecs;
} KeeperDeadlines;

typedef struct ZygoteSetup {
    char *name;
    char *script; /* the program's name as the preload sees it, or NULL */
    char **preload, **watch;
    bool fast_exit;
    char **environment; /* what the zygote was started with, to tell what the preload changes */
    char **fork_aware;  /* "WHAT NAME" for each name on a line of fork-aware.map */
    char *cache;        /* the file of Cache=, or NULL */
    bool stays_visible; /* see specialize_guard() */
    bool shared;        /* see PlanRole */
} ZygoteSetup;

/* Of a process, besides its limits. */
typedef enum Attribute {
    ATTRIBUTE_UMASK = 1 << 0,
    ATTRIBUTE_AFFINITY = 1 << 1,
    ATTRIBUTE_PRIORITY = 1 << 2, /* for the CPU, for IO and for the OOM killer */
    ATTRIBUTE_SIGNAL_MASK = 1 << 3,
    ATTRIBUTE_USER = 1 << 4,
    ATTRIBUTE_GROUP = 1 << 5,
    ATTRIBUTE_GROUPS = 1 << 6,       /* the supplementary ones */
    ATTRIBUTE_ACCESS = 1 << 7,       /* to a file to which not all users have the same */
    ATTRIBUTE_ROOTS_ACCESS = 1 << 8, /* the same, where only root differs */
} Attribute;

/* What a preload has looked at, and so what a caller must have in common with the zygote. */
typedef struct Traits {
    char **variables; /* a closing * stands for any ending */
    bool all_variables, cwd, terminal;
    uint32_t attributes; /* of Attribute */
    uint32_t limits;     /* bit N for RLIMIT N */
    uint64_t signals;    /* bit N-1 if it matters whether signal N is ignored */
    /* Who looked, and how; or NULL. */
    char *terminal_cause, *program_name_cause;
} Traits;

typedef struct ZygoteReport {
    char *text;
    Traits traits;
    uint64_t load_usec; /* the CPU time of its load, without the runtime's own work */
    bool may_be_chance; /* the cause of a refusal may not recur */
} ZygoteReport;

typedef struct ChildReport {
    uint32_t pid;
    int32_t status; /* as from waitpid(), for a stop or an end */
    uint64_t cpu_usec, memory_peak;
} ChildReport;

typedef struct SpareFailure {
    char *step, *message;
    int32_t code;
    bool declined;  /* a fork cannot equal a direct run here, but exec may */
    char *variable; /* a zygote that was started with the caller's value of this would do */
    bool stale;     /* the zygote no longer is what a load would give now */
    bool directory; /* a zygote that was started in the caller's directory would do */
} SpareFailure;

extern const Field keeper_hello_fields[], keeper_deadlines_fields[], zygote_setup_fields[], traits_fields[],
    zygote_report_fields[], child_report_fields[], spare_failure_fields[];
