org.zygote.ActivityManager1(5)

# NAME

org.zygote.ActivityManager1 - the D-Bus interface of zygoted

# DESCRIPTION

*zygoted*(8) owns this bus name, and implements the interface of the same name at _/org/zygote/ActivityManager1_. This page describes
the members for launching programs; *zygote-activity*(7) describes those for apps. Later versions may add keys to any dictionary. In texts, bytes
that are not UTF-8 are written as \\xNN. Texts can come from any user and can hold control characters, so escape them before you print them.

```
busctl call org.zygote.ActivityManager1 /org/zygote/ActivityManager1 \\
    org.zygote.ActivityManager1 Spawn 'asa{sv}' 1 /bin/true 1 MemoryMax s 50M
```

# METHODS

*Spawn*(as argv, a{sv} options) -> a{sv} result
	Launches a program as *zygote-run --detach* does, and replies once it runs. It requires root, the group zygote,
	or polkit authorization for org.zygote.launch. The environment has PATH, LANG, HOME, USER, LOGNAME and SHELL.
	An elevated launch ignores *Name* and most of *Environment*; see *zygote.sandbox*(5).

	The options are *Mode*, *Zygote*, *Name*, *WorkingDirectory* (s; the default is /), *Environment* (as), and
	*StandardInput*, *StandardOutput*, *StandardError* (h). Any other option is a key of *zygote.sandbox*(5): a string as in
	a file, or a boolean, an integer or a list of words.

	A call has at most 256 options and 7 MiB. *Name* has 1 to 255 bytes, and a PATH that has to be searched has at most 8192.

	The result has *Pid* (u), *Via* (s: spare, fork or exec), *TotalUSec* (t), *Path* (o), and either *Zygote* or the
	*Reason* (s) why it was executed.

*ListProcesses*() -> aa{sv} processes
	The caller's running programs, or all of them for root. Each has its *Path* and the properties under PROCESSES.

*ListZygotes*() -> aa{sv} zygotes
	The caller's zygotes, or all of them for root, and the definitions that have none. Each has *Name*, *Runtime*,
	*Executable*, *Path*, *Parent*, *Error* and *State* (s: inactive, bad, starting, ready, retired or failed); *Uid*,
	*Pid*, *Spares*, *Children* (u); and *Forked* (t). *Uid* is the user that the zygote runs as. The *Error* of a ready zygote
	says which launches it cannot serve.

	The following keys count the launches of the whole definition: the caller's, or all of them for root. *TotalForked* (t) were forked. *Missed*
	(t) were executed, without *Mode* having asked for that. *RanDirectly* (t) were refused, and fell back to a direct run. *MissReason* (s) is
	the commonest cause of the last two. *SavedUSec* (t) is TIME in *zygotectl*(1).

*StopZygotes*(s definition)++
*RestartZygotes*(s definition)
	Retire the zygotes of a definition, for all users. The second also starts a replacement for each. Both require root, or polkit
	authorization for org.zygote.manage-processes.

*Reload*()
	Reads the files again and forgets failed zygotes. It requires root, or polkit authorization for
	org.zygote.reload. A bad file does not fail the call: see *Problems*.

# PROPERTIES

*Version* (s)
	zygoted's version.

*ConfigDirectories* (as)
	The search path for configuration, most important first.

*Problems* (as)
	The current errors in the files, each with file and line. If not every user may read a file, only root
	is told the details.

# SIGNALS

*ProcessStarted*(a{sv} process)++
*ProcessChanged*(a{sv} process)++
*ProcessExited*(a{sv} process)
	Anyone can see these. They have *Path*, *Pid*, *Uid*, *Name*, *Via*, *App* and *State*. The last adds *ExitStatus*
	or *Signal* (i), and *Reason* (s): exited, signaled, killed, out-of-memory, out-of-time or lost.

# PROCESSES

Each running program has an object with the interface org.zygote.Process1. Only its user and root can read it.

*Pid*, *Uid* (u); *Name*, *Via*, *App*, *Zygote*, *ControlGroup* (s)
	Identify the program, and how it was launched.

*State* (s)
	running, frozen, or left-running once the program itself has ended and only processes that it started remain.
	*ListProcesses* then names those in *LeftRunning* (s).

*StartUSec*, *CpuUSec*, *MemoryPeak* (t)
	Its start time by CLOCK_MONOTONIC, and what its cgroup has used. That includes its time as a spare.

*Kill*(i signal)
	Sends the signal. SIGKILL kills the whole cgroup. For another user's program it requires root, or polkit
	authorization for org.zygote.manage-processes.

_/org/freedesktop/LogControl1_ has the interface of *org.freedesktop.LogControl1*(5).

# POLKIT

A rule can read these details with action.lookup(). Long values are cut.

org.zygote.launch, org.zygote.launch-as-other-user, org.zygote.loosen-sandbox
	*program* is the file to be run, or the wrapper if there is one, *command_line* the whole command, and *properties* the sandbox keys of the request.
	*user* and *uid* say whom it would run as, and *reason* why polkit is asked. For a start of an app on the wire
	socket there is *app*.

	An elevated launch (see *zygote.sandbox*(5)) also has *directory*, its working directory, and *groups*, the names of its groups
	with the primary one first. A rule that allows one command should check these too. If the request chooses a definition, *properties* ends
	in Zygote=_NAME_.

The other actions
	*method*, and *target*: the app, component or process that the call names.

By default, an authorization to launch as another user, to loosen a sandbox or to reach an app's data is valid for one call.
At most 4 checks for each user are sent to polkit at a time; further ones wait.

# ERRORS

Besides D-Bus's own AccessDenied, InvalidArgs, LimitsExceeded, NoMemory and NotSupported, there are the errors below. Their names begin
with "org.zygote.ActivityManager1.Error.". LimitsExceeded means that a quota of *zygoted.conf*(5) is used up, that a call has more than 16 descriptors, or that
calls come faster than the bus can say who sent them.

*CommandNotFound*, *CannotExecute*
	As the exit statuses 127 and 126 of *zygote-run*(1).

*CannotFork*
	The mode is fork, and no zygote can serve.

*Confined*
	The caller is confined, and a launch would let it escape.

*NoSuchProcess*, *TimedOut*, *Failed*
	The message has the cause.

# SEE ALSO

*busctl*(1), *zygotectl*(1), *zygote-activity*(7), *zygoted*(8)
