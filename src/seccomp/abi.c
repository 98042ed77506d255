#include "seccomp/abi.h"

#include <linux/audit.h>
#include <seccomp.h>
#include <stdio.h>

#include "base/strv.h"
#include "config/spelling.h"

/* x32 shares the architecture of x86-64, but sets bit 30 in the number, which puts it outside the range. */
const Abi abis_x86_64[] = {
    { AUDIT_ARCH_X86_64, { { 0, 1024 } } },
    { AUDIT_ARCH_I386, { { 0, 1024 } } },
    {},
};

const Abi abis_arm64[] = {
    { AUDIT_ARCH_AARCH64, { { 0, 1024 } } },
    { AUDIT_ARCH_ARM, { { 0, 1024 }, { 0xf0000, 0xf0010 } } },
    {},
};

const Abi *abis_native(void) {
#if defined(__x86_64__)
    return abis_x86_64;
#elif defined(__aarch64__) && defined(__AARCH64EL__)
    return abis_arm64;
#else
#error "There is no table of ABIs for this architecture"
#endif
}

/* clang-format off */
static const Multiplexer multiplexers[] = {
    { "socketcall", UINT32_MAX, {
        [1] = "socket", "bind", "connect", "listen", "accept", "getsockname", "getpeername", "socketpair",
        "sendto", "recvfrom", "sendto", "recvfrom", "shutdown", "setsockopt", "getsockopt", "sendmsg",
        "recvmsg", "accept4", "recvmmsg", "sendmmsg" } },
    { "ipc", 0xffff, {
        [1] = "semop", "semget", "semctl", "semtimedop",
        [11] = "msgsnd", "msgrcv", "msgget", "msgctl",
        [21] = "shmat", "shmdt", "shmget", "shmctl" } },
};

/* The calls of the 32-bit ABIs that differ from the 64-bit ones, in name or in their arguments. Those that
 * just add "32", "64" or "_time64" to a name and keep its arguments need no row. */
static const struct Variant {
    const char *name, *call;
    unsigned n_arguments;
} variants[] = {
    /* The arguments are in memory, in another order, or split over two registers. */
    { "_llseek", "lseek", 1 },
    { "arm_fadvise64_64", "fadvise64", 1 },
    { "arm_sync_file_range", "sync_file_range", 1 },
    { "clone", "clone", 3 },
    { "fadvise64", "fadvise64", 1 },
    { "fadvise64_64", "fadvise64", 1 },
    { "fallocate", "fallocate", 2 },
    { "fanotify_mark", "fanotify_mark", 3 },
    { "fstatfs64", "fstatfs", 1 },
    { "ftruncate64", "ftruncate", 1 },
    { "mmap", "mmap", 0 },
    { "mmap2", "mmap", 5 },
    { "pread64", "pread64", 3 },
    { "pwrite64", "pwrite64", 3 },
    { "readahead", "readahead", 1 },
    { "select", "select", 0 },
    { "statfs64", "statfs", 1 },
    { "sync_file_range", "sync_file_range", 1 },
    { "sync_file_range2", "sync_file_range", 1 },
    { "truncate64", "truncate", 1 },
    /* The kernel cuts the ids to 16 bits. */
    { "chown", "chown", 1 },
    { "fchown", "fchown", 1 },
    { "lchown", "lchown", 1 },
    { "setfsgid", "setfsgid", 0 },
    { "setfsuid", "setfsuid", 0 },
    { "setgid", "setgid", 0 },
    { "setregid", "setregid", 0 },
    { "setresgid", "setresgid", 0 },
    { "setresuid", "setresuid", 0 },
    { "setreuid", "setreuid", 0 },
    { "setuid", "setuid", 0 },
    /* Other names for the same work. */
    { "_newselect", "select", 5 },
    { "fstatat64", "newfstatat", 4 },
    { "nice", "setpriority", 0 },
    { "oldfstat", "fstat", 2 },
    { "oldlstat", "lstat", 2 },
    { "oldolduname", "uname", 1 },
    { "oldstat", "stat", 2 },
    { "olduname", "uname", 1 },
    { "readdir", "getdents", 2 },
    { "recv", "recvfrom", 4 },
    { "send", "sendto", 4 },
    { "sgetmask", "rt_sigprocmask", 0 },
    { "sigaction", "rt_sigaction", 3 },
    { "signal", "rt_sigaction", 1 },
    { "sigpending", "rt_sigpending", 1 },
    { "sigprocmask", "rt_sigprocmask", 3 },
    { "sigreturn", "rt_sigreturn", 0 },
    { "sigsuspend", "rt_sigsuspend", 0 },
    { "ssetmask", "rt_sigprocmask", 0 },
    { "stime", "settimeofday", 0 },
    { "ugetrlimit", "getrlimit", 2 },
    { "umount", "umount2", 1 },
    { "waitpid", "wait4", 3 },
};

/* Calls that are newer than some supported libseccomp. From 424 on, all architectures share the numbers. */
static const struct {
    const char *name;
    uint32_t number, only_on;
} newer_calls[] = {
    { "uretprobe", 335, AUDIT_ARCH_X86_64 }, { "uprobe", 336, AUDIT_ARCH_X86_64 },
    { "cachestat", 451 }, { "fchmodat2", 452 }, { "map_shadow_stack", 453 }, { "futex_wake", 454 },
    { "futex_wait", 455 }, { "futex_requeue", 456 }, { "statmount", 457 }, { "listmount", 458 },
    { "lsm_get_self_attr", 459 }, { "lsm_set_self_attr", 460 }, { "lsm_list_modules", 461 }, { "mseal", 462 },
    { "setxattrat", 463 }, { "getxattrat", 464 }, { "listxattrat", 465 }, { "removexattrat", 466 },
    { "open_tree_attr", 467 }, { "file_getattr", 468 }, { "file_setattr", 469 },
};
/* clang-format on */

char *abi_call_name(const Abi *abi, uint32_t number) {
    errno = 0;
    for (size_t i = 0; i < ELEMENTSOF(newer_calls); i++)
        if (newer_calls[i].number == number &&
            (newer_calls[i].only_on ?: abi->architecture) == abi->architecture)
            return strdup(newer_calls[i].name);
    return seccomp_syscall_resolve_num_arch(abi->architecture, (int)number);
}

int call_from_name(const char *name) {
    for (size_t i = 0; i < ELEMENTSOF(newer_calls); i++)
        if (streq(newer_calls[i].name, name))
            return (int)newer_calls[i].number;

    int call = seccomp_syscall_resolve_name(name);
    return call == __NR_SCMP_ERROR ? CALL_UNKNOWN : call;
}

static AbiCall describe_32_bit(const char *name) {
    static const char *const suffixes[] = { "_time64", "64", "32" };

    for (size_t i = 0; i < ELEMENTSOF(multiplexers); i++)
        if (streq(name, multiplexers[i].name))
            return (AbiCall){ CALL_UNKNOWN, 0, &multiplexers[i] };
    for (size_t i = 0; i < ELEMENTSOF(variants); i++)
        if (streq(name, variants[i].name))
            return (AbiCall){ call_from_name(variants[i].call), variants[i].n_arguments };

    /* getdents64 and the like are 64-bit calls in their own right. */
    bool only_32_bit = seccomp_syscall_resolve_name_arch(SCMP_ARCH_X86_64, name) < 0;
    for (size_t i = 0; only_32_bit && i < ELEMENTSOF(suffixes); i++) {
        char stem[64] = "";
        if (!endswith(name, suffixes[i]))
            continue;
        (void)snprintf(stem, sizeof(stem), "%.*s", (int)(strlen(name) - strlen(suffixes[i])), name);
        if (call_from_name(stem) != CALL_UNKNOWN)
            return (AbiCall){ call_from_name(stem), CALL_ARGUMENTS };
    }
    return (AbiCall){ call_from_name(name), CALL_ARGUMENTS };
}

int abi_describe(const Abi *abi, uint32_t number, AbiCall *ret) {
    _cleanup_free_ char *name = abi_call_name(abi, number);
    if (!name && errno == ENOMEM)
        return -ENOMEM;

    if (!name)
        *ret = (AbiCall){ CALL_UNKNOWN };
    else if (abi->architecture & __AUDIT_ARCH_64BIT)
        *ret = (AbiCall){ call_from_name(name), CALL_ARGUMENTS };
    else
        *ret = describe_32_bit(name);
    return 0;
}

static int unknown_call(const char *name, Error *error) {
    _cleanup_strv_ char **names = NULL;
    Spelling spelling = { .word = name };

    for (uint32_t number = 0; number < abis_native()->ranges[0].end; number++) {
        char *known = abi_call_name(abis_native(), number);
        if (known && strv_consume(&names, known) >= 0)
            spelling_offer(&spelling, known);
    }
    return spelling_error(&spelling, "system call", error);
}

int call_parse(const char *name, int *ret, Error *error) {
    int call = call_from_name(name);
    if (call == CALL_UNKNOWN)
        return unknown_call(name, error);

    AbiCall variant = describe_32_bit(name);
    if (variant.multiplexer)
        return error_set(error, EINVAL,
                         "\"%s\" follows the rules for the calls that it makes, such as \"%s\"", name,
                         variant.multiplexer->calls[1]);
    if (variant.call != call) {
        _cleanup_free_ char *usual = seccomp_syscall_resolve_num_arch(SCMP_ARCH_NATIVE, variant.call);
        return error_set(error, EINVAL, "\"%s\" is a 32-bit variant; write \"%s\", which covers it", name,
                         usual ?: "its usual name");
    }
    *ret = call;
    return 0;
}
