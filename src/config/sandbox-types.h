/* The values of the sandbox keys. sandbox.h has the functions. */
#pragma once

#include "protocol/plan.h"

#define CGROUP_LIMIT_MAX UINT64_MAX

/* Zero is "not set", and no key takes it as a value; CGROUP_LIMIT_MAX is "infinity". */
typedef struct CgroupLimits {
    uint64_t memory_max, memory_high, tasks_max;
    uint64_t cpu_weight, io_weight;
    uint64_t cpu_quota_usec; /* per second */
} CgroupLimits;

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
} Sandbox;

typedef enum SandboxSource {
    SANDBOX_FROM_REQUEST,
    SANDBOX_FROM_FILE,      /* one that someone other than root can write */
    SANDBOX_FROM_ROOT_FILE, /* the only source of Capabilities= */
} SandboxSource;
