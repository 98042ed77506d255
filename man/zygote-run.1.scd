zygote-run(1)

# NAME

zygote-run - run a command confined, forked from a preloaded process

# SYNOPSIS

*zygote-run* [_OPTIONS_] [--] _COMMAND_ [_ARG_...]

# DESCRIPTION

*zygote-run* has *zygoted*(8) start _COMMAND_, and waits for it to end. The program gets the caller's ids,
arguments, environment, working directory, open descriptors, umask, limits, priority and signal settings. Signals are
passed on, and *zygote-run* stops and exits when the program does, with the same status. If *zygote-run* is killed, so is the program.

Every program runs in a cgroup of its own, without capabilities, with no_new_privs and under a system call policy.
Processes that it leaves running get 5 seconds to end, and are then killed; see *KillMode=* in *zygote.sandbox*(5).

If a definition (*zygote.zygote*(5)) matches the command and one of its zygotes fits, the program is forked from that
zygote and skips its loading. Its output, files and wait status are those of a direct run, except for the sandbox and
the LIMITS below. If there is no such zygote, the program is executed. See *zygote*(7) for the terms.

# OPTIONS

*--mode=auto*
	Fork if a zygote is ready and fits. If not, execute now and start one for next time. This is the default.

*--mode=fork*
	Wait for the zygote. If the command cannot be forked, exit with 125 and the reason.

*--mode=exec*
	Confine, but do not fork from a zygote.

*--zygote=*_NAME_
	Use this definition.

*-p*, *--property=*_KEY_=_VALUE_
	Set a key of *zygote.sandbox*(5), on top of the definition's. May be repeated.

*--detach*
	Print the pid and return. The program's stdin is _/dev/null_, it gets no other descriptor of the caller's,
	and its output goes to the journal under its name.

*--explain*
	Report on stderr whether the launch was forked and why, how long each phase took, and what the program used. It also
	shows the effective sandbox, each system call that the policy refuses with the key that allows it, and what the program
	has left running. Refused calls are not shown for a launch that needed polkit authorization. With this option, a
	program cannot create a seccomp listener of its own, and a refused call fails with ENOSYS once *zygote-run* or the program's zygote has ended.

*--dry-run*
	Do everything but run _COMMAND_. With *--mode=fork* this loads its zygote, or reports why the command cannot be forked.

*--user*
	Use the per-user instance. It is also used if the caller cannot connect to the system instance. Without
	XDG_RUNTIME_DIR, as under cron, it is looked for in _/run/user/UID_.

*--fallback*
	Run _COMMAND_ directly, and therefore unconfined, if the service cannot be reached or refuses the caller as confined. Shims use this
	option. *KillMode=process* is the default. This option cannot be combined with *-p*,
	and a direct run cannot detach.

	_COMMAND_ is also run directly if the service is reached but fails to start it, as when _/run_ is full or the keeper
	does not answer. That does not apply if its definition has a [Sandbox], or if the launch is refused, as by a quota. It is
	never run directly if it may have started already.

*-h*, *--help*
	Show the options.

*--version*
	Show the version.

# ENVIRONMENT

*LD_PRELOAD*, *LD_LIBRARY_PATH*
	Where *zygote-run* is linked dynamically, as in the Debian package, these also apply to it, outside the sandbox.
	To set one for the program alone, run *zygote-run env LD_PRELOAD=*_FILE_ _COMMAND_.

*ZYGOTE_DISABLE*
	If it is 1, _COMMAND_ is run directly. That is refused together with *-p* or *--detach*.

*ZYGOTE_EXPLAIN_IMPORTS*
	If it is 1, a forked Python program says on stderr which preloaded modules it has to import again, and why.

*ZYGOTE_RUNTIME_DIR*
	The folder of the service's sockets, in place of _/run/zygote_.

# EXIT STATUS

That of _COMMAND_, or 125 if *zygote-run* itself fails, 126 if _COMMAND_ cannot be executed, and 127 if it is not
found.

If *zygoted*(8) is restarted before the program has started, the request is sent again, and the program runs once. If
*zygoted* crashes after it has read the request, it may be unknown whether the program ran. *zygote-run* then says so, and
exits with 125.

# AT A TERMINAL

A process cannot join another's session, so the program gets a pseudo-terminal in place of the caller's terminal.
*zygote-run* copies its output and settings to the real one. Job control works as usual: a background job that reads or
sets the terminal stops, and an interactive shell can be the program.

Typed input stays in the real terminal until the program reads or waits for it, or asks for single keys. So what you type
ahead still reaches the shell, or a pager in the same pipeline. If the program reads only part of a line, the rest is put
back. Where the kernel forbids that (dev.tty.legacy_tiocsti=0), *zygote-run* says how many bytes are lost.

If stdout or stderr is a pipe, its data also passes through *zygote-run*, so that it cannot overtake what was written to
the terminal. If the program leaves a process running that still has the terminal or that pipe, a copy of *zygote-run*
stays in the background to pass its output on.

# IN A UNIT

With ExecStart=zygote-run ..., the program runs in _zygote-apps.service_, but:

- Its stdout and stderr are logged as the calling unit's. They are pipes that *zygote-run* reads. What it sends to the journal
  directly, as with *syslog*(3), is filed under _zygote-apps.service_.
- Its *sd_notify*(3) messages are passed on, including those for the watchdog and the descriptor store. Those of its child
  processes count too, as with NotifyAccess=all. MAINPID= is left out, since *zygote-run* stays the main process.
- It gets the unit's sockets. LISTEN_PID and WATCHDOG_PID name the program.
- It gets the MemoryMax=, MemoryHigh=, MemorySwapMax=, TasksMax= and CPUQuota= of the caller's cgroup and of the groups
  above that. This holds for every caller, in a unit or not. Each launch gets these limits for itself; they do not
  limit the total of several launches. An instance that cannot enforce one refuses the launch.

A unit with namespaces of its own, as with PrivateTmp= or DynamicUser=, is refused, because the program would be outside
them. So is one with a system call filter, NoNewPrivileges=, an AppArmor profile, IPAddressDeny=, IPAccounting= or DevicePolicy=. Use *zygotectl run-session* there. That also keeps all programs in the unit's own cgroup.

# WHEN A ZYGOTE FITS

While a zygote loads, an observer follows its system calls, and those of its threads and child processes.

A zygote serves a launch only if the two agree on:

- the ids that the program runs with, its mounts, network, label, capabilities and system call policy;
- the path of the program, Python's options, the stack limit and the audit login
  uid;
- the variables that every start-up reads: LD\_\*, LC\_\*, LANG, TZ, PYTHON\* and the like;
- each variable that the preload has read, and all of them if it has passed its environment to a child process;
- whichever of these the preload has looked at: the working directory, the umask, a limit, the CPU affinity, the
  priority, ignored or blocked signals, and the name that the script was run by.

A launch is executed if its program, once confined, could not enter the working directory. That holds for root in another user's private home.

A caller with other values gets another zygote, up to *ZygotesMax=* of *zygoted.conf*(5). While a child zygote is loading or
cannot serve, its launches fork from its parent.

A zygote is replaced as soon as a file changes that its preload has read or searched for, or a folder that it has
listed, or the host name if it has asked for that. No launch that begins after the change runs the old code. A mount over such a file counts as
a change. On NFS, FUSE and other file systems that can change unseen, each launch compares the files, which takes time.

A preload that does something which each launch must do for itself is stopped before that has any effect. Its launches
are executed, and *--explain* and *zygotectl zygotes* name the module and the system call. This applies if it:

- fails, hangs or prints, or reads stdin;
- writes, creates, renames or removes a file or folder, or takes a lock;
- opens a connection, a FIFO or a device, or signals another process;
- reads the arguments, other than to test for one word in Python;
- changes the working directory, the umask, a limit, its priority or Python's standard streams;
- leaves behind a thread, a child process, a timer, a socket, a pipe, shared memory or a temporary file;
- makes a system call that the observer does not know.

A call that fails does not count, and its file is watched for changes. A temporary file that the preload removes again does not count. A file
that it keeps open to read or append is opened again for each program, and a missing log file is created for it.

A preload may read the clock, draw random numbers, or look at its process id or the state of the machine. To see what it keeps of
those, it is loaded a second time with other answers, and the memory of the two is compared. Each fork then gets its own:

- process id, _argc_, _argv_ and time, wherever the preload has stored one as a plain number;
- seed for *rand*(3) and for the generators of Python, numpy and torch, unless the preload has seeded them with a constant;
- AT_RANDOM and stack canary.

If the preload keeps anything else of them, such as a key, a name or a duration, its launches are executed. *--explain* and *zygotectl zygotes*
name the module and what it keeps. See FORK-AWARE MODULES in *zygote.zygote*(5) for exceptions. A zygote that has read the date is
replaced shortly before midnight. Fork handlers run only when the program itself forks.

These launches are always executed:

- static and setuid programs, and those with file capabilities;
- Python with its program on stdin, with more than 4096 bytes of options, or with an option that acts during start-up, such as *-i* or *-v*;
- a launch whose sandbox leaves no room for a zygote; see USERS in *zygote.zygote*(5);
- a launch with more than 2048 variables, or from a caller under *setarch*(8);
- a launch at a terminal, if the preload has tested for a terminal in a module that cannot be imported again;
- a script whose folder has a file with the name of such a module.

# PYTHON IMPORTS

Python 3.9 or later is required. Preloaded modules are a cache: a program starts with the _sys.modules_ of a direct run,
and gets a preloaded module when it imports it. The changes that the module made while it loaded take effect at that
moment too. This covers variables, _sys.path_, import hooks, warning filters, signal and exit handlers, loggers, and the attributes and
tables of other modules.

The preloaded module is used only if everything that its load depended on is unchanged. It is imported again if the program has changed one
of the following, and the module or one of its imports depends on it:

- a variable, the working directory, the umask, a limit, a signal handler, or whether there is a terminal;
- where modules are found: _sys.path_, _sys.modules_ and import hooks;
- a function, class, attribute or table of another module, as by a patch;
- the warning filters, the level of a logger, or the seed of a random generator.

It is also imported again under a tracer or profiler.

An extension module cannot be loaded twice, and neither can a package that contains one, such as numpy or gi, or a library
that a module opens with ctypes. If such a
module would have to be imported again, the program gets the preloaded one, and one line on stderr names the cause. Later launches of that program are executed until
the zygote is replaced. *zygotectl learn* writes a definition that avoids this.

# LIMITS

## Every launch

- The program is not a child of the caller, and leads a session of its own. So its parent's pid differs, its time is not
  counted among the caller's children, and *setsid*(2) fails. Unless the caller has a terminal, so does
  *setpgid*(2).
- SIGSTOP stops *zygote-run* alone. A signal that *kill*(2) sends to the caller's process group reaches the program,
  but not its children. The wait status never shows a core dump.
- At a terminal, *tty*(1) prints the name of the pseudo-terminal, and *stty*(1) shows "extproc" once the program has
  read from it. The keys that send signals also reach a script that has started an interactive shell this way.
- At a terminal, another process's output can appear in the middle of one *write*(2) of the program in two cases: between
  its lines, if the program is 16 KiB ahead of the terminal; and anywhere, if a line is longer than that, or if the
  terminal needs over a second for what waits, as after Ctrl-S. Signals and input can then be up to a second late.
- A shell can take the terminal from a job that is still running, as after *(zygote-run ... &)*. A program that is waiting
  for input then never takes the shell's input. Within two seconds, its *read*(2) acts as if it had begun in the background,
  unless the program ignores SIGTTIN or has gone on after Ctrl-Z. In a job whose shell is gone, such a read gets an end of
  file instead of EIO.
- A program that tests for a line of input without ever waiting for it, as by *select*(2) with a timeout of 0, cannot be
  distinguished from one that does not read. It gets the line only if it is alone in its job and the kernel allows input to be
  put back. Where Yama restricts *ptrace*(2), any wait in *poll*(2) or *select*(2) is treated as a read.
- If the caller has a terminal, a small process named zygote-leader stays as the program's parent. Its pid is the one that
  is reported, and it counts towards *TasksMax=*. If it cannot be started, or the system call policy refuses
  what it needs, the program runs without job control.
- At most 240 descriptors are passed on. *zygote-run* keeps stderr open until the program ends.
- A hard limit or a priority that the service itself cannot reach is set to the nearest possible value. *--explain* says so for
  limits.
- The caller's cgroup, keyrings and SELinux context are not inherited, nor are its limits in
  cgroup v1. The audit login uid is inherited, unless the service has one of its own or runs without privilege.

## Forked launches

Use *--mode=exec* for a program that one of these affects.

- A value that a preload keeps is not noticed if two loads happen to agree on it. That can be one that is nearly always the same, such as
  whether a random number is below 0.01 or _argc_ is 2, or one with few outcomes in a preload that takes seconds.
- If a preload leaves threads that a fork handler stops, as OpenBLAS does, all of its fork handlers in C have run once.
- A program's changes to Python objects are detected down to two levels below a module's globals. A preloaded module is assumed to depend
  on a change if its code contains the changed name. Changes are not detected inside C code, closures, the standard library's objects, or a
  table with "cache" or "memo" in its name. For a module that an extension needs, only a replaced value is detected, not an added or private one.
- Some forks read _/proc/self/pagemap_ as they exit. They do so earlier if the program installs a system call filter. A filter that is
  installed from inline assembly or through cffi is not noticed, and can kill the program at its exit.
- Forks of one zygote share an address layout and the seeds of hash tables.
- A library may search the environment without *getenv*(3): through a constructor's third parameter, through another library, or
  in a library that can also execute programs. Such a search is not detected if it compares only the beginnings of names.
  It is not detected at all once LLVM's or Intel's OpenMP library, or Mozilla's NSS, is loaded.
- Python 3.9 to 3.15 can be forked, except free-threading builds. The tests compare forks with direct runs on 3.11 and 3.13, and
  briefly on 3.9 and 3.15.
  A subinterpreter does not get the script's folder on its path.
- A Python program's exit skips the slow C++ destructors, and the freeing of numerous extension objects, that had no effect when the zygote
  tried them, unless the program has changed those objects. A change far inside a large structure is not seen.
- At exit, the objects of preloaded Python modules may be finalized in another order than in a direct run. So may one that the
  interpreter would have leaked. They are hidden from *gc*, and setting PYTHONINSPECT gives no prompt.
- A fork cannot create a seccomp listener, unless its zygote is shared. The call fails with EBUSY.
- On a local file system, a change that is made through a shared mapping is not noticed. A user or group that the preload looked up by name or number is looked up
  again for each launch. A list of accounts, as from *getgrouplist*(3), is not, so a directory service can change it unnoticed.

## Where tracing is forbidden

The observer uses *ptrace*(2). A container's filter, a debugger, or a kernel.yama.ptrace_scope of 2 or 3 can forbid
that. Every launch is then executed, in its sandbox, and *zygotectl doctor* and *--explain* say why.

A unit with SystemCallFilter=@system-service forbids it too, and needs SystemCallFilter=ptrace as well for a session to fork.
So does the default sandbox: if *zygotectl run-session* is itself launched by *zygote-run*, pass
*-p SyscallPolicy=debug*, which requires root or polkit authorization.

# EXAMPLES

```
zygote-run python3 -c 'import pandas; print(pandas.__version__)'
zygote-run -p MemoryMax=500M -p PrivateNetwork=yes ffprobe upload.mp4
zygote-run --explain --mode=fork --dry-run ./report.py
```

# SEE ALSO

*zygotectl*(1), *zygote_spawn*(3), *zygote.zygote*(5), *zygote.sandbox*(5), *zygote*(7), *zygoted*(8)
