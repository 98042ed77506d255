#include "observer/calls.h"

#include <inttypes.h>
#include <seccomp.h>
#include <stdio.h>

#include "base/hashmap.h"
#include "protocol/control.h"

/* clang-format off */
const CallClass call_classes[] = {
    /* Memory, threads and waiting. */
    { "brk munmap mremap mprotect pkey_mprotect pkey_alloc pkey_free mincore msync mlock mlock2 munlock mbind "
      "get_mempolicy set_mempolicy membarrier map_shadow_stack arch_prctl set_thread_area get_thread_area "
      "set_tid_address set_robust_list get_robust_list rseq sched_yield "
      "exit exit_group wait4 waitid waitpid pidfd_open restart_syscall", CALL_PURE },
    { "nanosleep pause epoll_wait epoll_pwait epoll_pwait2 rt_sigsuspend "
      "rt_sigtimedwait rt_sigtimedwait_time64 rt_sigpending rt_sigreturn sigreturn sigaltstack", CALL_PURE },
    { "futex futex_time64 futex_waitv clock_nanosleep clock_nanosleep_time64 timerfd_settime", CALL_WAIT },
    { "time gettimeofday clock_gettime clock_gettime64", CALL_CLOCK },
    { "getrandom", CALL_RANDOM },
    { "getpid gettid", CALL_PID },
    /* The state of the machine; see machine.h. */
    { "clock_getres clock_getres_time64 times getrusage sysinfo getcpu sched_get_priority_min "
      "sched_get_priority_max", CALL_PURE },
    /* Descriptors and timers that are still there after the module are found by zygote/fork-check.c. */
    { "close close_range pipe pipe2 eventfd eventfd2 epoll_create epoll_create1 signalfd signalfd4 "
      "timerfd_create timerfd_gettime inotify_init inotify_init1 inotify_add_watch "
      "inotify_rm_watch memfd_create fadvise64 fadvise64_64 readahead fsync fdatasync fgetxattr flistxattr "
      "fchdir alarm setitimer getitimer", CALL_PURE },
    /* A socket that has passed the rules for addresses leads to nobody else. */
    { "socketpair setsockopt shutdown send", CALL_PURE },

    { "setsid setpgid", CALL_OWN_STATE, .action = "changes its session or process group" },
    { "getppid getpgid getpgrp getsid", CALL_OWN_STATE, .action = "looks at its parent or process group" },
    { "sched_setaffinity sched_setscheduler sched_setparam sched_setattr setpriority nice ioprio_set",
      CALL_OWN_STATE, .detail = true, .action = "changes its scheduling" },
    { "timer_create timer_settime timer_settime64 timer_gettime timer_gettime64 timer_delete", CALL_OWN_STATE,
      .action = "sets a timer" },

    /*                                                                                fd path detail */
    { "stat stat64 lstat lstat64 readlink statfs statfs64 getxattr lgetxattr "
      "listxattr llistxattr chdir",                                CALL_LOOK_AT_PATH,  0, 1 },
    { "newfstatat fstatat64 statx readlinkat",                     CALL_LOOK_AT_PATH,  1, 2 },
    /* The detail is the mode that is asked for. */
    { "access",                                                    CALL_LOOK_AT_PATH,  0, 1, 2 },
    { "faccessat faccessat2",                                      CALL_LOOK_AT_PATH,  1, 2, 3 },
    /* The detail is the flags, and then the environment. */
    { "open",                                                      CALL_OPEN,          0, 1, 2 },
    { "openat",                                                    CALL_OPEN,          1, 2, 3 },
    { "openat2",                                                   CALL_OPEN,          1, 2, 3 },
    { "execve",                                                    CALL_EXECUTE,       0, 1, 3 },
    { "execveat",                                                  CALL_EXECUTE,       1, 2, 4 },
    { "getdents getdents64",                                       CALL_LIST,          1 },
    { "mkdir",                     CALL_MAKE_NAME,   0, 1, .action = "makes the folder" },
    { "mkdirat",                   CALL_MAKE_NAME,   1, 2, .action = "makes the folder" },
    { "mknod",                     CALL_MAKE_NAME,   0, 1, .action = "creates" },
    { "mknodat",                   CALL_MAKE_NAME,   1, 2, .action = "creates" },
    { "link symlink",              CALL_MAKE_NAME,   0, 2, .action = "makes the link" },
    { "linkat",                    CALL_MAKE_NAME,   3, 4, .action = "makes the link" },
    { "symlinkat",                 CALL_MAKE_NAME,   2, 3, .action = "makes the link" },
    { "unlink rmdir",              CALL_REMOVE_NAME, 0, 1, .action = "removes" },
    { "unlinkat",                  CALL_REMOVE_NAME, 1, 2, .action = "removes" },
    /* The detail is the new path. */
    { "rename",                    CALL_REMOVE_NAME, 0, 1, 2, "renames" },
    { "renameat renameat2",        CALL_REMOVE_NAME, 1, 2, 4, "renames" },
    { "chmod chown chown32 lchown lchown32 utime utimes truncate truncate64 setxattr lsetxattr removexattr "
      "lremovexattr",              CALL_CHANGE_FILE, 0, 1, .action = "changes" },
    { "fchmodat fchmodat2 fchownat futimesat utimensat utimensat_time64",
                                   CALL_CHANGE_FILE, 1, 2, .action = "changes" },

    { "read readv pread64 preadv preadv2 recv recvfrom recvmsg",   CALL_READ,          1 },
    { "write writev pwrite64 pwritev pwritev2 ftruncate ftruncate64 fallocate fchmod fchown fchown32 fsetxattr",
                                                                   CALL_WRITE,         1 },
    /* The detail is the descriptor that is read. */
    { "sendfile sendfile64",                                       CALL_WRITE,         1, 0, 2 },
    { "copy_file_range splice",                                    CALL_WRITE,         3, 0, 1 },
    { "fstat fstat64 fstatfs fstatfs64 lseek _llseek getsockopt getpeername",
                                                                   CALL_LOOK_AT_FD,    1 },
    { "epoll_ctl",                                                 CALL_LOOK_AT_FD,    3 },
    { "poll ppoll ppoll_time64",                                   CALL_POLL },
    { "select _newselect pselect6 pselect6_time64",                CALL_SELECT },
    { "dup dup2 dup3",                                             CALL_COPY_FD,       1 },
    { "fcntl fcntl64",                                             CALL_FCNTL,         1 },
    { "ioctl",                                                     CALL_IOCTL,         1 },
    { "mmap mmap2",                                                CALL_MAP,           5 },
    { "madvise",                                                   CALL_ADVISE },

    { "umask",                                                     CALL_ATTRIBUTE, .detail = ATTRIBUTE_UMASK },
    { "sched_getaffinity",                                         CALL_ATTRIBUTE, .detail = ATTRIBUTE_AFFINITY },
    { "getpriority sched_getscheduler sched_getparam sched_getattr sched_rr_get_interval ioprio_get",
                                                                   CALL_ATTRIBUTE, .detail = ATTRIBUTE_PRIORITY },
    { "getuid getuid32 geteuid geteuid32 getresuid getresuid32 capget",
                                                                   CALL_ATTRIBUTE, .detail = ATTRIBUTE_USER },
    { "getgid getgid32 getegid getegid32 getresgid getresgid32",
                                                                   CALL_ATTRIBUTE, .detail = ATTRIBUTE_GROUP },
    { "getgroups getgroups32",                                     CALL_ATTRIBUTE, .detail = ATTRIBUTE_GROUPS },
    { "setfsuid setfsuid32",       CALL_FILE_ID, .detail = ATTRIBUTE_USER, .action = "changes its ids" },
    { "setfsgid setfsgid32",       CALL_FILE_ID, .detail = ATTRIBUTE_GROUP, .action = "changes its ids" },
    { "getcwd",                                                    CALL_CWD },
    { "uname",                                                     CALL_HOST_NAME },
    /* The detail is the argument that names the limit. */
    { "getrlimit ugetrlimit",                                      CALL_LIMIT,         0, 0, 1 },
    { "prlimit64",                                                 CALL_LIMIT,         0, 0, 2 },
    { "setrlimit",                 CALL_OWN_STATE, .action = "changes a limit" },
    { "rt_sigaction sigaction",                                    CALL_SIGNAL_ACTION },
    { "rt_sigprocmask sigprocmask",                                CALL_SIGNAL_MASK },
    { "prctl",                                                     CALL_PRCTL },

    { "fork vfork",                                                CALL_FORK },
    { "clone clone3",                                              CALL_CLONE },
    { "kill tkill tgkill",                                         CALL_KILL },
    { "socket",                                                    CALL_SOCKET },
    { "bind",                                                      CALL_BIND,          1, 2 },
    { "getsockname",                                               CALL_SOCKET_NAME,   1 },
    { "connect",                                                   CALL_CONNECT,       1, 2 },
    { "sendto",                                                    CALL_CONNECT,       1, 5 },
    /* The detail is the header, which has the address. */
    { "sendmsg",                                                   CALL_CONNECT,       1, 0, 2 },

    /* These need no row, but the words are better than a call's name. */
    { "flock",                     CALL_PER_LAUNCH, 1, .action = "takes a lock on" },
    { "creat",                     CALL_PER_LAUNCH, .action = "creates a file" },
    { "listen accept accept4",     CALL_PER_LAUNCH, .action = "waits for a connection" },
    { "setuid setuid32 setgid setgid32 setreuid setregid setresuid setresuid32 setresgid setresgid32 setgroups "
      "setgroups32 capset",
                                   CALL_PER_LAUNCH, .action = "changes its ids" },
    { NULL,                        CALL_PER_LAUNCH, .action = "makes a system call whose effect is not known" },
};
/* clang-format on */

static bool lists(const char *names, const char *name) {
    size_t length = strlen(name);
    for (const char *at = names; (at = strstr(at, name)); at += length)
        if ((at == names || at[-1] == ' ') && (at[length] == ' ' || at[length] == '\0'))
            return true;
    return false;
}

const Call *call_find(uint32_t arch, uint64_t number) {
    static Hashmap known;
    uint64_t key = (uint64_t)arch << 32 | (uint32_t)number;

    Call *call = hashmap_get(&known, key);
    if (call)
        return call;
    if (!(call = malloc(sizeof(*call))) || hashmap_put(&known, key, call) < 0) {
        free(call);
        return NULL;
    }

    /* libseccomp takes negative numbers for calls of other architectures. */
    _cleanup_free_ char *name = (int)number >= 0 ? seccomp_syscall_resolve_num_arch(arch, (int)number) : NULL;
    if (name)
        (void)snprintf(call->name, sizeof(call->name), "%s", name);
    else
        (void)snprintf(call->name, sizeof(call->name), "number %" PRIu32, (uint32_t)number);

    call->class = call_classes;
    while (call->class->names && !lists(call->class->names, call->name))
        call->class ++;
    return call;
}
