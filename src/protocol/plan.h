/* Everything that a spare needs to become a program. zygoted makes the plan, after authorization, from the
 * request, the sandbox keys and what the kernel says about the caller. The spare carries it out without
 * further checks. */
#pragma once

#include <sys/resource.h>

#include "protocol/record.h"

/* The highest descriptor number that a plan may ask for. */
#define PLAN_FD_MAX 1048575

/* Places in `fd_numbers` for descriptors that the program does not keep. */
enum {
    PLAN_FD_CWD = -1,      /* the working directory */
    PLAN_FD_TERMINAL = -2, /* a pseudo-terminal that becomes the controlling terminal */
    /* A socket between zygote-run and the session's leader. zygote-run sends a LEADER_ byte before the launch
     * and whenever its job moves. The leader sends the number of each signal that stops the program. */
    PLAN_FD_LEADER = -3,
    /* A socket on which the spare sends the listener of its filter, in a message without a body. For a fork
     * of a confined zygote, the warden sends a RefusedCall for each call instead. */
    PLAN_FD_REFUSALS = -4,
};

typedef struct RefusedCall {
    uint32_t architecture, number;
} RefusedCall;

enum {
    LEADER_FOREGROUND = 'f',
    LEADER_BACKGROUND = 'b',
};

/* The uid and gid of shared zygotes, the real and saved uid of the keeper, and the owner of the cgroups'
 * files. No program runs as it, so none, not even one of uid 0, may signal the former or write to the latter.
 * Debian and systemd both leave the number unassigned. */
#define GUARD_UID 65533

#define LIMIT_INFINITY UINT64_MAX

typedef struct Limit {
    uint64_t soft, hard;
} Limit;

typedef struct Identity {
    uint32_t uid, gid;
    uint32_t *groups; /* sorted */
    size_t n_groups;
} Identity;

/* What a program inherits from the process that starts it. */
typedef struct Context {
    uint32_t umask;
    uint64_t signals_blocked, signals_ignored; /* bit N-1 is signal N */
    Limit limits[RLIM_NLIMITS];
    int32_t nice, scheduler, scheduler_priority, io_priority, oom_score_adjust;
    uint8_t affinity[128]; /* all zero to leave it alone */
    uint32_t login_uid;    /* for the audit system, plus 1; 0 to leave it alone */
} Context;

typedef enum ProtectSystem {
    PROTECT_SYSTEM_NO,
    PROTECT_SYSTEM_YES,
    PROTECT_SYSTEM_FULL,
    PROTECT_SYSTEM_STRICT,
} ProtectSystem;

typedef enum ProtectHome {
    PROTECT_HOME_NO,
    PROTECT_HOME_READ_ONLY,
    PROTECT_HOME_TMPFS,
    PROTECT_HOME_YES,
} ProtectHome;

typedef enum Storage {
    STORAGE_UNSET, /* the folder is left as the file system shows it */
    STORAGE_WRITE,
    STORAGE_READ,
    STORAGE_NONE,
} Storage;

/* Paths are absolute and normalized. With "-" in front, one that does not exist is skipped. */
typedef struct Isolation {
    bool private_tmp, private_network;
    uint32_t protect_system, protect_home, storage;
    char **read_only_paths, **read_write_paths, **inaccessible_paths;
    char **bind_paths; /* three strings each: source, destination, and "rbind" or "norbind" */
    char *apparmor_profile, *selinux_context;

    /* From zygoted, not from a key. */
    char *storage_folder;
    char *hidden_folder;  /* shows up empty and read-only, but for */
    char **shown_folders; /* these folders within it, which are writable */
    char *runtime_folder; /* gets a new tmpfs that only the program's user can enter */
} Isolation;

typedef enum PlanRole {
    PLAN_ROLE_PROGRAM,
    /* Gets the ids, the sandbox and the filter that its launches have. */
    PLAN_ROLE_CONFINED_ZYGOTE,
    /* For many users. It runs as GUARD_UID, and keeps the keeper's capabilities for its spares to use. */
    PLAN_ROLE_SHARED_ZYGOTE,
} PlanRole;

typedef struct Plan {
    uint32_t role;
    char *path; /* as for execve(); without a slash, it is searched for on the PATH in envp */
    char **argv, **envp;
    char *name; /* for ps, in place of the file's name and argv[0]; or NULL */

    int32_t *fd_numbers; /* the number that each descriptor of the message gets; all others are closed */
    size_t n_fds;
    char *cwd;        /* entered as the final user, when no descriptor is PLAN_FD_CWD */
    bool job_control; /* see sandbox/leader.h */
    char *cgroup;     /* the cgroup v2 path that /proc/self/cgroup must show, or NULL */

    Identity identity;
    Context context;
    /* Bit N is set if limit N was asked for by a key, and so must be met. One that was merely inherited, like
     * the rest of the context, is met as closely as a privileged spare can; a spare of a user's zygote
     * declines. */
    uint32_t required_limits;
    bool required_nice;

    uint64_t capabilities;
    Isolation isolation;
    uint64_t *filter; /* struct sock_filter instructions */
    size_t n_filter;
    bool filter_logs;     /* load with SECCOMP_FILTER_FLAG_LOG */
    bool filter_by_prctl; /* since seccomp() is forbidden; it takes no flags */
    bool filter_allows_mounts;
    bool is_roots; /* a confined zygote for launches that root makes, as any user */

    uint32_t personality; /* by exec only */
    bool no_shell;        /* a file that the kernel cannot run is an error, and is not taken for a script */

    /* A command that is run first, in the finished sandbox, and must succeed; or NULL. */
    char **prelude;
    bool dry_run; /* exit with 0 in place of running the program */

    /* For the runtime. */
    char **command; /* argv after the kernel has put a script's interpreter in front */
} Plan;

extern const Field identity_fields[], context_fields[], isolation_fields[], plan_fields[];

void plan_done(Plan *plan);

/* Checks that each number is used once and is in range. */
bool fd_numbers_are_valid(const int32_t *numbers, size_t n_numbers);

bool identity_equal(const Identity *a, const Identity *b);
/* As identity_equal(), but whether the primary group is also a supplementary one makes no difference. */
bool identity_equivalent(const Identity *a, const Identity *b);
/* Sorts the groups and drops repeats. */
void identity_normalize(Identity *identity);
