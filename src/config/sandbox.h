/* A sandbox, as files, `zygote-run -p` and the bus describe it. See zygote.sandbox(5). These functions know
 * no key by name: they walk the table in sandbox-keys.c. */
#pragma once

#include "base/error.h"
#include "config/ini.h"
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

extern const Field sandbox_fields[];

void sandbox_done(Sandbox *sandbox);
int sandbox_copy(const Sandbox *from, Sandbox *to);

/* As a later line in a file: a list grows, and an empty value resets the key. A failure changes nothing. */
int sandbox_set(Sandbox *sandbox, const char *name, const char *value, SandboxSource source, Error *error);
/* The same for KEY=VALUE. */
int sandbox_assign(Sandbox *sandbox, const char *assignment, SandboxSource source, Error *error);

/* The row for [Sandbox] in a table of IniSection. */
#define SANDBOX_SECTION(type, member)                                                                        \
    { "Sandbox", NULL, offsetof(type, member), .set = sandbox_read, .key_name = sandbox_key_name }
int sandbox_read(IniReader *reader, void *sandbox, const char *key, const char *value, Error *error);

/* For IniKey.check: a user's name or number. */
int sandbox_check_user(char **word, Error *error);

/* The key for an RLIMIT_*. */
const char *sandbox_limit_name(int resource);

/* The name of each key in turn, then NULL. */
const char *sandbox_key_name(size_t index);

/* Names a key in which `asked` confines less than `base`, or in which it uses an authority that a caller does
 * not have alone (a security label); NULL if there is none. Ids and SyscallPolicy= are not compared here. */
const char *sandbox_loosened_key(const Sandbox *base, const Sandbox *asked);

/* Names a key that grants more than the caller has, whether a file or the request set it; NULL if none does.
 */
const char *sandbox_key_beyond_caller(const Sandbox *sandbox, const Context *caller);
