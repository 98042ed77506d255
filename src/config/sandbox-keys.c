#include "config/sandbox-keys.h"

#include "config/resource.h"
#include "config/sandbox-parse.h"

/* clang-format off */

/* A row does not compile without these seven. Other members of SandboxKey may follow, by name. */
#define KEY(name_, member, parser, loosens_, tight_, loose_, mounts_, ...) { \
    .ini.name = (name_), .ini.parse = (parser), .ini.offset = offsetof(Sandbox, member), \
    .size = sizeof(((Sandbox *)0)->member), \
    .loosens = (loosens_), .tight = (tight_), .loose = (loose_), .mounts = (mounts_), __VA_ARGS__ }

#define CGROUP_KEY(name, member, parser, loosens, tight, loose, file, default_) \
    KEY(name, cgroup.member, parser, loosens, tight, loose, MOUNTS_HARMLESS, \
        .cgroup_file = (file), .cgroup_default = (default_))

#define LIMIT_KEY(resource) \
    KEY("Limit" #resource, limits[RLIMIT_##resource], sandbox_parse_limit, if_limit_rises, "5", "6", \
        MOUNTS_HARMLESS, .ini.argument = RLIMIT_##resource, .exceeds_caller = exceeds_limit)

const SandboxKey sandbox_keys[] = {
    KEY("User", user, ini_string,
        left_to_launcher, "nobody", "root", MOUNTS_HARMLESS, .ini.check = sandbox_check_user),
    KEY("Group", group, ini_string,
        left_to_launcher, "nogroup", "root", MOUNTS_HARMLESS, .ini.check = sandbox_check_account),
    KEY("SupplementaryGroups", supplementary_groups, ini_list,
        left_to_launcher, "", "root", MOUNTS_HARMLESS, .ini.check = sandbox_check_account),
    KEY("Capabilities", capabilities, sandbox_parse_capabilities,
        if_bit_added, "", "CAP_KILL", MOUNTS_MATTER,
        .exceeds_caller = exceeds_if_any_bit, .root_files_only = true),

    KEY("SyscallPolicy", syscall_policy, ini_string,
        left_to_launcher, "strict", "default", MOUNTS_HARMLESS, .ini.check = sandbox_check_policy),
    KEY("SyscallLogOnly", syscall_log_only, ini_boolean,
        if_turned_on, "no", "yes", MOUNTS_HARMLESS),

    CGROUP_KEY("MemoryMax",  memory_max,     resource_memory,    if_bound_rises,  "1G", "2G", "memory.max",  "max"),
    CGROUP_KEY("MemoryHigh", memory_high,    resource_memory,    if_bound_rises,  "1G", "2G", "memory.high", "max"),
    CGROUP_KEY("TasksMax",   tasks_max,      resource_tasks,     if_bound_rises,  "5",  "6",  "pids.max",    "max"),
    CGROUP_KEY("CPUWeight",  cpu_weight,     resource_weight,    if_weight_rises, "5",  "6",  "cpu.weight",  "100"),
    CGROUP_KEY("CPUQuota",   cpu_quota_usec, resource_cpu_quota, if_bound_rises,  "5%", "6%", "cpu.max",     "max"),
    CGROUP_KEY("IOWeight",   io_weight,      resource_weight,    if_weight_rises, "5",  "6",  "io.weight",   "100"),
    KEY("Nice", nice, sandbox_parse_nice,
        if_nice_falls, "5", "4", MOUNTS_HARMLESS, .exceeds_caller = exceeds_nice),
    KEY("RuntimeMaxSec", runtime_max_usec, sandbox_parse_runtime_max,
        if_bound_rises, "5", "6", MOUNTS_HARMLESS, .ini.minimum = 1),
    KEY("KillMode", kill_mode, sandbox_parse_option,
        if_kill_mode_spares, "control-group", "process", MOUNTS_HARMLESS,
        .ini.choices = STRV("control-group", "process")),
    KEY("TimeoutStopSec", stop_timeout_usec, sandbox_parse_stop_timeout,
        if_stop_timeout_rises, "2", "3", MOUNTS_HARMLESS),

    KEY("PrivateTmp", isolation.private_tmp, ini_boolean,
        if_turned_off, "yes", "no", MOUNTS_MATTER),
    KEY("PrivateNetwork", isolation.private_network, ini_boolean,
        if_turned_off, "yes", "no", MOUNTS_HARMLESS),
    KEY("ProtectSystem", isolation.protect_system, sandbox_parse_protection,
        if_level_falls, "strict", "full", MOUNTS_MATTER, .ini.choices = STRV("no", "yes", "full", "strict")),
    KEY("ProtectHome", isolation.protect_home, sandbox_parse_protection,
        if_level_falls, "yes", "tmpfs", MOUNTS_MATTER, .ini.choices = STRV("no", "read-only", "tmpfs", "yes")),
    KEY("ReadOnlyPaths", isolation.read_only_paths, ini_list,
        if_item_removed, "/a /b", "/a", MOUNTS_MATTER, .ini.check = sandbox_check_mount_path),
    KEY("ReadWritePaths", isolation.read_write_paths, ini_list,
        if_mount_added, "/a", "/a /b", MOUNTS_HARMLESS, .ini.check = sandbox_check_mount_path),
    KEY("InaccessiblePaths", isolation.inaccessible_paths, ini_list,
        if_item_removed, "/a /b", "/a", MOUNTS_MATTER, .ini.check = sandbox_check_mount_path),
    KEY("BindPaths", isolation.bind_paths, sandbox_parse_binds,
        if_binds_differ, "/a", "/a /b", MOUNTS_MATTER),
    KEY("Storage", isolation.storage, sandbox_parse_option,
        if_storage_opens, "read", "write", MOUNTS_MATTER, .ini.choices = STRV("write", "read", "none")),

    KEY("AppArmorProfile", isolation.apparmor_profile, ini_string,
        if_text_differs, "a", "b", MOUNTS_MATTER, .ini.check = sandbox_check_label),
    /* A caller runs any code under a definition's sandbox, and a context may grant more than its own does. */
    KEY("SELinuxContext", isolation.selinux_context, ini_string,
        if_text_differs, "a", "b", MOUNTS_MATTER,
        .ini.check = sandbox_check_label, .exceeds_caller = exceeds_if_any_text),

    LIMIT_KEY(CPU), LIMIT_KEY(FSIZE), LIMIT_KEY(DATA), LIMIT_KEY(STACK),
    LIMIT_KEY(CORE), LIMIT_KEY(RSS), LIMIT_KEY(NPROC), LIMIT_KEY(NOFILE),
    LIMIT_KEY(MEMLOCK), LIMIT_KEY(AS), LIMIT_KEY(LOCKS), LIMIT_KEY(SIGPENDING),
    LIMIT_KEY(MSGQUEUE), LIMIT_KEY(NICE), LIMIT_KEY(RTPRIO), LIMIT_KEY(RTTIME),
};
/* clang-format on */

const size_t sandbox_n_keys = ELEMENTSOF(sandbox_keys);
