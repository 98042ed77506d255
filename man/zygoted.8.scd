zygoted(8)

# NAME

zygoted - fork confined programs from preloaded processes, and manage apps

# SYNOPSIS

*zygoted* [*--user*] [*--config-dir=*_DIR_] [*--log-level=*_LEVEL_]

*zygoted* *--standalone=*_DIR_ [*--config-dir=*_DIR_] [*--cgroup=*_PATH_] [*--session*] [*--log-level=*_LEVEL_]

# DESCRIPTION

*zygoted* accepts launches from *zygote-run*(1), *zygote_spawn*(3), the bus (*org.zygote.ActivityManager1*(5)) and
Android's protocol (*zygote-wire*(7)). It keeps the zygotes that *zygote.zygote*(5) files define, and is the activity
manager of *zygote-activity*(7). It reloads changed files automatically. See *zygote*(7) for the terms.

Under systemd it is started by the first connection to _zygote.socket_. While that unit is enabled, a call on the bus
starts it too. *systemctl disable --now zygote.socket* turns off both. Root and the members of the group zygote may launch.

Zygotes and programs run in _zygote-apps.service_. So restarting, upgrading or killing _zygote.service_ leaves them
running, attached clients still get their status, and time limits are still enforced. Stopping _zygote-apps.service_ ends them
all. Frozen apps are thawed first, so that they can save their state.

The main process of _zygote-apps.service_ is the keeper. Whenever *zygoted* starts, the keeper re-executes itself
from its installed file, and keeps its children. So an upgrade replaces it without ending any program.
_/etc/needrestart/conf.d/zygote.conf_ tells *needrestart*(1) to leave the unit alone.

# RECOVERY

When *zygoted* stops, each launch is either started or answered as not started. *zygote-run*(1) and *zygote_spawn*(3) then
ask the next *zygoted*. Callers on the bus and on the wire socket get an error, and may try again.

If the keeper, a zygote or a spare is stopped or frozen, *zygoted* continues it once a launch or an exit status is half a second late.
A zygote or spare that still does not answer is killed after *LaunchTimeoutSec=*. The keeper is never killed, since that would
end all programs. While it is stuck, launches fail, and clients wait for the status of its children.

If the keeper dies, the next launch starts a new one. If *zygoted* keeps failing to start, systemd fails _zygote.socket_, and
_zygote-retry.timer_ starts that again after 10 seconds.

Each running program has a record in _/run/zygote/processes_, so launches fail while _/run_ is full. A program whose record is damaged or missing when
*zygoted* starts is killed with its cgroup, and that is logged.

# OPTIONS

*--user*
	Run as the per-user instance, which *systemctl --user enable --now zygote.socket* starts. It needs no root, and serves only its
	own user.

*--standalone=*_DIR_
	Run without systemd, with sockets and state in _DIR_, and log to stderr. Clients set *ZYGOTE_RUNTIME_DIR* to
	_DIR_. The bus at *DBUS_SESSION_BUS_ADDRESS* is served if that is set; there is no polkit. Programs end with the
	daemon. _DIR_ must belong to the user. For root, no other user may have write access to it or to the folders above it.

*--config-dir=*_DIR_
	Read _DIR_ in place of _/etc/zygote_.

*--cgroup=*_PATH_
	Create cgroups below this folder of the cgroup v2 tree, instead of below the daemon's own group. If no cgroups can be created, that
	is logged once, and launches with limits on memory, tasks, CPU or IO are refused.

*--session*
	With *--standalone=*: run as the instance of *zygotectl run-session*. It uses no cgroups and no bus, serves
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

_/usr/libexec/zygote_
	The keeper, the observer and the runtimes.

_/run/zygote/run_, _/run/zygote/wire_
	The sockets, with mode 0660 and the group zygote. Per user they are in _$XDG_RUNTIME_DIR/zygote_.

_/run/zygote/logs_
	The socket through which *zygotectl logs* shows members of the group the entries of their own launches. _zygote-logs@.service_
	serves it, without root.

_/var/lib/zygote_
	Apps' data, uids and history. Per user it is _~/.local/state/zygote_. Purging the Debian package keeps the
	data and the uids, if any app has data.

# JOURNAL

Starts, ends and failures have a MESSAGE_ID, which *journalctl -x* explains, and fields such as ZYGOTE_PROGRAM,
ZYGOTE_PID, ZYGOTE_UID, ZYGOTE_VIA, ZYGOTE_EXEC_REASON and ZYGOTE_EXIT_STATUS. Arguments and variables are not logged.

# SEE ALSO

*zygote-run*(1), *zygotectl*(1), *zygoted.conf*(5), *zygote.sandbox*(5), *zygote*(7)
