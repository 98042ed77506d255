zygote.sandbox(5)

# NAME

zygote.sandbox - keys that confine a launched program

# SYNOPSIS

*zygote-run -p* _KEY_=_VALUE_ _COMMAND_

# DESCRIPTION

These keys can be set in the [Sandbox] section of a file, with *zygote-run -p*, and in the options of a bus call. The keys of a
request override those of the file, as later lines would: a list is extended, and an empty value resets a key. The keys have the meaning that *systemd.exec*(5) and *systemd.resource-control*(5)
give them, and the syntax that *zygote.zygote*(5) describes. A request can set at most 256.

By default, every program has a cgroup of its own, no capabilities, no_new_privs and the
*default* syscall policy. A key that is misspelt, or that this machine cannot enforce, stops the launch.

A size is a number of bytes, or has one of the units K, M, G, T, P and E, which are powers of 1024. A
percentage has at most two decimals.

# IDENTITY

*User=*, *Group=*
	A name or a number. The default is the caller. The ids 65535 and 4294967295 are refused, as is the
	uid 65533, which is reserved for zygotes.

*SupplementaryGroups=*
	A list of names or numbers.

*Capabilities=*
	A list of names from *capabilities*(7) that the program holds. A list that starts with "~" takes them
	away from those given before or, if there are none, from all. A request cannot set this key. A file can set it only if nobody but root can
	write to the file, to its drop-ins and to the folders above them.

*AppArmorProfile=*, *SELinuxContext=*
	The program's security label. It cannot be made optional with "-".

# SYSTEM CALLS

*SyscallPolicy=*
	The name of a policy: *default*, *strict*, *no-network* or your own. See *zygote.seccomp*(5).

*SyscallLogOnly=*
	A boolean. What the policy would refuse is allowed, and logged by the kernel.

# RESOURCES

Zero never means "no limit". It is an error for the keys on memory, tasks, weights and *CPUQuota=*, and for *RuntimeMaxSec=*.

*MemoryMax=*, *MemoryHigh=*
	A size, a percentage of the machine's memory, or infinity. Above the first, the program is killed;
	above the second, it is slowed down.

*TasksMax=*
	The number of processes and threads, a percentage of the kernel's limit, or infinity.

*CPUWeight=*, *IOWeight=*
	The program's share of the CPU or of disk IO when programs compete for it, from 1 to 10000. The default is 100.

*CPUQuota=*
	A percentage of one CPU, at least 0.1%. 200% is two CPUs.

*Nice=*
	From -20 to 19.

*RuntimeMaxSec=*
	A time span after which the program is ended, or infinity.

Each of the keys below sets a limit of *setrlimit*(2). It takes one value, or _SOFT_:_HARD_; either may be
infinity.

*LimitFSIZE=*, *LimitDATA=*, *LimitSTACK=*, *LimitCORE=*, *LimitRSS=*
	A size.

*LimitAS=*, *LimitMEMLOCK=*, *LimitMSGQUEUE=*
	A size.

*LimitNOFILE=*, *LimitNPROC=*, *LimitLOCKS=*, *LimitSIGPENDING=*, *LimitRTPRIO=*
	A number.

*LimitCPU=*
	A time span, rounded up to seconds.

*LimitRTTIME=*
	A time span. A bare number is microseconds.

*LimitNICE=*
	With a sign, a nice level from -20 to +19. Without one, the kernel's value from 0 to 40.

A launch also gets the limits on memory, swap, tasks and CPU time of its caller's own cgroup, where those are lower.
See *zygote-run*(1).

# WHAT A PROGRAM LEAVES RUNNING

When a program ends, its caller goes on at once. Processes that it has left running stay in its cgroup and sandbox.
*zygotectl ps* shows them as "left-running", and the launch still counts towards the user's quota.

*KillMode=*
	With *control-group*, the default, they are killed after *TimeoutStopSec=*. The journal and *zygotectl history* name
	them. With *process* they live on, until *RuntimeMaxSec=* if that is set. That is the default for a shim and for
	*zygote-run --fallback*, unless one of these two keys is set.

*TimeoutStopSec=*
	How long they have to end by themselves. The default is 5 seconds. With 0 they are killed at once.

They are always killed at once if the program was killed by the service or by a limit, or belongs to an app. A manifest
cannot change that. An instance without cgroups finds only those processes that stay in the program's session.

# FILES AND NETWORK

In a user's instance these keys use a user namespace, in which other users' files appear to belong to nobody. So do *PrivateTmp=* and
*PrivateNetwork=* in a fork that a user other than root has launched. A launch fails if these keys hide its working directory.

Where the kernel has Landlock, a program with any of these keys cannot trace a process outside its launch, or look into its _/proc/PID/root_.

*PrivateTmp=*
	A boolean. _/tmp_ and _/var/tmp_ are new and empty. What they hold counts as the program's memory.

*PrivateNetwork=*
	A boolean. The program has a loopback interface of its own and no other.

*ProtectSystem=*
	A boolean, *full* or *strict*. With yes, _/usr_ and the boot folders are read-only; with full, _/etc_
	too; with strict, everything but _/dev_, _/proc_ and _/sys_.

*ProtectHome=*
	A boolean, *read-only* or *tmpfs*. _/home_, _/root_ and _/run/user_ are inaccessible, read-only or
	empty.

*ReadOnlyPaths=*, *ReadWritePaths=*, *InaccessiblePaths=*
	Lists of paths. With "-" in front, a path that does not exist is skipped. The deepest path decides,
	except that nothing below an inaccessible path can be reached. A path in both of the first two lists is
	read-only.

*BindPaths=*
	A list of at most 256 mounts, each _SOURCE_, _SOURCE_:_DESTINATION_ or
	_SOURCE_:_DESTINATION_:_OPTION_. The option is *rbind*, the default, or *norbind*. With "-" in front,
	a source that does not exist is skipped. A missing destination is created, with the user's access.
	Neither path can contain a colon.

*Storage=*
	How the shared storage folder of *zygoted.conf*(5) appears: *write*, *read*, or *none* for an empty,
	read-only folder. With write and read, it is accessible even if another key would hide or protect it.

# LOOSENING

Anyone may tighten a sandbox. These require root or polkit authorization:

- another user or group;
- raising or resetting a limit or weight that the file sets, or lowering its *Nice=*;
- weakening or resetting a protection that the file sets;
- more time for what a program leaves running, where the file sets *KillMode=* or *TimeoutStopSec=*;
- a policy that allows something that the file's policy refuses, or *SyscallLogOnly=yes*;
- any change to a security label, or a mount with *norbind*;
- more *ReadWritePaths=*, a change to *BindPaths=*, or a new *Storage=write* or *Storage=read*, if the file changes what the program sees of the file system, sets a label or grants capabilities.

# ELEVATED LAUNCHES

A launch is elevated if polkit is asked to give it another user, other groups, capabilities or an SELinux context. As with
*pkexec*(1), the program then gets little of the caller's besides what polkit is shown. Root's own launches are never elevated.

- The environment has PATH, HOME, USER, LOGNAME and SHELL as at a login of the program's user. The caller's TERM, COLORTERM, LANG, LANGUAGE,
  LINGUAS, LC_ALL, LC_COLLATE, LC_CTYPE, LC_MESSAGES, LC_MONETARY, LC_NUMERIC and LC_TIME are kept, unless they contain "/", "%" or "..". So are the
  variables for *sd_notify*(3). To pass others, run *env*(1), so that they are part of the command.
- The command's file and the working directory are shown and opened by their absolute paths, which must not contain "..". That path of the file is also the
  program's first argument, even if the request gives a name.
- Only stdin, stdout and stderr stay open. The umask includes 022, and the personality is reset.
- Any key of the request that changes what the program sees of the file system counts as loosening, even if it only hides or protects. So does the
  choice of a definition with *--zygote=*.

# EXAMPLE

```
zygote-run -p MemoryMax=500M -p RuntimeMaxSec=1min -p SyscallPolicy=no-network \\
    -p ProtectSystem=strict ffprobe upload.mp4
```

# SEE ALSO

*zygote-run*(1), *zygote.seccomp*(5), *zygote.zygote*(5), *zygoted.conf*(5)
