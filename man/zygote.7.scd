zygote(7)

# NAME

zygote - start programs quickly and confined, from preloaded processes

# DESCRIPTION

Many programs spend most of a short run on loading libraries or importing modules. zygote does that work once, keeps the
loaded process waiting, and forks it each time the program is needed. The program is not modified, and its output, files
and exit status are those of a direct run. Every launch gets a cgroup of its own and a system call filter, and has no
capabilities.

```
sudo zygotectl learn -- pygmentize -f html notes.py
zygote-run pygmentize -f html notes.py
```

The first command runs the program once and records what it loads. The second runs it through the service. The first such
launch is no faster than a direct run, since the preloading begins only then. Later ones are forked.

The service also contains an activity manager for kiosks and appliances. It gives each installed app a user and a sandbox,
decides which app is in front, and freezes or ends those that are not in use.

# PARTS

*zygoted*(8)
	The service. There is one system instance for root and the members of the group zygote. Each user can also have an
	instance of their own.

*zygote-run*(1), *zygote_spawn*(3)
	Launch a program, from a shell or from code.

*zygotectl*(1)
	Shows and controls the service, and writes configuration files.

*zygote-kiosk*(8)
	Shows apps on a screen.

*libzygote*(3)
	The library for apps that want lifecycle callbacks, in C and Python.

# TERMS

## Launching

*launch*
	One run of a program through the service. A *direct run* is one without it.

*zygote*
	A process that has loaded a program's libraries or modules, and then does nothing but fork.

*definition*
	A file, _NAME_.zygote, that says which program a zygote is for and what it loads. See *zygote.zygote*(5).

*preload*
	The loading that a zygote does, or the libraries and modules that it loads.

*profile*
	The settings that a zygote was started with: the user, the sandbox, the start-up variables, and anything else that its preload
	turned out to depend on. A launch is forked only from a zygote whose profile fits it. One definition can therefore
	have several zygotes.

*observer*
	The process that traces a preload, to find what it depends on and whether it is safe to fork afterwards.

*twin*
	A second load of a zygote, with another time, process id and random numbers. The observer compares the two to see what the load has kept.

*warden*
	A small process beside each zygote. It does what the zygote's own sandbox forbids, such as starting the observer.

*stale*, *retired*
	A zygote is stale when a file that it loaded has changed. It is then retired: it forks no more, and ends with the last
	of its programs. A new one replaces it.

*spare*
	A fork that is made ahead of time and waits for a launch.

*plan*
	The instructions that the service sends to a spare: the command, ids, limits and sandbox. The spare carries them out
	and then becomes the program.

*forked*, *executed*
	A launch is forked if it comes from a zygote, and executed if it is loaded from scratch with *execve*(2). Both are
	confined in the same way. Lists and logs show "via spare" or "via fork" for the first, and "via exec" for the second.

*keeper*
	A zygote with nothing preloaded. It starts the other zygotes and all executed launches. It also adopts programs whose
	zygote has ended, which is why they survive a restart of the service.

*sandbox*
	The limits and isolation of a launch. See *zygote.sandbox*(5) and *zygote.seccomp*(5).

*shim*
	A small script with a program's name that runs the program through *zygote-run*(1).

## Apps

*app*, *manifest*
	An app is a program that the activity manager runs. Its manifest, _ID_.app, describes it. See *zygote.app*(5).

*component*
	A part of an app that can be started: an *activity* is a screen, a *service* works in the background, a *receiver*
	handles broadcasts, and a *provider* serves data.

*intent*
	The request that starts a component: an action, data and named extras, all optional.

*task*
	A stack of activities. The top activity of the task in front is *resumed*, which means that the user sees it.

*home*
	The activity that is shown when there is no other.

*rank*
	How important an app's process is at the moment. A *cached* process has the lowest rank, and is frozen or ended first.
	See *zygote-activity*(7).

# FILES

_/etc/zygote_
	Definitions, manifests, system call policies and *zygoted.conf*(5).

_/usr/share/doc/zygote_
	A guide by task, a kiosk walk-through, and pages on security, performance and the architecture.

# SEE ALSO

*zygote-run*(1), *zygotectl*(1), *org.zygote.ActivityManager1*(5), *zygote-wire*(7), *zygoted*(8)
