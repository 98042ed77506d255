/* Policies as the running kernel enforces them. */
#include <linux/audit.h>
#include <linux/filter.h>
#include <linux/sched.h>
#include <seccomp.h>
#include <signal.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/buffer.h"
#include "base/text.h"
#include "filter-model.h"
#include "seccomp/abi.h"
#include "seccomp/policy.h"
#include "support.h"

/* A filter beneath the one under test stops each call that has the mark as its last argument, so no probe is
 * ever carried out. Where both filters give an errno, the later one's counts. */
#define MARK 0x5a5a1234
#define ALLOWED 4000
#define NUMBERS 1100

typedef struct Probe {
    uint32_t architecture, number;
    uint64_t arguments[5];
    int result;
} Probe;

static Policies *policies;

static void set_up(void) {
    scratch_enter();
    cr_assert_eq(policies_new(STRV("etc", SOURCE_DIR "/policy"), &policies), 0);
}

static void tear_down(void) {
    policies_free(policies);
    scratch_leave();
}

TestSuite(policy, .init = set_up, .fini = tear_down);

static const Filter *filter_of(const char *name, bool log_only) {
    const Filter *filter = NULL;
    Error error = {};
    cr_assert_eq(policies_get(policies, name, log_only ? REFUSAL_LOG_ONLY : REFUSAL_ERROR, &filter, &error),
                 0, "%s", error.message);
    return filter;
}

static bool load(const void *instructions, size_t length) {
    struct sock_fprog program = { (unsigned short)length, (struct sock_filter *)instructions };
    return prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
           syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, &program, 0, 0, 0) == 0;
}

static int make_call(const Probe *probe) {
    const uint64_t *a = probe->arguments;
#ifdef __x86_64__
    if (probe->architecture == AUDIT_ARCH_I386) {
        long result = probe->number;
        /* The sixth argument goes in rbp, which the compiler may be using. */
        __asm__ volatile("mov %%rbp, %%r12; mov %6, %%ebp; int $0x80; mov %%r12, %%rbp"
                         : "+a"(result)
                         : "b"(a[0]), "c"(a[1]), "d"(a[2]), "S"(a[3]), "D"(a[4]), "i"(MARK)
                         : "r8", "r9", "r10", "r11", "r12", "memory");
        return -(int)result;
    }
#endif
    return syscall(probe->number, a[0], a[1], a[2], a[3], a[4], (long)MARK) < 0 ? errno : 0;
}

static bool kernel_runs_i386(void) {
    enum {
        CALL_GETPID = 20
    };
    pid_t child = fork();
    if (child == 0) {
        (void)signal(SIGSEGV, _exit);
        _exit(make_call(&(Probe){ AUDIT_ARCH_I386, CALL_GETPID }) != -getpid());
    }
    int status = 0;
    cr_assert(child > 0 && waitpid(child, &status, 0) == child);
    return status == 0;
}

static void run_on_kernel(const Filter *filter, Probe *probes, size_t n_probes) {
    static const struct sock_filter net[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args[5])),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, MARK, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | ALLOWED),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    int *results =
        mmap(NULL, n_probes * sizeof(int), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    cr_assert_neq(results, MAP_FAILED);

    pid_t child = fork();
    if (child == 0) {
        bool loaded = load(net, ELEMENTSOF(net)) && load(filter->instructions, filter->n_instructions);
        for (size_t i = 0; loaded && i < n_probes; i++)
            results[i] = make_call(&probes[i]);
        syscall(SYS_exit_group, !loaded, 0, 0, 0, 0, 0);
    }

    int status = 0;
    cr_assert(child > 0 && waitpid(child, &status, 0) == child);
    cr_assert_eq(status, 0);
    for (size_t i = 0; i < n_probes; i++)
        probes[i].result = results[i];
    munmap(results, n_probes * sizeof(int));
}

/* Where int 0x80 faults, the filter is interpreted instead; the VM tier has a kernel that runs it. */
static void run_probes(const Filter *filter, Probe *probes, size_t n_probes) {
    if (probes->architecture != AUDIT_ARCH_I386 || kernel_runs_i386()) {
        run_on_kernel(filter, probes, n_probes);
        return;
    }
    for (size_t i = 0; i < n_probes; i++) {
        uint32_t verdict = model_run(filter, AUDIT_ARCH_I386, probes[i].number, probes[i].arguments);
        probes[i].result = verdict == SECCOMP_RET_ALLOW ? ALLOWED : (int)(verdict & SECCOMP_RET_DATA);
    }
}

static int try_number(const char *policy, Probe probe) {
    run_probes(filter_of(policy, false), &probe, 1);
    return probe.result;
}

#define TRY_ON(architecture, policy, call, ...)                                                              \
    try_number(policy, (Probe){ architecture, model_number(architecture, call), { __VA_ARGS__ } })
#define TRY(...) TRY_ON(seccomp_arch_native(), __VA_ARGS__)

static char *const *const dangerous = STRV(
    "mount", "umount2", "pivot_root", "fsopen", "move_mount", "open_tree", "setns", "bpf", "ptrace",
    "process_vm_readv", "process_vm_writev", "pidfd_getfd", "io_uring_setup", "io_uring_enter",
    "io_uring_register", "keyctl", "add_key", "request_key", "init_module", "finit_module", "delete_module",
    "kexec_load", "userfaultfd", "perf_event_open", "open_by_handle_at", "reboot", "swapon");

static void check_default(uint32_t architecture) {
    STRV_FOREACH(call, dangerous)
        cr_assert_eq(TRY_ON(architecture, "default", *call), EPERM, "%s", *call);
    STRV_FOREACH(call, STRV("read", "openat", "execve", "futex", "socket", "clone", "unshare", "ioctl"))
        cr_assert_eq(TRY_ON(architecture, "default", *call), ALLOWED, "%s", *call);
    cr_assert_eq(TRY_ON(architecture, "default", "clone3"), ENOSYS);

    static const uint64_t namespaces[] = { CLONE_NEWUSER, CLONE_NEWNS,  CLONE_NEWPID,   CLONE_NEWNET,
                                           CLONE_NEWIPC,  CLONE_NEWUTS, CLONE_NEWCGROUP };
    for (size_t i = 0; i < ELEMENTSOF(namespaces); i++) {
        cr_assert_eq(TRY_ON(architecture, "default", "clone", namespaces[i] | SIGCHLD), EPERM);
        cr_assert_eq(TRY_ON(architecture, "default", "unshare", namespaces[i] | CLONE_FILES), EPERM);
    }
    cr_assert_eq(TRY_ON(architecture, "default", "unshare", CLONE_NEWTIME), EPERM);
    cr_assert_eq(TRY_ON(architecture, "default", "clone", CLONE_VM | CLONE_VFORK | SIGCHLD), ALLOWED);

    static const uint64_t garbage[] = { 0, UINT64_C(1) << 32, UINT64_C(0xffffffff) << 32 };
    for (size_t i = 0; i < ELEMENTSOF(garbage); i++) {
        cr_assert_eq(TRY_ON(architecture, "default", "ioctl", 0, garbage[i] | TIOCSTI), EPERM);
        cr_assert_eq(TRY_ON(architecture, "default", "ioctl", 0, garbage[i] | TIOCLINUX), EPERM);
        cr_assert_eq(TRY_ON(architecture, "default", "ioctl", 0, garbage[i] | TIOCGWINSZ), ALLOWED);
    }
}

static void check_no_network(uint32_t architecture) {
    cr_assert_eq(TRY_ON(architecture, "no-network", "socket", AF_UNIX), ALLOWED);
    cr_assert_eq(TRY_ON(architecture, "no-network", "socketpair", AF_UNIX), ALLOWED);
    for (uint64_t family = AF_INET; family < AF_MAX; family++)
        cr_assert_eq(TRY_ON(architecture, "no-network", "socket", family), EPERM);
    cr_assert_eq(TRY_ON(architecture, "no-network", "ptrace"), EPERM);
}

/* Allows a random half of the calls, a quarter of those with a condition. Such a filter is long enough to
 * need jumps of more than 255 instructions. */
static void check_every_number(uint32_t architecture, uint64_t seed) {
    static Probe probes[2 * NUMBERS];
    static int expected[2 * NUMBERS];
    _cleanup_(buffer_done) Buffer text = {};
    size_t n_probes = 0;

    for (uint32_t number = 0; number < NUMBERS; number++) {
        _cleanup_free_ char *name = seccomp_syscall_resolve_num_arch(seccomp_arch_native(), (int)number);
        _cleanup_free_ char *here = abi_call_name(&(Abi){ architecture }, number);
        if (!here && !model_skips_filters(architecture, number)) {
            expected[n_probes] = ENOSYS;
            probes[n_probes++] = (Probe){ architecture, number };
        }
        if (!name || model_skips_filters(seccomp_arch_native(), number))
            continue;

        bool needed = strv_contains(STRV("sendmsg", "close", "execve", "exit_group", "rt_sigprocmask"), name);
        bool allowed = needed || random_below(&seed, 2);
        bool conditional = allowed && !needed && random_below(&seed, 4) == 0;
        if (conditional && (strstr(name, "id") || streq(name, "mmap") || streq(name, "select")))
            conditional = false;
        if (allowed)
            buffer_printf(&text, conditional ? "allow %s if arg0 == 7\n" : "allow %s\n", name);

        uint32_t there = model_number(architecture, name);
        for (uint64_t argument = 6; there != MODEL_NO_NUMBER && argument <= 7; argument++) {
            bool passes = allowed && (!conditional || argument == 7);
            expected[n_probes] = passes ? ALLOWED : streq(name, "clone3") ? ENOSYS : EPERM;
            probes[n_probes++] = (Probe){ architecture, there, { argument } };
        }
    }

    _cleanup_strv_ char **problems = NULL;
    scratch_write("etc/random.seccomp", text.data);
    cr_assert(policies_reload(policies, &problems) == 0 && !problems, "%s", problems ? *problems : "");
    const Filter *filter = filter_of("random", false);
    cr_assert_gt(filter->n_instructions, 512);
    run_probes(filter, probes, n_probes);
    for (size_t i = 0; i < n_probes; i++)
        cr_assert_eq(probes[i].result, expected[i], "number %u: %d", probes[i].number, probes[i].result);
}

Test(policy, a_call_that_no_group_lists_is_absent_unless_a_rule_names_it) {
    scratch_write("etc/named.seccomp", "include default\ndeny lsm_set_self_attr\n");
    const Probe unlisted = { seccomp_arch_native(), 460 };

    cr_assert_eq(try_number("default", unlisted), ENOSYS);
    cr_assert_eq(try_number("named", unlisted), EPERM);
    cr_assert_eq(TRY("default", "nfsservctl"), ENOSYS);
    cr_assert_eq(TRY("default", "swapon"), EPERM);
}

Test(policy, calls_that_libseccomp_does_not_know_can_be_allowed_and_denied) {
    scratch_write("etc/newer.seccomp", "include default\ndeny file_getattr uretprobe\n");
    const Probe file_getattr = { seccomp_arch_native(), 468 };

    cr_assert_eq(try_number("default", file_getattr), ALLOWED);
    cr_assert_eq(try_number("newer", file_getattr), EPERM);
#ifdef __x86_64__
    /* Newer kernels pass this one by every filter. */
    cr_assert_eq(model_run(filter_of("default", false), AUDIT_ARCH_X86_64, 335, (uint64_t[5]){}),
                 SECCOMP_RET_ALLOW);
    cr_assert_neq(model_run(filter_of("newer", false), AUDIT_ARCH_X86_64, 335, (uint64_t[5]){}),
                  SECCOMP_RET_ALLOW);
#endif
}

Test(policy, default_refuses_the_dangerous_and_allows_the_ordinary) {
    check_default(seccomp_arch_native());
}

Test(policy, no_network_leaves_local_sockets_only) {
    check_no_network(seccomp_arch_native());
}

Test(policy, the_kernel_gives_every_number_the_verdict_of_the_text) {
    for (uint64_t seed = 1; seed <= 4; seed++)
        check_every_number(seccomp_arch_native(), seed);
}

Test(policy, strict_leaves_the_common_socket_families) {
    cr_assert_eq(TRY("strict", "socket", AF_INET6), ALLOWED);
    cr_assert_eq(TRY("strict", "socket", AF_NETLINK, SOCK_RAW, 0), ALLOWED);
    cr_assert_eq(TRY("strict", "socket", AF_NETLINK, SOCK_RAW, 12), EPERM);
    cr_assert_eq(TRY("strict", "socket", AF_ALG), EPERM);
    cr_assert_eq(TRY("strict", "shmget"), EPERM);
}

Test(policy, log_only_lets_a_refused_call_through) {
    Probe probes[] = { { 0, SYS_ptrace }, { 0, SYS_read }, { 0, SYS_clone3 } };
    const Filter *filter = filter_of("default", true);
    run_probes(filter, probes, ELEMENTSOF(probes));
    cr_assert(probes[0].result == ALLOWED && probes[1].result == ALLOWED && probes[2].result == ENOSYS);
    cr_assert_eq(model_run(filter, seccomp_arch_native(), SYS_ptrace, probes->arguments), SECCOMP_RET_LOG);
}

Test(policy, a_shell_pipeline_runs_under_each_shipped_policy) {
    STRV_FOREACH(name, STRV("default", "strict", "no-network")) {
        const Filter *filter = filter_of(*name, false);
        pid_t child = fork();
        if (child == 0) {
            if (load(filter->instructions, filter->n_instructions))
                execl("/bin/sh", "sh", "-c", "ls -l /etc | sort > out && cp -p out copy && exit 42", NULL);
            _exit(1);
        }
        int status = 0;
        cr_assert(child > 0 && waitpid(child, &status, 0) == child);
        cr_assert(WIFEXITED(status) && WEXITSTATUS(status) == 42, "%s", *name);
    }
}

#ifdef __x86_64__
#define TRY_32(...) TRY_ON(AUDIT_ARCH_I386, __VA_ARGS__)

Test(policy, x32_has_no_calls) {
    static Probe probes[NUMBERS];
    for (uint32_t i = 0; i < NUMBERS; i++)
        probes[i] = (Probe){ AUDIT_ARCH_X86_64, 0x40000000 | i };
    run_probes(filter_of("default", false), probes, NUMBERS);
    for (size_t i = 0; i < NUMBERS; i++)
        cr_assert_eq(probes[i].result, ENOSYS);
}

Test(policy, i386_gets_the_same_rules) {
    check_default(AUDIT_ARCH_I386);
    check_no_network(AUDIT_ARCH_I386);
    check_every_number(AUDIT_ARCH_I386, 5);
}

Test(policy, socketcall_and_ipc_are_no_way_round) {
    enum {
        CALL_SOCKET = 1,
        CALL_CONNECT = 3,
        CALL_SHMGET = 23,
        CALL_MSGGET = 13
    };
    scratch_write("etc/mine.seccomp", "include default\ndeny shmget connect\n");

    cr_assert_eq(TRY_32("default", "socketcall", CALL_SOCKET), ALLOWED);
    cr_assert_eq(TRY_32("no-network", "socketcall", CALL_SOCKET), EPERM);
    cr_assert_eq(TRY_32("no-network", "socketcall", CALL_CONNECT), ALLOWED);
    cr_assert_eq(TRY_32("mine", "socketcall", CALL_CONNECT), EPERM);
    cr_assert_eq(TRY_32("mine", "ipc", CALL_MSGGET), ALLOWED);
    cr_assert_eq(TRY_32("mine", "ipc", CALL_SHMGET), EPERM);
    cr_assert_eq(TRY_32("mine", "ipc", 1 << 16 | CALL_SHMGET), EPERM);
}
#endif
