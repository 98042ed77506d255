zygote.seccomp(5)

# NAME

zygote.seccomp - system call policies

# SYNOPSIS

_NAME_.seccomp, _NAME_.seccomp.d/\*.conf

# DESCRIPTION

A policy lists the system calls that a program may make. *SyscallPolicy=*_NAME_ selects it; see
*zygote.sandbox*(5). Files and drop-ins are found and decoded as *zygote.zygote*(5) describes, with the same
comments and continuation lines. If an edit has an error, the error is reported, and the last valid version
stays in effect.

```
include default
deny @ipc chmod fchmod fchmodat
```

A call that is not allowed fails with EPERM. The following fail with ENOSYS instead, as on an older kernel, so that libraries use an
older call:

- a call that is newer than the policy: one that no group and no rule names, if the policy includes the shipped groups;
- a call number that has no name;
- *clone3*(2), unless it is allowed;
- every call of the x32 ABI.

A launch needs sendmsg, close, rt_sigprocmask, execve and exit_group once the filter is loaded. A policy
that could refuse one of them is an error.

# SHIPPED POLICIES

*default*
	What ordinary programs use. It refuses new namespaces, the ioctls TIOCSTI and TIOCLINUX, and the
	groups @debug, @mount, @io-uring, @keyring and @admin. Debuggers, LeakSanitizer and programs that set
	up containers need more.

*debug*
	As default, with @debug. It is used instead of default under a wrapper.

*no-network*
	As default, but new sockets can only be AF_UNIX. Inherited sockets, and local services, can still be used.

*strict*
	As default, without @chown, @ipc, @aio, @numa, @rare and the ioctl TIOCSETD. Sockets can be AF_UNIX,
	AF_INET, AF_INET6 and routing netlink.

# STATEMENTS

*allow* _CALL_... [*if* _CONDITION_ [*and* _CONDITION_]...]++
*deny* _CALL_... [*if* _CONDITION_ [*and* _CONDITION_]...]
	The last rule that matches decides. A call that no rule matches is refused.

*include* _NAME_...
	Reads other policies, with their drop-ins. It must come before the file's own rules. Each policy is
	read only once, so "include strict no-network" has the denials of both.

*group* @_NAME_ _CALL_...
	Names a set of calls.

A _CALL_ is a name from *syscalls*(2), or a group. The calls up to Linux 6.18 are known, whatever the version of
libseccomp. With "-" in front, an unknown name is skipped. A rule covers the call that it names and not others with a similar effect: to refuse
open, also refuse openat, openat2 and creat.

A statement has at most 1024 words. A policy can consist of at most 32 policies, counting itself and all that it includes. Together they can
define at most 256 groups and name at most 100000 calls, with a group counted in full wherever it is used. The filter must fit the
kernel's 4096 instructions.

A _CONDITION_ has one of these forms, where _N_ is from 0 to 5:

```
argN == VALUE
argN != VALUE
argN & MASK == VALUE
argN & MASK != VALUE
argN & MASK
```

The last holds if any of the bits is set. Only the low 32 bits of an argument are compared, since the kernel
ignores the others in an int. A rule has at most 8 conditions, and a call at most 128 rules with conditions.

A value is a decimal or 0x number or a constant, or several joined by "|". The constants are AF_UNIX,
AF_INET, AF_INET6, AF_NETLINK, AF_PACKET, AF_ALG, AF_BLUETOOTH, AF_CAN, AF_VSOCK, SOCK_STREAM, SOCK_DGRAM,
SOCK_RAW, SOCK_SEQPACKET, CLONE_NEWCGROUP, CLONE_NEWIPC, CLONE_NEWNET, CLONE_NEWNS, CLONE_NEWPID,
CLONE_NEWTIME, CLONE_NEWUSER, CLONE_NEWUTS, CLONE_THREAD, PROT_READ, PROT_WRITE, PROT_EXEC, TIOCSTI,
TIOCLINUX and TIOCSETD.

# GROUPS

_/usr/lib/zygote/groups.seccomp_ lists the calls of each group. Each shipped policy includes it; one that
starts from nothing begins with "include groups".

The default policy allows @basic, @memory, @time, @signal, @io, @file-system, @process, @network,
@resources, @sandbox, @setuid, @chown, @ipc, @aio, @numa and @rare. The others are @debug, @mount,
@io-uring, @keyring and @admin. What a program does through io_uring bypasses the filter, and the filter cannot see whether clone3 creates namespaces, so allowing either undoes other rules.

# 32-BIT PROGRAMS

The same rules hold for i386 on x86-64, and for arm on arm64. A rule covers the 32-bit variants of its call,
such as mmap2, fcntl64 and setuid32, and the same call made through *socketcall*(2) or *ipc*(2). A policy
cannot name these.

Where a variant passes an argument in memory or in another form, the condition cannot be tested, and the call is refused. So under no-network and strict, an i386 program can make no socket at all through socketcall, which
most builds of glibc use.

# FINDING WHAT A PROGRAM NEEDS

*zygote-run --explain* names each call that is refused, and how to allow it. For an app or a detached program, use
*SyscallLogOnly=yes*. What the policy would refuse is then allowed, and the kernel logs its number. clone3 and numbers
without a name still fail.

```
zygote-run -p SyscallPolicy=strict -p SyscallLogOnly=yes COMMAND
journalctl --grep 'SECCOMP|type=1326'
scmp_sys_resolver NUMBER
```

# SEE ALSO

*seccomp*(2), *zygote.sandbox*(5), *zygote.zygote*(5)
