/* The values of the sandbox keys. sandbox.h has the functions. */
#pragma once

#include "base/clock.h"
#include "protocol/plan.h"

#define CGROUP_LIMIT_MAX UINT64_MAX

/* Zero is "not set", and no key takes it as a value; CGROUP_LIMIT_MAX is "infinity". */
typedef struct CgroupLimits {
    uint64_t memory_max, memory_high, tasks_max;
    uint64_t cpu_weight, io_weight;
    uint64_t cpu_quota_usec; /* per second */
} CgroupLimits;

typedef enum KillMode {
    KILL_MODE_UNSET,
    KILL_MODE_CONTROL_GROUP,
    KILL_MODE_PROCESS,
} KillMode;

/* A zeroed Sandbox sets nothing. */
typedef struct Sandbox {
    char *user, *group; /* names or numbers */
    char **supplementary_groups;
    uint64_t capabilities;
    char *syscall_policy; /* NULL is "default" */
    bool syscall_log_only;
    uint32_t limits_set; /* bit N for limits[N] */
    Limit limits[RLIM_NLIMITS];
    bool nice_set;
    int32_t nice;
    CgroupLimits cgroup;
    uint64_t runtime_max_usec; /* 0 for none */
    Isolation isolation;
    uint32_t kill_mode;
    uint64_t stop_timeout_usec; /* 0 if it is not set */
} Sandbox;

/* How long what a program leaves running may stay, or USEC_INFINITY. */
static inline uint64_t sandbox_stop_timeout(const Sandbox *sandbox) {
    return sandbox->kill_mode == KILL_MODE_PROCESS ? USEC_INFINITY : sandbox->stop_timeout_usec ?: 5 * USEC_PER_SEC;
}

typedef enum SandboxSource {
    SANDBOX_FROM_REQUEST,
    SANDBOX_FROM_FILE,      /* one that someone other than root can write */
    SANDBOX_FROM_ROOT_FILE, /* the only source of Capabilities= */
} SandboxSource;
