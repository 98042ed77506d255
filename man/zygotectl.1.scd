zygotectl(1)

# NAME

zygotectl - inspect and control zygoted and its apps

# SYNOPSIS

*zygotectl* [_OPTIONS_] [_VERB_ [_ARG_...]]

# DESCRIPTION

*zygotectl* shows and controls *zygoted*(8). See *zygote*(7) for the terms.

It chooses the same instance as *zygote-run*(1): the one that *ZYGOTE_RUNTIME_DIR* names, if that is set; otherwise the system
instance, if the caller may launch through it; otherwise the caller's own, if there is one. A standalone instance is reached
on the session bus, and that of *run-session* without a bus.

Users other than root see only their own programs, zygotes, history and logs. They need polkit authorization for apps, and to
stop or restart zygotes.

A _NAME_ is that of an app or a definition. If both have the same name, it means the app; add ".zygote" for the definition.

# OPTIONS

*--user*, *--system*
	Use the caller's own instance, or the system's.

*--json*
	Print one line of JSON instead of text. Times are in microseconds and sizes in bytes. Later versions may add keys.
	JSON cannot hold bytes that are not UTF-8, so each of those becomes the four characters \\xNN.

*--no-pager*
	Do not use a pager.

*--no-legend*
	Leave out the headings of tables and the notes below them.

*-h*, *--help*, *--version*
	Show the verbs and options, or the version.

# VERBS FOR PROGRAMS AND ZYGOTES

*status* [*-n* _N_] [_NAME_...]
	Without a name, show a summary of the service and any problems with its files or zygotes. This is the default verb.
	With a name, show that app or definition, its processes and its last 10 log entries.

*cat* [*--config-dir=*_DIR_] _NAME_...
	Show the files of an app, a definition, a system call policy or _zygoted.conf_, with their drop-ins, in the order in which
	they are read.

*ps*
	List running programs. A program that has ended is listed as left-running while processes that it started are still
	there; see *KillMode=* in *zygote.sandbox*(5).

*zygotes*
	List each zygote, and each definition that has none. Below the table come any errors, and the commonest reason why a
	definition's launches were not forked.

	LAUNCHES counts the launches that have matched the definition since *zygoted* started, except those with
	*--mode=exec*. It includes those that fell back to a direct run, unless the client could not reach the service.
	FORKED is the share of them that was forked.

	TIME estimates the CPU time that forking has saved: for each fork, the time that its zygote spent in user space on
	loading. It is too high for programs that import only a part of the preload. MEMORY is what the zygote's running
	programs save by sharing pages.

*top* [*--iterations=*_N_]
	Show zygotes and programs, the busiest first, and update the view every second. Without a terminal, show it once.

*history* [_NAME_]
	List how processes have ended, the latest first. _NAME_ is that of an app or a program.

*logs* [*-f*|*--follow*] [*-n*|*--lines=*_N_] [_NAME_]
	Show the journal of the service and its programs, or of one app, program or zygote. _N_ may be "all". A member of the
	group zygote who cannot read the system's journal is shown the entries of their own launches.

	For an app, this includes what it sends to the journal directly, as GLib and *syslog*(3) do. If the app shares its uid, as
	with *User=* or in a user's own instance, such entries are found only for the last 100 launches before the command began.

*monitor*
	Print the service's signals as they arrive.

*stop* _NAME_|_PID_...
	Kill an app or a launched program, with all processes that it started. For a definition, retire its zygotes. Their
	programs keep running, and the next launch starts a new zygote.

*restart* _NAME_...
	Stop an app, and start its first activity. For a definition, replace each of its zygotes, including failed ones. The
	command does not wait for them to load.

*learn* [*--name=*_NAME_] [*--config-dir=*_DIR_] [*--force*] [*--verify*] -- _COMMAND_...
	Run _COMMAND_ once, directly and unconfined, and write a definition that preloads what it loaded. See LEARNING.

*shim* [*--dir=*_DIR_] [*--remove*] _NAME_
	Install a command called _NAME_ that runs the program of that name through *zygote-run --fallback*. It goes into
	_/usr/local/bin_, or for a user into _~/.local/bin_. _NAME_ may be an absolute path.

	Daemons that the program starts keep running. If zygote is uninstalled, the shim runs the program directly. A file that is
	not a shim is never replaced or removed.

*run-session* [*--config-dir=*_DIR_] -- _COMMAND_...
	Run _COMMAND_ with a private instance of the service. See SESSIONS.

# VERBS FOR APPS

An _EXTRA_ is _name_=_value_, where the name begins with a lowercase letter. See *zygote-activity*(7).

*apps*
	List installed apps, each with its most recently used process.

*tasks*
	List tasks and their activities, from front to back.

*start* [*--action=*_ACTION_] [*--data=*_TEXT_] [*--wait*] [*--wrap=*_COMMAND_] _APP_[/_NAME_] [_EXTRA_...]
	Start an activity, and return when it is resumed. If _APP_ is "", the action selects the activity. *--wait* reports
	whether the start was cold, warm or hot, and how long it took. *--wrap* starts the process under a command such as
	'strace -f'; the process must not be running yet. See WRAPPERS in *zygote-wire*(7).

*home* [*--wait*]
	Bring the home activity to the front.

*back* [*--wait*]
	Finish the activity in front, and resume the one below it.

*import* [*--name=*_ID_] [*--config-dir=*_DIR_] [*--force*] _FILE_.desktop...
	Write the manifest for an installed program from its desktop entry. See IMPORTING.

*service* start|stop [*--action=*_ACTION_] [*--data=*_TEXT_] [*--wait*] _APP_[/_NAME_] [_EXTRA_...]
	Start or stop a service.

*broadcast* [*--data=*_TEXT_] [*--app=*_APP_] [*--ordered*] _ACTION_ [_EXTRA_...]
	Send a broadcast, and report how many receivers got it.

*backup* [*--force*] _APP_ _FILE_
	Save an app's data. _FILE_ appears only once it is complete. "-" is stdout.

*restore* _APP_ _FILE_
	Replace an app's data. "-" is stdin.

# OTHER VERBS

*reload*
	Have the service read its files again, and show any errors in them.

*check* [*--config-dir=*_DIR_] [_FILE_...]
	Check definitions, manifests, policies, _zygoted.conf_ and _fork-aware.map_, without using the service. Each file is checked with its
	drop-ins. Every bad line is reported, but only the first in _fork-aware.map_. Without a _FILE_, check all.

*doctor*
	Report which features this machine lacks, what does not work as a result, and how to fix it. This launches _/bin/true_
	through the service, and sets up an *inotify*(7) watch as the calling user.

*wire* _ARG_...
	Send one request of *zygote-wire*(7), without descriptors. All arguments after the verb are the request. The reply is printed as
	a text, a number or a pid, which is followed by "wrapped" if a wrapper is in use.

# LEARNING

*learn* names the definition after the command or script, and writes it into the instance's first configuration folder. A
shim is treated as the program that it runs. If you stop the command with Ctrl-C, what it has loaded so far is used.

Learning the same program again adds to its definition, and keeps lines that you have added at the end. *--force* starts
afresh, and also replaces a definition that *learn* did not write. It is required if another definition has a [Sandbox]
for the command, since the new definition would take its place.

A Python module is left out of the preload, together with all modules that import it, if:

- a zygote refuses it; see WHEN A ZYGOTE FITS in *zygote-run*(1);
- it is part of the program's own code; or
- it depends on something that the program did earlier, such as a patch or an import hook.

If the program sets a variable before an import, the assignment goes into *Preload=*, provided that the value is a small number
or appears in the code. If the command leaves a daemon running, the definition gets *KillMode=process*.

Two more files may be written:

_NAME_.cache
	Lists the code and the regular expressions of the modules that were left out; see *Cache=* in *zygote.zygote*(5). All users
	can read this file, so it omits patterns that contain an argument or the value of a variable.

_NAME_+shared.zygote
	A parent definition with the modules that depend on neither the working directory nor the whole environment. A launch from
	another directory then loads only the remaining modules.

Nothing is written if the zygote fails to load, if forking would gain nothing, or if the command is a script in a language other
than Python.

At the end, *learn* prints the time before and after, and for each package what was left out, its cost and the cause. The times are
estimates, and the first is too high because of the tracing. With *--verify*, the command runs a second time, forked. Its time is
then measured, and the first difference in stdout, in stderr and in the status is reported. The output of the first run is held
back until that run ends.

# SESSIONS

Use *run-session* in a container, in a CI job, in a unit that has namespaces of its own, or for a tool such as *make*(1) that starts
many programs. It needs no root, bus, systemd or writable cgroup tree.

```
zygotectl run-session --config-dir=ci/zygote -- make -j8
```

_COMMAND_ itself runs directly and unconfined. It gets *ZYGOTE_RUNTIME_DIR*, and its PATH begins with a shim for each program that
has a definition. A program that is run by its full path bypasses the shim; put *zygote-run* before it. Definitions come from
_/etc/zygote_ and, for a user, _~/.config/zygote_. _DIR_ replaces both. *learn* works inside a session, and adds its shim at once.

All programs stay in the caller's namespaces and cgroup. The caller's limits therefore apply to all of them together, and a launch
that asks for limits of its own is refused. Signals and *sd_notify*(3) messages are passed on. When _COMMAND_ ends, programs that are
still running get 5 seconds, and are then killed and named on stderr. The session's folder is created in *TMPDIR*,
*XDG_RUNTIME_DIR* or _/tmp_, and is removed at the end.

# IMPORTING

*import* follows freedesktop.org's Desktop Entry Specification. The app's ID is the file's name without ".desktop". Characters that an ID
cannot have become "\_", and "app-" is put before a name that does not begin with a letter. *--force* replaces an existing manifest.

Exec= is split and its field codes are expanded, as for a start without files. Name= and Icon= become *Title=* and *Icon=*, in the language
of the caller's locale. Path= becomes *WorkingDirectory=*. A program with Terminal=true is run in *foot*(1), or else in
x-terminal-emulator.

The app is exported and gets *Display=yes*. It gets *SessionBus=yes* if *dbus-daemon*(1) is installed. Games, video programs and web
browsers also get *GPU=yes* and *Sound=yes*, 3D programs the first, and audio programs the second.

An entry is refused if it is not an application, is marked as hidden, or names a program that is not installed.

# ENVIRONMENT

*SYSTEMD_PAGER*, *PAGER*, *SYSTEMD_LESS*, *SYSTEMD_PAGERSECURE*
	Choose the pager and its options, as for *systemctl*(1). An empty value or "cat" turns it off. Under sudo, only *less*(1) is used,
	in its secure mode.

*NO_COLOR*
	If it is set, tables have no colour. At a terminal, tables are cut to fit. Control characters are shown as \\xNN.

*ZYGOTE_RUNTIME_DIR*
	The folder of a standalone instance.

# EXIT STATUS

0 on success, 2 for a wrong command line, and 1 for any other failure. *reload* and *check* fail if a file has an error. *doctor* fails if
no program could be launched. *run-session* exits as its command does, or with the statuses 125 to 127 of *zygote-run*(1).

# SEE ALSO

*zygote-run*(1), *zygote.app*(5), *zygote.zygote*(5), *zygote*(7), *zygoted*(8)
