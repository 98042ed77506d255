zygotectl(1)

# NAME

zygotectl - inspect and control zygoted and its apps

# SYNOPSIS

*zygotectl* [*--user*] [*--json*] [_VERB_ [_OPTIONS_] [_ARG_...]]

*zygotectl run-session* [*--config-dir=*_DIR_] -- _COMMAND_...

# DESCRIPTION

*zygotectl* talks to *zygoted*(8) on the system bus. With *--user*, or if *ZYGOTE_RUNTIME_DIR* names a standalone
instance, it uses the session bus. Inside *run-session* it talks to that session's instance, without a bus. A user
other than root sees only their own programs and zygotes, and needs polkit authorization for what concerns apps.

Tables are cut to fit the terminal, and have colour unless *NO_COLOR* is set. Control characters show as \\xNN.

*--user*
	Use the per-user instance.

*--json*
	Print one line of JSON in place of text. Times are in microseconds and sizes in bytes. Objects may gain keys.

*-h*, *--help*, *--version*
	Show the verbs and options, or the version.

# PROGRAMS

*status*
	Sum up the service, with whatever is wrong in its files or zygotes. This is the default.

*ps*
	List running programs. One that has ended is listed as left-running for as long as a process that it started
	lives on; see *KillMode=* in *zygote.sandbox*(5).

*zygotes*
	List each zygote, and each definition that has none. FORKS counts the zygote's launches. FORKED is the share of
	the definition's launches that were forked, of those that could choose. SAVED is the memory that its running
	children share, and would each have for themselves if started directly.

*top* [*--iterations=*_N_]
	Show zygotes and programs anew each second, the busiest first. Without a terminal it shows one view.

*history* [_APP_]
	List how processes have ended, the latest first.

*logs* [*--follow*] [*--lines=*_N_] [_NAME_]
	Show the journal of the service, or of one app, program or zygote.

*monitor*
	Print the service's signals as they come.

*stop* _APP_|_PID_
	Kill an app or a launched program, with all that it started.

*learn* [*--name=*_NAME_] [*--config-dir=*_DIR_] [*--force*] [*--verify*] -- _COMMAND_...
	Run _COMMAND_ once, directly and unconfined, and write a definition that preloads what it loaded. The file is
	named after the command or script, and goes into the instance's first configuration folder. A shim counts as
	the program that it runs. A command that is stopped with Ctrl-C is learnt as far as it ran.

	Learning the same program again adds to its definition, and keeps the lines that you have added below.
	*--force* starts afresh, and also replaces a definition that *learn* did not write. It is required if another
	definition has a [Sandbox] for the command, since the new one would take its place.

	A Python module is left out, with all that import it, if a zygote refuses it (see *zygote-run*(1)); if it is the
	program's own; or if it has seen what the program did before, such as a patch or an import hook. A variable that
	the program sets first is put into *Preload=*, if its value is a small number or stands in the code.

	Two more files may be written. _NAME_.cache lists the code and the regular expressions of what is left out; see
	*Cache=* in *zygote.zygote*(5). All users can read it, so patterns that contain an argument or a variable's value
	are not put there. _NAME_+shared.zygote is a parent with all modules but those that look at the working directory
	or the whole environment, so that a further directory loads only those.

	If the command leaves a daemon running, the definition gets *KillMode=process*.

	Nothing is written if the zygote does not load, if it would gain nothing, or if the command is a script in
	another language than Python.

	*learn* ends with the time before and after, and with what was left out of each package, its cost and the cause.
	The times are estimates, and observing makes the first too high. With *--verify* the command runs a second time,
	forked. Its time is then measured, and the first difference in stdout, in stderr and in the status is reported.
	The output of the first run shows when it ends.

*shim* [*--dir=*_DIR_] [*--remove*] _NAME_
	Put a command called _NAME_ into _/usr/local/bin_, or for a user into _~/.local/bin_. It runs the program of that
	name on PATH through *zygote-run --fallback*, so daemons that the program starts live on. If zygote is removed,
	the shim runs its program directly. _NAME_ may be an absolute path. A file that is no shim is never replaced or
	removed.

*run-session* [*--config-dir=*_DIR_] -- _COMMAND_...
	Run _COMMAND_ beside a private instance. Use it in a container, a CI job or a unit with namespaces of its own, and
	for a tool such as *make*(1) that starts many programs. It needs no root, bus, systemd or writable cgroup tree.

	_COMMAND_ itself runs directly and unconfined. It gets *ZYGOTE_RUNTIME_DIR*, and a shim for each defined program
	first on its PATH. A program that is run by its full path is not forked unless *zygote-run* is put before it.
	Definitions come from _/etc/zygote_ and, for a user, _~/.config/zygote_; _DIR_ replaces both. *learn* works inside
	a session, and adds its shim at once.

	All programs stay in the caller's namespaces and cgroup, so the caller's limits hold for them together, and a
	launch with limits of its own is refused. Signals and *sd_notify*(3) messages are passed on. When _COMMAND_ ends,
	programs that still run get 5 seconds, and are then killed and named on stderr. The session's folder is made in
	*TMPDIR*, *XDG_RUNTIME_DIR* or _/tmp_, and is removed at the end.

	```
	zygotectl run-session --config-dir=ci/zygote -- make -j8
	```

# APPS

An _EXTRA_ is _name_=_value_, with a small letter first. See *zygote-activity*(7).

*apps*
	List installed apps, each with its most recently used process.

*tasks*
	List tasks and their activities, from the front.

*start* [*--action=*_ACTION_] [*--data=*_TEXT_] [*--wait*] [*--wrap=*_COMMAND_] _APP_[/_NAME_] [_EXTRA_...]
	Start an activity, and return when it is resumed. *--wait* tells whether that was cold, warm or hot, and how long
	it took. With "" for the app, the action chooses. *--wrap* starts the process, which must not be
	running yet, under a command such as 'strace -f'; see *zygote-wire*(7).

*service* start|stop [*--action=*_ACTION_] [*--data=*_TEXT_] [*--wait*] _APP_[/_NAME_] [_EXTRA_...]
	Start or stop a service.

*broadcast* [*--data=*_TEXT_] [*--app=*_APP_] [*--ordered*] _ACTION_ [_EXTRA_...]
	Send a broadcast, and tell how many received it.

*backup* [*--force*] _APP_ _FILE_
	Save an app's data. _FILE_ appears only when it is whole. "-" is stdout.

*restore* _APP_ _FILE_
	Replace an app's data. "-" is stdin.

# CONFIGURATION

*wire* _ARG_...
	Send one request of *zygote-wire*(7), without descriptors, and print the reply: a text, a number, or a
	pid with "wrapped" after it if a wrapper is in use. All that follows the verb is the request.

*reload*
	Have the service read its files again, and show what is wrong with them.

*check* [*--config-dir=*_DIR_] [_FILE_...]
	Check definitions, manifests, policies and _zygoted.conf_ without the service: those named, each with its
	drop-ins, or else all.

*doctor*
	Say what this machine lacks, what that costs, and how to mend it.

# EXIT STATUS

0 on success, 2 for a wrong command line, and 1 for any other failure. *reload* and *check* fail if a file has a
problem, and *doctor* if nothing could be launched. *run-session* ends as its command does, or with the statuses 125 to
127 of *zygote-run*(1).

# SEE ALSO

*zygote-run*(1), *zygote.zygote*(5), *zygote.app*(5), *zygoted*(8)
