zygoted(8)

# NAME

zygoted - fork confined programs from preloaded processes, and manage apps

# SYNOPSIS

*zygoted* [*--user*] [*--config-dir=*_DIR_] [*--log-level=*_LEVEL_]

*zygoted* *--standalone=*_DIR_ [*--config-dir=*_DIR_] [*--cgroup=*_PATH_] [*--session*] [*--log-level=*_LEVEL_]

# DESCRIPTION

*zygoted* takes launches from *zygote-run*(1), *zygote_spawn*(3), the bus (*org.zygote.ActivityManager1*(5)) and
Android's protocol (*zygote-wire*(7)). It keeps the zygotes that *zygote.zygote*(5) files define, and is the activity
manager of *zygote-activity*(7). It notices changed files by itself.

Under systemd it is started by the first connection to _zygote.socket_. While that unit is enabled, a call on the bus
starts it too. *systemctl disable --now zygote.socket* turns off both. Root and the members of the group zygote may launch.

Zygotes and programs live in _zygote-apps.service_. So restarting, upgrading or killing _zygote.service_ leaves them
running, attached clients still get their status, and time limits still hold. Stopping _zygote-apps.service_ ends them
all. Frozen apps are thawed first, so that they can save their state.

The main process of _zygote-apps.service_ is the keeper. Whenever *zygoted* starts, the keeper executes its installed
program file anew and keeps its children. So an upgrade reaches it without ending any program, and
_/etc/needrestart/conf.d/zygote.conf_ tells *needrestart*(1) to leave the unit alone.

# OPTIONS

*--user*
	Be the per-user instance, which *systemctl --user enable --now zygote.socket* starts. It needs no root, and launches for
	and as its own user only.

*--standalone=*_DIR_
	Run without systemd, with sockets and state in _DIR_, and log to stderr. Clients set *ZYGOTE_RUNTIME_DIR* to
	_DIR_. The bus at *DBUS_SESSION_BUS_ADDRESS* is served if that is set; there is no polkit. Programs end with the
	daemon. _DIR_ must be the user's own; root's must be out of other users' reach, as must the folders above it.

*--config-dir=*_DIR_
	Read _DIR_ in place of _/etc/zygote_.

*--cgroup=*_PATH_
	Make cgroups below this folder of the cgroup v2 tree, and not below the daemon's own group. Without any, limits
	on memory, tasks, CPU and IO are refused, and the daemon says so once.

*--session*
	With *--standalone=*: be the instance of *zygotectl run-session*. It uses no cgroups and no bus, serves
	*zygotectl* on the socket _DIR_/control, and ends when its stdin is closed.

*--log-level=*_LEVEL_
	err, warning, notice, info or debug. The default is info, which logs each start and end of a program.
	*systemctl service-log-level zygote* changes it at run time.

*-h*, *--help*, *--version*
	Show the options, or the version.

# SIGNALS

SIGHUP reloads the configuration. SIGTERM and SIGINT end the daemon.

# FILES

_/etc/zygote_, _/run/zygote_, _/usr/lib/zygote_
	Definitions, manifests, policies and _zygoted.conf_. The per-user instance reads _~/.config/zygote_ and
	_$XDG_RUNTIME_DIR/zygote_ in place of the first two.

_/run/zygote/run_, _/run/zygote/wire_
	The sockets, with mode 0660 and the group zygote. Per user they are in _$XDG_RUNTIME_DIR/zygote_.

_/var/lib/zygote_
	Apps' data, uids and history. Per user it is _~/.local/state/zygote_. Purging the Debian package keeps the
	data and the uids, if any app has data.

# JOURNAL

Starts, ends and failures have a MESSAGE_ID, which *journalctl -x* explains, and fields such as ZYGOTE_PROGRAM,
ZYGOTE_PID, ZYGOTE_UID, ZYGOTE_VIA, ZYGOTE_EXEC_REASON and ZYGOTE_EXIT_STATUS. Arguments and variables are not logged.

# SEE ALSO

*zygote-run*(1), *zygotectl*(1), *zygoted.conf*(5), *zygote.sandbox*(5)
