zygote.app(5)

# NAME

zygote.app - manifest of an app

# SYNOPSIS

_ID_.app, _ID_.app.d/\*.conf

# DESCRIPTION

A manifest tells the activity manager how to run an app and which components it has. See *zygote-activity*(7)
for what it does with them.

```
[App]
Exec=/usr/bin/python3 /usr/lib/notes/main.py
Type=attach

[Sandbox]
MemoryMax=200M

[Activity Main]
Exported=yes

[Service Sync]
Process=:sync

[Receiver OnBoot]
Actions=org.zygote.BOOT_COMPLETED

[Provider Store]
```

Manifests are found and read as *zygote.zygote*(5) describes, and are picked up when they change. For root's
zygoted, nobody but root may be able to change them. A change of meaning stops the app's processes and empties
its tasks. A bad edit is logged, and leaves the last good manifest in force.

The _ID_, and the names of components, actions and permissions, begin with a letter and go on with letters,
digits, ".", "\_" and "-", up to 128 in all.

# APP OPTIONS

These go in the section [App].

*Exec=*
	The absolute path of the program, and its arguments. No shell is involved. Required.

	_/PATH/NAME.so_:_SYMBOL_ in place of the program calls *int* _SYMBOL_*(int argc, char \*\*argv)* in
	that library. All such apps can fork from one zygote with *Runtime=library*.

*Type=*
	*exec*, the default, is any program: it counts as resumed once it runs. *notify* is one that sends
	READY=1 with *sd_notify*(3). Both have one activity, Main, which is single-task, and whose intent
	cannot carry data or extras. To finish it is to send the program SIGTERM.

	*attach* is a program that uses *libzygote*(3), and may have any components. The process that zygoted
	started must be the one that attaches, so a start script has to end in *exec*.

*Environment=*
	Assignments of the form _NAME_=_VALUE_, laid over PATH, LANG, USER, LOGNAME, SHELL, HOME and
	ZYGOTE_APP, which holds the ID.

*Permissions=*
	The permissions that the app holds.

*Persistent=*
	With yes, the main process is started with zygoted, has the highest rank, and is restarted whenever it
	ends, except after ForceStop.

*Debuggable=*
	With yes, whoever may start the app's activities may do so under a wrapper, and so run any command as
	the app. Otherwise that takes root.

*IsolatedPreload=*
	Gives the app's isolated processes a child zygote of their own, which loads these on top of the app's
	zygote, as *Preload=* does, and forks only for the isolated uids. It is privileged, so the variables that
	it needs must be in the definition's *Environment=*; see USERS in *zygote.zygote*(5).

*BackupAgent=*
	With yes, the app writes and reads its own backups. Otherwise its data folder is archived.

*Zygote=*
	The definition to fork from. By default it is found from the program.

*Mode=*
	*auto*, *fork* or *exec*, as for *zygote-run*(1). With the default, *auto*, a start that finds no
	zygote ready goes by exec.

# SANDBOX OPTIONS

The keys of [Sandbox] are those of *zygote.sandbox*(5), and stand in place of those in the zygote's
definition. *CPUWeight=* scales the weight of the process's rank, with 100 for no change.

# COMPONENT OPTIONS

These go in the sections [Activity _NAME_], [Service _NAME_], [Receiver _NAME_] and [Provider _NAME_]. An app
has at most 256 components, and no two share a name.

*Process=*
	A colon and a name. Components with the same name share a process; those with none share the main one.
	Each process runs *Exec=*.

*Isolated=*
	With yes, each instance gets a process of its own, which ends with it. That has a fresh uid, no
	groups, capabilities or data folder, and can reach no component.

*Exported=*
	With yes, other apps may use the component. The default is no. Callers on the bus are authorized for
	all components or for none.

*Permission=*
	Another app must also hold this permission.

*Actions=*
	The actions that the component takes. A receiver must have some. The activity that takes
	org.zygote.HOME is home.

*Priority=*
	From -1000 to 1000; the default is 0. Of the components that take an action, the highest gets the
	intent, or gets an ordered broadcast first.

*LaunchMode=*
	For an activity. *standard*, the default, makes a new instance for each start. *single-top* gives the
	intent to an instance that is already on top of the task. *single-task* keeps one instance, in the
	app's own task, and finishes what lies above it.

*Sticky=*
	For a service. With yes, one that is started is restarted when its process ends.

*Perceptible=*
	For a service. With yes, its process has the rank perceptible while it is started, as suits playing
	music.

# USERS AND DATA

Each app gets a uid and gid of its own, from *FirstUID=* in *zygoted.conf*(5) on. Its name is app-_ID_, which
*nss-systemd*(8) resolves. The uid is kept when the app is removed, and is never given to another. The
sandbox key *User=* overrides it. Under a user's own zygoted, apps run as that user.

The data folder, _/var/lib/zygote/apps/ID_, is the app's home and working directory. It is writable whatever
the sandbox, and no other app can see it. zygoted never removes it. If it holds files of another uid than the
app's, the app is not started until the administrator has handed it over.

# UPDATES

While a file _ID_.app.updating lies in one of the folders, the app is stopped and cannot be started. An
installer makes it before it touches the app's files, and removes it afterwards. The temporary files that dpkg
and rpm keep beside a manifest while they replace it count in the same way.

# FILES

_/var/lib/zygote/uids_, _/var/lib/zygote/uids.copy_
	The uids that have been given out. A damaged one is renamed, and made again from the other and from
	the owners of the data folders.

_/run/userdb/app-ID.user_
	The user record.

# SEE ALSO

*libzygote*(3), *zygote.sandbox*(5), *zygote.zygote*(5), *zygoted.conf*(5), *zygote-activity*(7)
