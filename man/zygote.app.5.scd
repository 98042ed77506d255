zygote.app(5)

# NAME

zygote.app - manifest of an app

# SYNOPSIS

_ID_.app, _ID_.app.d/\*.conf, app.d/\*.conf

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

Manifests are found and read as *zygote.zygote*(5) describes, and are reloaded when they change. For the system instance, only
root may have write access to them. An edit that changes a setting stops the app's processes and empties its tasks. If an edit
has an error, that is logged, and the last valid manifest stays in effect.

The drop-ins in _app.d_ hold defaults for all apps. They are read before the manifest, so the manifest overrides them.
*zygotectl import* writes a manifest from a program's desktop entry.

The _ID_, and the names of components, actions and permissions, consist of at most 128 letters, digits,
".", "\_" and "-", and begin with a letter.

# APP OPTIONS

These go in the section [App].

*Exec=*
	The absolute path of the program, and its arguments. No shell is involved. Required.

	_/PATH/NAME.so_:_SYMBOL_ in place of the program calls *int* _SYMBOL_*(int argc, char \*\*argv)* in
	that library. All such apps can fork from one zygote with *Runtime=library*.

*Type=*
	*exec*, the default, is an unmodified program, which counts as resumed as soon as it runs. *notify* is a program that
	counts as resumed when it sends READY=1 with *sd_notify*(3). Both have a single activity, Main. It is single-task, and its
	intent cannot carry data or extras. When it is finished, the program gets SIGTERM.

	*attach* is a program that uses *libzygote*(3), and may have any components. The process that zygoted
	started must be the one that attaches, so a start script has to end in *exec*.

*Environment=*
	Assignments of the form _NAME_=_VALUE_. They override the variables that zygoted sets: PATH, LANG, USER, LOGNAME, SHELL, HOME,
	XDG_RUNTIME_DIR, those described under ACCESS OPTIONS, and ZYGOTE_APP, which holds the ID.

*WorkingDirectory=*
	An absolute path. The default is the app's data folder.

*Title=*, *Icon=*
	A name for people, and the name or path of an icon. zygoted only passes them on to those who list apps.
	A title is taken as it is written, in any script and with any punctuation. It needs straight quotes around it only if a word
	begins with "#" or ";".

*Permissions=*
	The permissions that the app holds.

*Persistent=*
	With yes, the main process is started with zygoted, has the highest rank, and is restarted whenever it
	ends, except after ForceStop.

*Debuggable=*
	With yes, whoever may start the app's activities may do so under a wrapper, and so run any command as
	the app. Otherwise that requires root.

*IsolatedPreload=*
	A list, as for *Preload=*. The app's isolated processes get a child zygote that loads these on top of the app's zygote, and
	that forks only for the isolated uids. It is privileged, so the variables that
	it needs must be in the definition's *Environment=*; see USERS in *zygote.zygote*(5).

*BackupAgent=*
	With yes, the app writes and reads its own backups. Otherwise its data folder is archived.

*Zygote=*
	The definition to fork from. By default, the one that matches the program is used. For apps in Python, the definitions
	*gtk3*, *pyqt5* and *pyqt6* preload those toolkits. With *gtk3*, a program that names no version of GTK gets version 3.

*Mode=*
	*auto*, *fork* or *exec*, as for *zygote-run*(1). With the default, *auto*, the app is executed if no zygote
	is ready.

# ACCESS OPTIONS

These booleans also go in the section [App]. The default is no. They do not apply to isolated processes, and do not undo a sandbox
key that hides a socket or a device. A group that the machine lacks is skipped.

*Display=*
	The app can open windows. It gets WAYLAND_DISPLAY, XDG_SESSION_TYPE=wayland and the group zygote-display. It is started only while a
	compositor serves *DisplaySocket=* of *zygoted.conf*(5), and is ended when the compositor ends. See SECURITY in *zygote-kiosk*(8).

*GPU=*
	The app gets the group render, which can use the GPU but not the screen or cameras.

*Sound=*
	The app gets the groups audio, pipewire and pulse-access, for the sound devices or a system-wide sound server. That includes
	microphones. In a user's own instance, PIPEWIRE_RUNTIME_DIR and PULSE_SERVER point to that user's server.

*SessionBus=*
	Each of the app's processes gets a session bus of its own, named in DBUS_SESSION_BUS_ADDRESS. *dbus-daemon*(1), and the services
	that it activates, run inside the process's sandbox and cgroup. The app's user must have a name, which requires
	*nss-systemd*(8) or *User=*.

# SANDBOX OPTIONS

The keys of [Sandbox] are those of *zygote.sandbox*(5), and replace the [Sandbox] of the zygote's
definition. *CPUWeight=* scales the weight of the process's rank, with 100 for no change.

# COMPONENT OPTIONS

These go in the sections [Activity _NAME_], [Service _NAME_], [Receiver _NAME_] and [Provider _NAME_]. An app
has at most 256 components, and no two share a name.

*Process=*
	A colon and a name. Components with the same name share a process; those with none share the main one.
	Each process runs *Exec=*.

*Isolated=*
	With yes, each instance gets a process of its own, which ends with it. That process has a fresh uid. It has no
	groups, capabilities or data folder, and cannot use other components.

*Exported=*
	With yes, other apps may use the component. The default is no. Callers on the bus are authorized for
	all components or for none.

*Permission=*
	Another app must also hold this permission.

*Actions=*
	The actions that the component handles. A receiver must have at least one. The activity that handles org.zygote.HOME is home.

*Priority=*
	From -1000 to 1000; the default is 0. If several components handle an action, the one with the highest priority
	gets the intent, or is the first to get an ordered broadcast.

*LaunchMode=*
	For an activity. *standard*, the default, makes a new instance for each start. *single-top* gives the
	intent to an instance that is already on top of the task. *single-task* keeps one instance, in the
	app's own task, and finishes the activities above it.

*Sticky=*
	For a service. With yes, one that is started is restarted when its process ends.

*Perceptible=*
	For a service. With yes, its process has the rank perceptible while it is started, for example to play
	music.

# USERS AND DATA

Each app gets a uid and gid of its own, starting at *FirstUID=* of *zygoted.conf*(5). Its name is app-_ID_, which
*nss-systemd*(8) resolves. The uid is kept when the app is removed, and is never given to another. The
sandbox key *User=* overrides it. Under a user's own zygoted, apps run as that user.

The data folder, _/var/lib/zygote/apps/ID_, is the app's home and working directory. It is writable whatever
the sandbox, and no other app can see it. zygoted never removes it. If it is not empty and belongs to another uid, the app
is not started until the administrator has changed its owner.

XDG_RUNTIME_DIR is an empty tmpfs. Each of the app's processes has its own, which it shares only with the processes that it starts.
Its contents count as the process's memory, and are removed when it ends.

# UPDATES

While a file _ID_.app.updating exists in one of the configuration folders, the app is stopped and cannot be started. An installer creates it before it touches the app's files, and removes it afterwards. The temporary files that dpkg
and rpm keep beside a manifest while they replace it count in the same way.

# FILES

_/var/lib/zygote/uids_, _/var/lib/zygote/uids.copy_
	The uids that have been given out. If one of these files is damaged, it is renamed, and is rebuilt from the
	other file and from the owners of the data folders.

_/run/userdb/app-ID.user_
	The user record.

# SEE ALSO

*libzygote*(3), *zygote.sandbox*(5), *zygote.zygote*(5), *zygoted.conf*(5), *zygote*(7), *zygote-activity*(7)
