/* What a policy's text means, on every ABI, and how the set of policies is kept. */
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/buffer.h"
#include "base/text.h"
#include "filter-model.h"
#include "seccomp/rules.h"

#define FOLDERS STRV("etc", SOURCE_DIR "/policy")
#define ALLOWED SECCOMP_RET_ALLOW
#define REFUSED (SECCOMP_RET_ERRNO | EPERM)
#define ABSENT (SECCOMP_RET_ERRNO | ENOSYS)

static Policies *policies;
static Filter compiled;
static Error error;

static void begin(void) {
    scratch_enter();
    cr_assert_eq(policies_new(FOLDERS, &policies), 0);
}

static void end(void) {
    free(compiled.instructions);
    policies_free(policies);
    scratch_leave();
}

TestSuite(policy_text, .init = begin, .fini = end);

static void read_text(Ruleset *ruleset, const char *text) {
    scratch_write("etc/x.seccomp", text);
    cr_assert_eq(ruleset_read(ruleset, FOLDERS, "x", STRV("etc/x.seccomp"), &error), 0, "%s", error.message);
}

static void compile(const Abi *abis, const char *text) {
    _cleanup_(ruleset_done) Ruleset ruleset = {};
    read_text(&ruleset, text);
    free(compiled.instructions);
    cr_assert_eq(ruleset_compile(&ruleset, abis, REFUSAL_ERROR, &compiled), 0);
}

#define ON(architecture, call, ...)                                                                          \
    model_run(&compiled, AUDIT_ARCH_##architecture, model_number(AUDIT_ARCH_##architecture, call),           \
              (uint64_t[5]){ __VA_ARGS__ })

Test(policy_text, the_last_rule_that_matches_decides) {
    compile(abis_x86_64,
            "allow kill\ndeny kill if arg1&0xf0|1\nallow kill if arg0 != 1 and arg1 & 0xf0 == 0x20\n"
            "deny read if arg0==1\nallow read\ngroup @a write -nonsense\ngroup @b @a -dup\nallow @b");
    cr_assert(ON(X86_64, "kill", 0, 2) == ALLOWED && ON(X86_64, "kill", 0, 3) == REFUSED);
    cr_assert(ON(X86_64, "kill", 0, 0x21) == ALLOWED && ON(X86_64, "kill", 1, 0x21) == REFUSED);
    cr_assert(ON(X86_64, "read", 1) == ALLOWED && ON(X86_64, "write") == ALLOWED &&
              ON(X86_64, "dup") == ALLOWED);
    cr_assert_eq(ON(X86_64, "open"), REFUSED);
    cr_assert_eq(ON(AARCH64, "read"), SECCOMP_RET_KILL_PROCESS);
}

Test(policy_text, two_includes_keep_the_denials_of_both) {
    STRV_FOREACH(text, STRV("include strict no-network", "include no-network\ninclude strict default")) {
        compile(abis_x86_64, *text);
        cr_assert(ON(X86_64, "socket", AF_INET) == REFUSED && ON(X86_64, "shmget") == REFUSED);
        cr_assert_eq(ON(X86_64, "socket", AF_UNIX), ALLOWED);
    }
}

Test(policy_text, a_rule_covers_the_32_bit_variants_of_its_call) {
    char *const *variants =
        STRV("setuid32", "fcntl64", "_llseek", "fstatat64", "clock_gettime64", "futex_time64", "waitpid",
             "mmap2", "_newselect", "chown32", "ugetrlimit", "sendfile64");
    compile(abis_x86_64, "include default");
    STRV_FOREACH(call, variants)
        cr_assert_eq(ON(I386, *call), ALLOWED, "%s", *call);
    STRV_FOREACH(call, STRV("umount", "stime", "clock_settime64", "ptrace", "mount"))
        cr_assert_eq(ON(I386, *call), REFUSED, "%s", *call);

    compile(abis_x86_64,
            "include default\ndeny setuid fcntl lseek newfstatat clock_gettime futex wait4 mmap \\\n"
            "select chown getrlimit sendfile");
    STRV_FOREACH(call, variants)
        cr_assert_eq(ON(I386, *call), REFUSED, "%s", *call);
}

Test(policy_text, an_argument_that_an_abi_hides_counts_against_the_call) {
    compile(abis_x86_64, "include no-network\ndeny mmap if arg2 & PROT_EXEC\ndeny setuid if arg0 == 0\n"
                         "deny shmget\nallow shmget if arg0 == 0");
    cr_assert(ON(I386, "mmap") == REFUSED && ON(I386, "mmap2") == ALLOWED &&
              ON(I386, "mmap2", 0, 0, 4) == REFUSED);
    cr_assert(ON(I386, "setuid", 0x10000) == REFUSED && ON(I386, "setuid32", 0x10000) == ALLOWED);
    cr_assert(ON(I386, "socketcall", 1) == REFUSED && ON(I386, "socketcall", 3) == ALLOWED);
    cr_assert(ON(I386, "ipc", 23) == REFUSED && ON(I386, "ipc", 0x10017) == REFUSED &&
              ON(I386, "ipc", 21) == ALLOWED);
    cr_assert(ON(I386, "socketcall", 21) == ABSENT && ON(I386, "shmget") == ALLOWED);
}

Test(policy_text, arm64_and_arm_get_the_same_rules) {
    compile(abis_arm64, "include no-network");
    STRV_FOREACH(call, STRV("ptrace", "mount", "bpf", "setns", "io_uring_setup"))
        cr_assert(ON(AARCH64, *call) == REFUSED && ON(ARM, *call) == REFUSED, "%s", *call);
    STRV_FOREACH(call, STRV("open", "mmap2", "send", "sigreturn", "arm_fadvise64_64", "getuid32"))
        cr_assert_eq(ON(ARM, *call), ALLOWED, "%s", *call);
    cr_assert(ON(AARCH64, "openat") == ALLOWED && ON(AARCH64, "clone3") == ABSENT &&
              ON(ARM, "clone3") == ABSENT);
    cr_assert(ON(AARCH64, "ioctl", 0, TIOCSTI) == REFUSED && ON(ARM, "ioctl", 0, TIOCSTI) == REFUSED);
    cr_assert(ON(ARM, "socket", AF_INET) == REFUSED && ON(ARM, "socket", AF_UNIX) == ALLOWED);

    enum {
        ARM_SET_TLS = 0xf0005
    };
    cr_assert_eq(model_run(&compiled, AUDIT_ARCH_ARM, ARM_SET_TLS, (uint64_t[5]){}), ALLOWED);
}

Test(policy_text, an_error_has_file_line_and_cause) {
    static const char *const cases[][2] = {
        { "deny ptrcae", ":2: unknown system call \"ptrcae\" (did you mean \"ptrace\"?)" },
        { "Deny read", ":2: unknown value \"Deny\" (did you mean \"deny\"?" },
        { "deny @netwrok", ":2: unknown group \"@netwrok\" (did you mean \"@network\"?)" },
        { "deny mmap2", ":2: \"mmap2\" is a 32-bit variant; write \"mmap\"" },
        { "deny socketcall", ":2: \"socketcall\" follows the rules" },
        { "deny", ":2: the line names no system call" },
        { "deny read, write", ":2: separate the names with spaces" },
        { "deny read # why", ":2: \"# why\" looks like a comment" },
        { "deny read if", ":2: the line ends where a condition" },
        { "deny read if arg6 == 1", ":2: \"arg6\" is not one of arg0 to arg5" },
        { "deny read if arg0 = 1", ":2: arg0 must be followed by" },
        { "deny read if arg0 == 0x100000000", ":2: \"0x100000000\" is not a hexadecimal number of 32 bits" },
        { "deny read if arg0 == 010", ":2: 010 could be octal or decimal" },
        { "deny read if arg0 == AF_INTE", ":2: unknown constant \"AF_INTE\"" },
        { "deny read if arg0 & 1 == 2", ":2: with the mask 0x1, comparing to 0x2" },
        { "deny read if arg0 == 1 or arg0 == 2", ":2: \"or\" follows a condition" },
        { "group @io read", ":2: the group @io exists already" },
        { "deny read\ninclude strict", ":3: \"include\" would override" },
        { "include x", ":2: \"x\" would include itself" },
        { "include strcit", ":2: unknown syscall policy \"strcit\" (did you mean \"strict\"?)" },
        { "deny @network", ": refuses sendmsg, which every launch needs" },
        { "deny close if arg0 == 3", ": refuses close" },
        { "deny execve", ": refuses execve" },
        { "deny exit_group", ": refuses exit_group" },
        { "deny @signal", ": refuses rt_sigprocmask" },
    };
    for (size_t i = 0; i < ELEMENTSOF(cases); i++) {
        _cleanup_free_ char *text = text_format("include default\n%s\n", cases[i][0]);
        const Filter *filter = NULL;
        scratch_write("etc/x.seccomp", text);
        cr_assert_lt(policies_get(policies, "x", REFUSAL_ERROR, &filter, &error), 0, "%s", cases[i][0]);
        cr_assert(startswith(error.message, "etc/x.seccomp:"));
        assert_contains(error.message, cases[i][1]);
    }
}

Test(policy_text, size_is_bounded) {
    _cleanup_(buffer_done) Buffer doubling = {}, long_filter = {};
    const Filter *filter = NULL;

    buffer_printf(&doubling, "group @g0 read\n");
    for (int i = 1; i < 64; i++)
        buffer_printf(&doubling, "group @g%d @g%d @g%d\n", i, i - 1, i - 1);
    scratch_write("etc/x.seccomp", doubling.data);
    cr_assert_eq(policies_get(policies, "x", REFUSAL_ERROR, &filter, &error), -EINVAL);

    buffer_printf(&long_filter, "include default\n");
    for (int i = 0; i < 64; i++)
        buffer_printf(&long_filter, "deny @file-system if arg0 == %d\n", i);
    scratch_write("etc/x.seccomp", long_filter.data);
    cr_assert_eq(policies_get(policies, "x", REFUSAL_ERROR, &filter, &error), -E2BIG);
}

Test(policy_text, a_name_is_never_a_path) {
    const Filter *filter = NULL;
    scratch_write("etc/sub/x.seccomp", "include default");
    cr_assert_eq(policies_get(policies, "sub/x", REFUSAL_ERROR, &filter, &error), -ENOENT);
}

Test(policy_text, a_bad_edit_keeps_the_last_good_filter_and_a_removal_does_not) {
    _cleanup_strv_ char **problems = NULL;
    const Filter *first = NULL, *again = NULL;

    scratch_write("etc/x.seccomp", "include default");
    scratch_write("etc/x.seccomp.d/a.conf", "deny chdir");
    cr_assert(policies_reload(policies, &problems) == 0 && !problems);
    scratch_write("etc/x.seccomp.d/a.conf", "deny chdri");
    cr_assert(policies_reload(policies, &problems) == 0 && strv_length(problems) == 1);
    assert_contains(problems[0], "etc/x.seccomp.d/a.conf:1: unknown system call");

    cr_assert(policies_get(policies, "x", REFUSAL_ERROR, &first, NULL) == 0 &&
              policies_get(policies, "x", REFUSAL_ERROR, &again, NULL) == 0 && first == again);
    uint32_t native = seccomp_arch_native();
    cr_assert_eq(model_run(first, native, model_number(native, "chdir"), (uint64_t[5]){}), REFUSED);

    cr_assert(unlink("etc/x.seccomp") == 0 && policies_reload(policies, &problems) == 0);
    cr_assert_eq(policies_get(policies, "x", REFUSAL_ERROR, &first, NULL), -ENOENT);
}

Test(policy_text, the_shipped_policies_are_within_default_but_not_within_each_other) {
    STRV_FOREACH(name, STRV("strict", "no-network")) {
        cr_assert_eq(policies_is_within(policies, *name, "default", NULL), 1);
        cr_assert_eq(policies_is_within(policies, "default", *name, NULL), 0);
    }
    cr_assert_eq(policies_is_within(policies, "strict", "no-network", NULL), 0);
    cr_assert_eq(policies_is_within(policies, "no-network", "strict", NULL), 0);
    scratch_write("etc/both.seccomp", "include strict no-network");
    cr_assert_eq(policies_is_within(policies, "both", "strict", NULL), 1);
    cr_assert_eq(policies_is_within(policies, "both", "no-network", NULL), 1);
    cr_assert_eq(policies_is_within(policies, "none", "default", NULL), -ENOENT);
}

/* Returns a bit for each pair of 3-bit arguments that the random rules allow. */
static uint64_t random_rules(Ruleset *ruleset, uint64_t *seed) {
    uint64_t allowed = 0;

    for (uint32_t n = random_below(seed, 5); n > 0; n--) {
        Rule rule = { random_below(seed, 2), random_below(seed, 3) };
        uint64_t matched = UINT64_MAX;
        for (unsigned i = 0; i < rule.n_conditions; i++) {
            Condition *c = &rule.conditions[i];
            c->argument = random_below(seed, 2);
            c->mask = 1 + random_below(seed, 7);
            c->value = random_below(seed, 8) & c->mask;
            c->equal = random_below(seed, 2);
            for (unsigned pair = 0; pair < 64; pair++)
                if ((((pair >> 3 * c->argument) & c->mask) == c->value) != c->equal)
                    matched &= ~(UINT64_C(1) << pair);
        }
        allowed = rule.allow ? allowed | matched : allowed & ~matched;
        cr_assert_eq(ruleset_add(ruleset, call_from_name("read"), &rule), 0);
    }
    return allowed;
}

Test(policy_text, within_is_never_claimed_wrongly_and_seldom_missed) {
    unsigned n_within = 0, n_found = 0;
    uint64_t seed = 1;

    for (int round = 0; round < 5000; round++) {
        _cleanup_(ruleset_done) Ruleset inner = {}, outer = {};
        uint64_t inside = random_rules(&inner, &seed), outside = random_rules(&outer, &seed);
        bool truth = (inside & ~outside) == 0, claim = ruleset_is_within(&inner, &outer);
        cr_assert(truth || !claim, "round %d", round);
        n_within += truth;
        n_found += claim;
    }
    cr_assert_gt(n_found, n_within * 98 / 100);
}

Test(policy_text, random_conditions_compile_to_what_they_say) {
    static const Abi only_read[] = { { AUDIT_ARCH_X86_64, { { 0, 1 } } }, {} };
    uint64_t seed = 2;

    for (int round = 0; round < 1000; round++) {
        _cleanup_(ruleset_done) Ruleset ruleset = {};
        uint64_t allowed = random_rules(&ruleset, &seed);
        free(compiled.instructions);
        cr_assert_eq(ruleset_compile(&ruleset, only_read, REFUSAL_ERROR, &compiled), 0);

        uint64_t passed = 0;
        for (unsigned pair = 0; pair < 64; pair++)
            if (model_run(&compiled, AUDIT_ARCH_X86_64, 0, (uint64_t[5]){ pair & 7, pair >> 3 }) == ALLOWED)
                passed |= UINT64_C(1) << pair;
        cr_assert_eq(passed, allowed, "round %d", round);
    }
}
