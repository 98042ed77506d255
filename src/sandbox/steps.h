/* What the steps of specialization share. Private to this folder; their order is in specialize.c. */
#pragma once

#include <link.h>
#include <sys/prctl.h>

#include "base/capability.h"
#include "sandbox/isolation.h"
#include "sandbox/specialization.h"

#define AUXV_TYPES_MAX 64

/* struct prctl_mm_map as a 64-bit kernel has it. It does not translate that of a 32-bit program. */
typedef struct MemoryMap {
    uint64_t start_code, end_code, start_data, end_data, start_brk, brk, start_stack;
    uint64_t arg_start, arg_end, env_start, env_end, auxv;
    uint32_t auxv_size, exe_fd;
} MemoryMap;

/* The spare as it is, so that a step can skip a call that would change nothing. Verification reads the kernel
 * instead. */
typedef struct Prepared {
    Identity identity; /* the effective ids */
    Capabilities capabilities;
    uint64_t bounding_set;
    bool privileged; /* can take any ids and give up every capability for good */
    bool in_user_namespace;
    bool is_warden;

    Context context;
    uint64_t signals_handled;
    Limit final_limits[RLIM_NLIMITS]; /* the plan's, as far as they can be met */

    char *cgroup;
    bool directory_denied; /* PLAN_FD_CWD is closed to the zygote's ids */
    char *directory;       /* the path of PLAN_FD_CWD, when it must be entered through a new view */

    uint64_t address_space;
    MemoryMap memory_map;
    ElfW(auxv_t) auxv[AUXV_TYPES_MAX];
    size_t n_auxv; /* with the closing AT_NULL */
} Prepared;

typedef int Step(Specialization *s, Error *error);

/* Passes a failure on, and marks it as one that a launch by exec may not meet. */
static inline int decline(Specialization *s, int code) {
    s->declined = !s->by_exec;
    return code;
}

/* The same, if the cause may be that this spare lacks the keeper's privilege. */
static inline int decline_if_unprivileged(Specialization *s, int code) {
    return s->prepared->privileged ? code : decline(s, code);
}

/* Whether the process is to be a zygote, or its warden, and each fork needs namespaces of its own. */
static inline bool forks_join_namespaces(const Specialization *s) {
    return s->plan->role == PLAN_ROLE_CONFINED_ZYGOTE && isolation_is_per_launch(&s->plan->isolation);
}

/* descriptors.c */
Step step_descriptors, step_kept_files, step_terminal;
/* The place in s->fds of one of PLAN_FD_*, or NULL. */
int *specialization_fd(const Specialization *s, int number);

/* context.c */
Step prepare_context, step_raise_limits, step_scheduling, step_inherit_directory, step_retry_directory,
    step_directory, step_limits;
/* Writes to a file of /proc/self, which belongs to root while the process is not dumpable. */
int write_own_file(const Specialization *s, const char *path, const char *text);

/* credentials.c */
Step prepare_credentials, step_groups, step_gid, step_bounding_set, step_securebits, step_uid,
    step_capabilities, step_no_new_privs, step_verify;
int read_bounding_set(uint64_t *ret);

/* signals.c */
Step prepare_signals, step_signal_actions, step_signal_mask;

/* name.c */
Step step_name;
/* `stat` is the text of /proc/self/stat. */
int prepare_name(Specialization *s, const char *stat, Error *error);

/* domain.c */
Step step_domain;

/* filter.c */
Step step_seccomp, step_repeat_seccomp;

/* prelude.c */
Step step_prelude;

/* label.c */
Step step_label;

/* network.c */
int isolate_network(Error *error);

/* user-namespace.c */
int user_namespace_enter_own(Specialization *s);
/* Returns a descriptor for user_namespace_enter(). */
int user_namespace_make(const Specialization *s);
int user_namespace_enter(Specialization *s, int fd);

/* namespaces.c */
Step step_namespaces, step_join_namespaces;
