#include <fcntl.h>
#include <linux/capability.h>
#include <stdio.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/file.h"
#include "config/sandbox-format.h"
#include "config/sandbox-keys.h"
#include "config/sandbox.h"
#include "records.h"
#include "sandbox/steps.h"
#include "support.h"

#define _cleanup_sandbox_ _cleanup_(sandbox_done)

static void assign_all(Sandbox *sandbox, char *const *assignments) {
    STRV_FOREACH(assignment, assignments) {
        Error error = {};
        cr_assert_eq(sandbox_assign(sandbox, *assignment, SANDBOX_FROM_ROOT_FILE, &error), 0, "%s",
                     error.message);
    }
}

static bool same(const Sandbox *a, const Sandbox *b) {
    return records_equal(sandbox_fields, a, b);
}

static char *const *const everything =
    STRV("User=www-data", "Group=33", "SupplementaryGroups=audio 44", "Capabilities=CAP_CHOWN cap_net_raw",
         "SyscallPolicy=strict", "SyscallLogOnly=yes", "LimitCPU=1.5s:1min", "LimitFSIZE=1G", "LimitDATA=2G",
         "LimitSTACK=8M:infinity", "LimitCORE=0", "LimitRSS=3G", "LimitNPROC=50", "LimitNOFILE=1024:4096",
         "LimitMEMLOCK=64K", "LimitAS=4G", "LimitLOCKS=5", "LimitSIGPENDING=6", "LimitMSGQUEUE=7K",
         "LimitNICE=+5:-5", "LimitRTPRIO=8", "LimitRTTIME=200:1s", "MemoryMax=200M", "MemoryHigh=infinity",
         "TasksMax=32", "CPUWeight=50", "CPUQuota=150%", "IOWeight=10000", "Nice=0", "RuntimeMaxSec=2min",
         "PrivateTmp=on", " PrivateNetwork = true ", "ProtectSystem=true", "ProtectHome=read-only",
         "ReadOnlyPaths=/a/ -+/b", "ReadWritePaths=\"/c d\"", "InaccessiblePaths=-/e",
         "BindPaths=/f -/g:/h /i:/j:norbind -/k", "Storage=read", "AppArmorProfile=a//b",
         "SELinuxContext=u:r:t:s0:c1,c2", "KillMode=process", "TimeoutStopSec=1.5s");

Test(sandbox_keys, each_key_sets_its_field) {
    static const Limit limits[RLIM_NLIMITS] = {
        [RLIMIT_CPU] = { 2, 60 },
        [RLIMIT_FSIZE] = { 1U << 30, 1U << 30 },
        [RLIMIT_DATA] = { 2U << 30, 2U << 30 },
        [RLIMIT_STACK] = { 8 << 20, LIMIT_INFINITY },
        [RLIMIT_RSS] = { 3U << 30, 3U << 30 },
        [RLIMIT_NPROC] = { 50, 50 },
        [RLIMIT_NOFILE] = { 1024, 4096 },
        [RLIMIT_MEMLOCK] = { 65536, 65536 },
        [RLIMIT_AS] = { 4ULL << 30, 4ULL << 30 },
        [RLIMIT_LOCKS] = { 5, 5 },
        [RLIMIT_SIGPENDING] = { 6, 6 },
        [RLIMIT_MSGQUEUE] = { 7168, 7168 },
        [RLIMIT_NICE] = { 15, 25 },
        [RLIMIT_RTPRIO] = { 8, 8 },
        [RLIMIT_RTTIME] = { 200, 1000000 },
    };
    static const CgroupLimits cgroup = { 200 << 20, CGROUP_LIMIT_MAX, 32, 50, 10000, 1500000 };
    _cleanup_sandbox_ Sandbox s = {};
    const Isolation *view = &s.isolation;
    assign_all(&s, everything);

    cr_assert(streq(s.user, "www-data") && streq(s.group, "33"));
    cr_assert(strv_equal(s.supplementary_groups, STRV("audio", "44")));
    cr_assert_eq(s.capabilities, 1U << CAP_CHOWN | 1U << CAP_NET_RAW);
    cr_assert(streq(s.syscall_policy, "strict") && s.syscall_log_only);
    cr_assert_eq(s.limits_set, 0xffff);
    cr_assert_arr_eq(s.limits, limits, sizeof(limits));
    cr_assert_arr_eq(&s.cgroup, &cgroup, sizeof(cgroup));
    cr_assert(s.nice_set && s.nice == 0 && s.runtime_max_usec == 120 * USEC_PER_SEC);
    cr_assert(view->private_tmp && view->private_network && view->storage == STORAGE_READ);
    cr_assert(view->protect_system == PROTECT_SYSTEM_YES && view->protect_home == PROTECT_HOME_READ_ONLY);
    cr_assert(strv_equal(view->read_only_paths, STRV("/a", "-/b")));
    cr_assert(strv_equal(view->read_write_paths, STRV("/c d")));
    cr_assert(strv_equal(view->inaccessible_paths, STRV("-/e")));
    cr_assert(strv_equal(view->bind_paths, STRV("/f", "/f", "rbind", "-/g", "/h", "rbind", "/i", "/j",
                                                "norbind", "-/k", "/k", "rbind")));
    cr_assert(streq(view->apparmor_profile, "a//b") && streq(view->selinux_context, "u:r:t:s0:c1,c2"));
}

Test(sandbox_keys, a_bad_value_names_its_key_and_changes_nothing) {
    _cleanup_sandbox_ Sandbox sandbox = {}, before = {};
    assign_all(&sandbox, everything);
    assign_all(&before, everything);

    char *const *bad = STRV(
        "MemoryMax=0", "MemoryMax=0%", "MemoryMax=0.0001K", "MemoryMax=101%", "MemoryHigh=0M", "TasksMax=0",
        "TasksMax=1K", "CPUWeight=0", "IOWeight=10001", "CPUQuota=0%", "CPUQuota=50", "RuntimeMaxSec=0",
        "RuntimeMaxSec=0.0001ms", "User=65533", "User=\"65533\"", "User=4294967295", "User=4294967296",
        "User=-1", "User=65535", "User=00", "User=a:b", "User=\"\"", "Group=4294967295",
        "SupplementaryGroups=a,b", "Nice=20", "LimitNOFILE=2:1", "LimitNOFILE=1:", "LimitNOFILE=1K",
        "LimitNICE=41", "LimitCORE=unlimited", "Capabilities=CAP_KILL CAP_NONSENSE", "Capabilities=12",
        "SyscallPolicy=../x", "SyscallPolicy=a.seccomp", "PrivateTmp=ja", "ProtectSystem=Strict",
        "ProtectHome=readonly", "Storage=no", "ReadOnlyPaths=/x y", "InaccessiblePaths=-/x, -/y",
        "InaccessiblePaths=/x # y", "BindPaths=/x /y:z", "BindPaths=/x:/y:ro", "AppArmorProfile=-x",
        "InaccessiblePaths=\"-/x -/y\"", "InaccessiblePaths=-/cafe\u0301", "ReadOnlyPaths=/x\nUser=0");
    STRV_FOREACH(assignment, bad) {
        Error error = {};
        cr_assert_eq(sandbox_assign(&sandbox, *assignment, SANDBOX_FROM_ROOT_FILE, &error), -EINVAL, "%s",
                     *assignment);
        cr_assert_eq(strncmp(error.message, *assignment, strcspn(*assignment, "=") + 1), 0, "%s",
                     error.message);
        cr_assert(same(&sandbox, &before), "%s", *assignment);
    }
    cr_assert_eq(sandbox_assign(&sandbox, "PrivateTmp", SANDBOX_FROM_REQUEST, NULL), -EINVAL);
    cr_assert_eq(sandbox_assign(&sandbox, "memorymax=1G", SANDBOX_FROM_REQUEST, NULL), -EINVAL);
}

Test(sandbox_keys, capabilities_come_from_roots_files_alone) {
    _cleanup_sandbox_ Sandbox sandbox = {};
    cr_assert_eq(sandbox_assign(&sandbox, " Capabilities =CAP_KILL", SANDBOX_FROM_REQUEST, NULL), -EPERM);
    cr_assert_eq(sandbox_assign(&sandbox, "Capabilities=CAP_KILL", SANDBOX_FROM_FILE, NULL), -EPERM);
    cr_assert_eq(sandbox.capabilities, 0);
    assign_all(&sandbox, STRV("Capabilities=CAP_KILL CAP_CHOWN", "Capabilities=~CAP_CHOWN"));
    cr_assert_eq(sandbox.capabilities, 1U << CAP_KILL);
}

Test(sandbox_keys, a_percentage_is_of_the_machines_memory) {
    _cleanup_sandbox_ Sandbox sandbox = {};
    assign_all(&sandbox, STRV("MemoryMax=25%"));
    cr_assert_eq(sandbox.cgroup.memory_max, (uint64_t)(sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE) / 4));
}

Test(sandbox_keys, lists_cannot_be_grown_without_bound) {
    STRV_FOREACH(assignment, STRV("ReadOnlyPaths=/a", "BindPaths=/a", "SupplementaryGroups=a")) {
        _cleanup_sandbox_ Sandbox sandbox = {};
        for (unsigned n = 0; sandbox_assign(&sandbox, *assignment, SANDBOX_FROM_REQUEST, NULL) == 0; n++)
            cr_assert_lt(n, VALUE_WORDS_MAX);
    }
}

static const char *loosened(const char *first, const char *second) {
    _cleanup_sandbox_ Sandbox base = {}, asked = {};
    assign_all(&base, STRV(first));
    assign_all(&asked, STRV(first, second));
    return sandbox_loosened_key(&base, &asked);
}

Test(sandbox_keys, each_way_to_loosen_is_named) {
    static const char *const cases[][2] = {
        { "Nice=", "Capabilities=CAP_KILL" },
        { "Nice=", "SyscallLogOnly=yes" },
        { "Nice=", "AppArmorProfile=a" },
        { "Nice=", "BindPaths=/a:/b:norbind" },
        { "PrivateTmp=yes", "BindPaths=/tmp:/a" },
        { "SELinuxContext=a", "SELinuxContext=" },
        { "MemoryMax=1G", "MemoryMax=" },
        { "MemoryHigh=1G", "MemoryHigh=infinity" },
        { "TasksMax=5", "TasksMax=6" },
        { "CPUWeight=50", "CPUWeight=" },
        { "IOWeight=50", "IOWeight=51" },
        { "CPUQuota=5%", "CPUQuota=" },
        { "Nice=5", "Nice=4" },
        { "Nice=5", "Nice=" },
        { "RuntimeMaxSec=5", "RuntimeMaxSec=infinity" },
        { "LimitCPU=5", "LimitCPU=1:6" },
        { "LimitCORE=0", "LimitCORE=" },
        { "PrivateTmp=yes", "PrivateTmp=no" },
        { "PrivateNetwork=yes", "PrivateNetwork=" },
        { "ProtectSystem=strict", "ProtectSystem=full" },
        { "ProtectHome=yes", "ProtectHome=read-only" },
        { "ReadOnlyPaths=/a", "ReadOnlyPaths=" },
        { "InaccessiblePaths=/a", "InaccessiblePaths=" },
        { "ProtectSystem=strict", "ReadWritePaths=/etc" },
        { "ReadOnlyPaths=/a", "ReadWritePaths=/a/b" },
        { "Storage=read", "Storage=write" },
        { "Storage=none", "Storage=" },
        { "ProtectSystem=strict", "Storage=write" },
    };
    for (size_t i = 0; i < ELEMENTSOF(cases); i++) {
        const char *key = loosened(cases[i][0], cases[i][1]);
        cr_assert(key && startswith(cases[i][1], key), "%s gave %s", cases[i][1], key ?: "nothing");
    }
}

Test(sandbox_keys, tightening_or_repeating_loosens_nothing) {
    static const char *const cases[][2] = {
        { "MemoryMax=1G", "MemoryMax=1M" },
        { "Nice=", "TasksMax=infinity" },
        { "LimitCPU=5", "LimitCPU=4" },
        { "Nice=5", "Nice=6" },
        { "ProtectHome=tmpfs", "ProtectHome=yes" },
        { "ReadOnlyPaths=/a", "ReadOnlyPaths=/b" },
        { "Nice=", "ReadWritePaths=/a" },
        { "Nice=", "Storage=read" },
        { "Nice=", "BindPaths=/a" },
        { "Storage=read", "Storage=none" },
        { "BindPaths=/a", "PrivateTmp=yes" },
        { "AppArmorProfile=a", "AppArmorProfile=a" },
    };
    for (size_t i = 0; i < ELEMENTSOF(cases); i++)
        cr_assert_null(loosened(cases[i][0], cases[i][1]), "%s", cases[i][1]);
}

Test(sandbox_keys, showing_another_folder_loosens_where_mounts_matter) {
    Sandbox base = {}, asked = { .isolation.shown_folders = (char **)STRV("/a") };
    cr_assert_null(sandbox_loosened_key(&base, &asked));
    base.isolation.private_tmp = asked.isolation.private_tmp = true;
    cr_assert_str_eq(sandbox_loosened_key(&base, &asked), "BindPaths");
}

Test(sandbox_keys, a_key_that_grants_more_than_the_caller_has_is_named) {
    static const char *const cases[][2] = {
        { "Capabilities=CAP_KILL", "Capabilities" },
        { "SELinuxContext=a", "SELinuxContext" },
        { "Nice=4", "Nice" },
        { "LimitNOFILE=1:101", "LimitNOFILE" },
        { "LimitCORE=1", "LimitCORE" },
        { "Nice=5" },
        { "LimitNOFILE=100" },
        { "AppArmorProfile=a" },
    };
    const Context caller = { .nice = 5, .limits[RLIMIT_NOFILE] = { 10, 100 } };

    for (size_t i = 0; i < ELEMENTSOF(cases); i++) {
        _cleanup_sandbox_ Sandbox sandbox = {};
        assign_all(&sandbox, STRV(cases[i][0]));
        cr_assert(streq_null(sandbox_key_beyond_caller(&sandbox, &caller), cases[i][1]), "%s", cases[i][0]);
    }
}

Test(sandbox_keys, each_resource_limit_has_its_name) {
    for (int resource = 0; resource < RLIM_NLIMITS; resource++) {
        _cleanup_sandbox_ Sandbox sandbox = {};
        cr_assert_eq(sandbox_set(&sandbox, sandbox_limit_name(resource), "1", SANDBOX_FROM_REQUEST, NULL), 0);
        cr_assert_eq(sandbox.limits_set, 1U << resource);
    }
    cr_assert_null(sandbox_limit_name(RLIM_NLIMITS));
}

/* The tests below walk the table, and take each key's values from its row. */

static void replace(Sandbox *sandbox, const SandboxKey *key, const char *value) {
    Error error = {};
    STRV_FOREACH(text, STRV("", value))
        cr_assert_eq(sandbox_set(sandbox, key->ini.name, *text, SANDBOX_FROM_ROOT_FILE, &error), 0, "%s",
                     error.message);
}

static void tighten_all(Sandbox *sandbox) {
    SANDBOX_KEY_FOREACH(key)
        replace(sandbox, key, key->tight);
}

static bool member_is_zero(const Sandbox *sandbox, const SandboxKey *key) {
    static const Sandbox unset;
    return memcmp((const char *)sandbox + key->ini.offset, &unset, key->size) == 0;
}

/* Sets the key to whichever of its two examples is not the default. */
static void set_example(Sandbox *sandbox, const SandboxKey *key) {
    replace(sandbox, key, key->tight);
    if (member_is_zero(sandbox, key))
        replace(sandbox, key, key->loose);
    cr_assert(!member_is_zero(sandbox, key), "neither example of %s= sets its member", key->ini.name);
}

static bool lies_within(const SandboxKey *key, size_t offset, size_t size) {
    return key->ini.offset >= offset && key->ini.offset < offset + size;
}

Test(sandbox_table, each_key_has_a_loosening_that_is_noticed) {
    /* Before a key is added here, the launcher must compare it, and an integration test must show that. */
    char *const *compared_by_launcher = STRV("User", "Group", "SupplementaryGroups", "SyscallPolicy");

    SANDBOX_KEY_FOREACH(key) {
        const char *name = key->ini.name;
        _cleanup_sandbox_ Sandbox base = {}, asked = {};
        tighten_all(&base);
        tighten_all(&asked);
        const char *named = sandbox_loosened_key(&base, &asked);
        cr_assert_null(named, "%s= counts as loosened though nothing has changed", named);

        replace(&asked, key, key->loose);
        named = sandbox_loosened_key(&base, &asked);
        cr_assert(streq_null(named, strv_contains(compared_by_launcher, name) ? NULL : name),
                  "going from %s=%s to %s=%s loosens %s", name, key->tight, name, key->loose,
                  named ?: "nothing");
    }
}

Test(sandbox_table, what_is_shown_of_a_sandbox_reads_back_as_the_same) {
    _cleanup_sandbox_ Sandbox original = {}, copy = {};
    _cleanup_strv_ char **shown = NULL;

    cr_assert(sandbox_format(&original, &shown) == 0 && !shown);
    STRV_FOREACH(assignment, everything)
        cr_assert_eq(sandbox_assign(&original, *assignment, SANDBOX_FROM_ROOT_FILE, NULL), 0);
    cr_assert_eq(sandbox_format(&original, &shown), 0);
    cr_assert_eq(strv_length(shown), sandbox_n_keys);
    STRV_FOREACH(assignment, shown)
        cr_assert_eq(sandbox_assign(&copy, *assignment, SANDBOX_FROM_ROOT_FILE, NULL), 0, "%s", *assignment);
    cr_assert(same(&original, &copy));
}

/* This holds whichever way round the row has its examples. */
Test(sandbox_table, no_key_is_free_both_to_set_and_to_reset) {
    SANDBOX_KEY_FOREACH(key) {
        _cleanup_sandbox_ Sandbox with = {}, without = {};
        tighten_all(&with);
        tighten_all(&without);
        set_example(&with, key);
        replace(&without, key, "");
        cr_assert(key->loosens == left_to_launcher || sandbox_loosened_key(&with, &without) ||
                      sandbox_loosened_key(&without, &with),
                  "%s", key->ini.name);
    }
}

Test(sandbox_table, a_key_that_mounts_could_undo_makes_a_new_mount_a_loosening) {
    SANDBOX_KEY_FOREACH(key) {
        _cleanup_sandbox_ Sandbox base = {}, asked = {};
        set_example(&base, key);
        set_example(&asked, key);
        assign_all(&asked, STRV("BindPaths=/new"));

        /* Whatever its row says, a key that works by mounting is one of them. Only this one protects nothing.
         */
        bool mounts = isolation_needs_mounts(&base.isolation) && !streq(key->ini.name, "ReadWritePaths");
        bool noticed = sandbox_loosened_key(&base, &asked);
        cr_assert_eq(noticed, mounts || key->mounts == MOUNTS_MATTER, "%s", key->ini.name);
    }
}

Test(sandbox_table, each_key_is_copied_and_reset_and_freed) {
    SANDBOX_KEY_FOREACH(key) {
        _cleanup_sandbox_ Sandbox original = {}, copy = {};
        set_example(&original, key);
        cr_assert_eq(sandbox_copy(&original, &copy), 0);
        cr_assert(!member_is_zero(&copy, key) && same(&original, &copy),
                  "the member of %s= is in neither sandbox_fields nor isolation_fields", key->ini.name);

        replace(&copy, key, "");
        cr_assert(same(&copy, &(Sandbox){}), "an empty %s= does not reset it", key->ini.name);
        sandbox_done(&original);
        cr_assert(member_is_zero(&original, key), "%s", key->ini.name);
    }
}

Test(sandbox_table, each_key_sets_its_own_member_and_no_other) {
    SANDBOX_KEY_FOREACH(key) {
        _cleanup_sandbox_ Sandbox sandbox = {};
        set_example(&sandbox, key);
        SANDBOX_KEY_FOREACH(other)
            cr_assert(other == key || member_is_zero(&sandbox, other),
                      "%s= sets the member of %s=", key->ini.name, other->ini.name);
    }
}

Test(sandbox_table, each_cgroup_limit_and_no_other_key_has_a_cgroup_file) {
    SANDBOX_KEY_FOREACH(key) {
        bool is_limit = lies_within(key, offsetof(Sandbox, cgroup), sizeof(CgroupLimits));
        cr_assert(is_limit ? key->cgroup_file && key->cgroup_default && key->size == sizeof(uint64_t)
                           : !key->cgroup_file,
                  "%s", key->ini.name);
    }
}

Test(sandbox_table, each_key_has_an_entry_in_the_manual) {
    _cleanup_free_ char *page = NULL;
    cr_assert_geq(file_read(AT_FDCWD, SOURCE_DIR "/man/zygote.sandbox.5.scd", SIZE_MAX, &page, NULL), 0);

    SANDBOX_KEY_FOREACH(key) {
        char first[64], later[64];
        (void)snprintf(first, sizeof(first), "\n*%s=*", key->ini.name);
        (void)snprintf(later, sizeof(later), "=*, *%s=*", key->ini.name);
        cr_assert(strstr(page, first) || strstr(page, later), "zygote.sandbox(5) lacks %s=", key->ini.name);
    }
}
