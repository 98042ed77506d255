zygote-wire(7)

# NAME

zygote-wire - Android's zygote protocol, as zygoted speaks it

# SYNOPSIS

_/run/zygote/wire_

*zygotectl wire* _ARG_...

# DESCRIPTION

The socket _wire_ is in the same folder as _run_, and is open to the same users. It accepts the requests that Android's
system server sends to its zygote. A launch is authorized and confined as one from *zygote-run*(1) with
*--detach* is, and it outlives its connection.

A request is a decimal count, a line feed, and that many arguments, each ending in a line feed. It has 1 to
16383 arguments, at most 32 KiB in all, and no CR or NUL. If three descriptors are sent with any part of it,
they become the program's stdin, stdout and stderr; without them stdin is _/dev/null_, and output goes to the
journal. A connection carries any number of requests, which are answered in order. Integers in replies have
32 bits and are big-endian.

A reply cannot carry an error message. The reason for a refusal goes to the journal. It is also written to the request's stderr, if that
is a file, pipe, socket or pseudo-terminal and the write would not block. A file on disk is written only for root and the
service's own user. Any other user's socket gets a fixed line in place of the reason, since its reader would see root as
the sender. Bad framing closes the connection. So does a
request that stays incomplete, or a reply that stays unread, for *LaunchTimeoutSec=*.

# REQUESTS

A launch
	*--runtime-args*, further flags, an entry, and the entry's arguments. *--*, or the first argument that
	is not a known flag, ends the flags. The reply is the pid or -1, and then one byte, which is 1 if a wrapper
	is in use.

*--query-abi-list*
	The reply is a length, and the ABIs that runtimes are installed for, joined by commas.

*--get-pid*
	The reply is a length, and a pid in decimal: zygoted's, or on a child zygote's socket that zygote's.

*--preload-default*
	Loads the peer's zygotes, for each definition that has no *Parent=* and is not in _/usr/lib/zygote_. The reply is 0 if one had to be loaded, else 1. One that fails is logged.

*--boot-completed*
	The reply is 0. It has no effect, since the activity manager knows when it is ready.

*--usap-pool-enabled=*_BOOL_
	Whether spares are kept for the launches of the peer's user, until zygoted restarts. Those of root
	include the apps'. The reply is 0.

A query that is refused gets -1, or a length of 0.

# ENTRIES

An absolute path
	That program. It is forked if a zygote is ready and fits, and is executed otherwise. Its environment
	has PATH, LANG, and its user's HOME, USER, LOGNAME and SHELL.

*android.app.ActivityThread*
	A process of the installed app that *--package-name=* names, or else *--nice-name=* up to any colon.
	The flags override the manifest, and the entry's arguments follow those of *Exec=*. Ids and a data
	folder that the request leaves out are the app's own. The reply comes when the program has started,
	before it attaches.

	To the activity manager it is the app's process of that name, and hosts the components that are
	started later. Until then it ranks as a service; with *--is-top-app*, as the foreground until an activity
	is started. The request is refused if that process is running already, or if the app is the system
	server. If the launch is refused, the app is stopped, as after any failed start.

# FLAGS

Most flags stand for keys of *zygote.sandbox*(5), which override those of the program's definition.

*--setuid=*_UID_, *--setgid=*_GID_, *--setgroups=*_GID_,...
	Exactly these ids, as decimal numbers. No group is added from the account database. An id that is not given is taken from the peer, so root should give all three.

*--rlimit=*_RESOURCE_,_SOFT_,_HARD_
	A limit, by the numbers of *setrlimit*(2); -1 is infinity. It may be repeated.

*--capabilities=*_PERMITTED_[,_EFFECTIVE_]
	Refused unless zero.

*--nice-name=*_NAME_
	The name in *ps*(1) and in the journal.

*--seinfo=*_TEXT_
	Picks a label and a syscall policy. See *THE SEINFO MAP*.

*--app-data-dir=*_PATH_
	HOME and the working directory. It must exist, and is entered as the program's user.

*--mount-external-default*
	*Storage=none*.

*--mount-external-read*
	*Storage=read*.

*--mount-external-write*, *--mount-external-full*, *--mount-external-legacy*, *--mount-external-installer*, *--mount-external-pass-through*, *--mount-external-android-writable*
	*Storage=write*.

*--bind-mount-data-dirs*, *--bind-mount-storage-dirs*, *--pkg-data-info-map=*_MAP_, *--whitelisted-data-info-map=*_MAP_, *--allowlisted-data-info-map=*_MAP_
	Each hides the apps' data folders, except those of the packages in the maps. A map is a list of
	triples of package, volume and inode, all joined by commas; only the package counts. A folder that stays visible keeps its owner and mode.

*--instruction-set=*_NAME_
	x86, x86_64, arm or arm64. The launch fails with "unsupported ABI" unless the program has that ABI,
	and its definition too if that says *ABI=*. A program for another architecture is executed, and needs a
	handler in binfmt_misc.

*--invoke-with*
	The next argument is a wrapper. See *WRAPPERS*.

*--start-child-zygote*
	See *CHILD ZYGOTES*.

*--is-top-app*
	*CPUWeight=* is *ForegroundCPUWeight=* of *zygoted.conf*(5). Without the cpu controller the program still starts, and the journal says so.

*--runtime-flags=*_N_, *--enable-debugger*
	Bit 0 and the flag ask for a dumpable process, which every program is. Both are also passed on in ZYGOTE_WIRE_FLAGS.

*--package-name=*, *--target-sdk-version=*, *--disabled-compat-changes=*, *--enable-jni-logging*, *--enable-safemode*, *--enable-checkjni*, *--enable-jit*, *--enable-assert*, *--generate-debug-info*, *--always-jit*, *--native-debuggable*
	These mean nothing to Linux. They are passed to the program unchanged, one on each line of the
	variable ZYGOTE_WIRE_FLAGS.

It is an error to repeat *--setuid=*, *--setgid=*, *--setgroups=*, *--target-sdk-version=*, *--seinfo=*,
*--capabilities=*, *--nice-name=*, *--package-name=* or *--invoke-with*.

# WHO MAY ASK FOR WHAT

The peer is the process that connected, as the kernel names it. One that this service has confined, or that
is more confined than the service, is refused; see *zygote-run*(1). Root may request anything except capabilities. So may the owner of a per-user instance, as far as that
instance has the privilege. Any other peer needs polkit authorization:

org.zygote.launch-as-other-user
	For another uid, for a group that it is not in, and for leaving one that it is in; and for any app.

org.zygote.loosen-sandbox
	For a limit above its own, for a security label, and for anything that loosens the definition's sandbox.

Such a peer's launch with other ids is elevated, as *zygote.sandbox*(5) describes. *--nice-name=* then does not rename the program,
*--app-data-dir=* does not set HOME, and the flags that mount or hide folders count as loosening.

# THE SEINFO MAP

_seinfo.map_ is searched for in _/etc/zygote_, _/run/zygote_ and _/usr/lib/zygote_, and the first one found is used. Each line
has a value of *--seinfo=*, and then any of *SyscallPolicy=*, *AppArmorProfile=* and *SELinuxContext=*:

```
default:ephemeralapp  SyscallPolicy=strict
platform              AppArmorProfile=kiosk-platform
```

A value matches a line if it is equal to it, or continues it with a colon. The longest match is used. A value without a match sets no key.
While the map has an error, every launch with *--seinfo=* is refused.

# WRAPPERS

A wrapper is a command, such as *strace -f*, that is given the program's command as further arguments. It is
split into words at blanks, with the quotes and escapes of systemd's files. No shell sees it or the program's
arguments. Root may name one for anything, and others only for an app with *Debuggable=yes*.
*zygotectl start --wrap* does the same for an activity. A wrapped app has *WrappedAttachTimeoutSec=* to attach.

The launch is executed, and the wrapper runs inside the program's sandbox. In place of the default syscall
policy it gets *debug*, which allows *ptrace*(2); a policy that was set explicitly is kept.

The reply has the pid of the wrapped program. To learn it, zygoted puts the small program _zygote-wrapped_
in front of the command, and gives the wrapper one more descriptor to pass on. So a wrapper must follow an
*execve*(2): valgrind needs *--trace-children=yes*. The launch fails, and the wrapper is killed, if the program
does not descend from it or has not started within *LaunchTimeoutSec=*.

# CHILD ZYGOTES

With *--start-child-zygote*, which requires root, the entry is not run. A zygote is forked from the one that
would have served the entry, and the reply has its pid. After the entry come:

*--zygote-socket=*_NAME_
	The socket that it is served on, with mode 0600. It is _wire-NAME_ beside _wire_, with "\_" for each
	slash. An absolute path is used unchanged, and must be in a folder that zygoted can write to.

*--uid-range-start=*_UID_, *--uid-range-end=*_UID_
	The first and last uid that it forks programs for.

*--preload=*_NAME_
	What it loads on top, as in *Preload=*. It may be repeated.

*--abi-list=*_LIST_
	Ignored: a fork has its parent's ABI.

That socket speaks the same protocol. A launch on it is forked or refused, and is never executed. Its flags override the ids, limits,
seinfo and mounts of the request that started the child zygote.

The socket is closed when the child zygote ends. That happens when it gets SIGTERM or when zygoted stops. If it or its parent goes stale, or
memory is short, it ends after its last program. For a child zygote that is restarted automatically, use *Parent=* in *zygote.zygote*(5).

# DIFFERENCES FROM ANDROID

- An entry is a program and not a Java class.
- An app's process that the activity manager already runs is not started a second time.
- Bad framing closes one connection, where Android aborts the zygote.
- The reply comes after the child has been confined, so a pid means that every step has succeeded.
- Any member of the socket's group may launch as themselves.
- Every program is dumpable, as after *execve*(2).
- Shared storage has no folder for each app, so *--bind-mount-storage-dirs* hides the data folders.
- A wrapper does not pass through a shell, and the launch fails if the wrapper does not start the program.
- A child zygote's socket is a file and not an abstract name. zygoted serves it, and enforces the uid range.
  The child zygote itself keeps its parent's ids, and loads only what a shared zygote may.

# EXAMPLE

```
zygotectl wire --runtime-args --setuid=1000 --setgid=1000 \\
    --setgroups= --nice-name=napper /usr/bin/sleep 60
```

# SEE ALSO

*zygotectl*(1), *zygote.sandbox*(5), *zygote.zygote*(5), *zygoted.conf*(5), *zygoted*(8)
