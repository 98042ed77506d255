zygote-activity(7)

# NAME

zygote-activity - the activity manager, and its members on the bus

# DESCRIPTION

The activity manager in *zygoted*(8) starts the components of apps (*zygote.app*(5)) and drives their life.
The figures on this page are defaults; see *zygoted.conf*(5).

## Processes

A start uses the running or starting process of the component's name, else makes one. If a process that was
already there turns out dead, the start is tried once more in a new one. A new process attaches, creates its
providers and then its application, and gets what has waited for it. A start that fails stops the whole app.

When zygoted first starts, persistent apps go first and other starts are held. Once each of them is up or has
failed, org.zygote.BOOT_COMPLETED is broadcast. Home is started whenever there is no activity.

A broadcast starts an app that has no process only while fewer than 16 processes are starting, or 32 for one in
the foreground. The other receivers wait their turn, which does not count towards their timeout.

## Activities

An activity that another one starts goes on top of that one's task. Any other start goes to the app's own
task, and brings it to the front. If it names that task's root or top, with the same intent or an empty one,
it does nothing more.

The top of the task in front is resumed, once the activity before it has paused or 500 ms have passed. That
one is then stopped, and its saved state is kept. If its process dies, it keeps its place, and is created
again with that state when it is uncovered. An activity whose process dies while it is in front is removed.

The states are initial (it has no instance), resuming, resumed, pausing, paused, stopping, stopped, destroying
and destroyed.

## Ranks

A process has the first of these ranks that applies, or that of a client of its services and providers if that
is higher. The rank sets its oom_score_adj and its CPU weight, which is raised for 500 ms after a start in the
foreground.

*persistent*
	The main process of a persistent app.

*foreground*
	It has the top activity, or is handling a request from the bus or the foreground, or a foreground
	broadcast.

*visible*
	It has a paused activity, or a client that came by the bus.

*perceptible*
	It has an activity that is stopping, or a started service with *Perceptible=yes*.

*backup*
	Its agent is at work.

*service*
	It has a started service, is starting, or is handling something else.

*home*, *previous*
	It has the home activity, or the one that was last in front.

*cached*
	None of these. It is frozen after 10 s, and thawed before anything is delivered to it. Beyond 64, the
	least recently used is killed.

When the kernel reports that tasks stall for memory, every app is told to trim, and spares and idle zygotes
are dropped. Each further report kills the least recently used cached process. No other is ever killed for
memory by zygoted.

## Crashes

A process that misses any timeout but that of a pause is killed as not responding. One that sends nonsense on
its socket, or floods it, is killed too. Two such ends or crashes within 2 minutes make the process bad:
broadcasts, restarts and apps in the background no longer start it. Any other start clears the mark.

Persistent apps, sticky services and home are restarted after 1 s. The delay doubles up to 1 minute, until the
process has lived for 2 minutes.

## Restarts of zygoted

Under systemd, apps live on when zygoted is restarted, stopped or killed, with their tasks, ranks and sockets.
Nothing is delivered twice. A call on the bus that was waiting fails, though what it asked for may still happen.
Apps end when zygote-apps.service does; their stopped activities then come back with their state.

# INTENTS

An intent is an a{sv} of at most 16 KiB and 256 keys. A key that begins with a small letter is an extra: a string,
a boolean or a number, which the app gets as text. The other keys are:

*Action* (s)
	What is to be done. It chooses the component if the call names only an app, or nothing.

*Data* (s)
	What it is to be done to.

*ForResult* (b)
	For StartActivity: reply only when the activity has finished.

*Wrapper* (s)
	For StartActivity: a command to start the process under; see *zygote-wire*(7). It requires an unconfined root or
	*Debuggable=yes*, and fails with AlreadyRunning if the process runs.

*Ordered* (b)
	For SendBroadcast: one receiver at a time, each of which may change the result or be the last.

*Foreground* (b)
	For SendBroadcast: the receivers get the rank foreground, and the shorter timeout.

*App* (s), *Permission* (s)
	For SendBroadcast: only to this app, or to apps that hold this permission.

# METHODS

These belong to the interface org.zygote.ActivityManager1 at _/org/zygote/ActivityManager1_. Root and the
owner of the instance may call them all. Others need polkit authorization: for org.zygote.start-components up
to ListServices, for org.zygote.manage-app-data for Backup and Restore, and for org.zygote.manage-processes for the
rest. A program that this service has confined may use only the first kind, even if its uid is 0.

A _component_ is "_APP_/_NAME_", "_APP_" for its first component of the kind, or "". Every _result_ has *Pid*
(u), *Via* (s) and *TotalUSec* (t); the first two are 0 and "" where no one process is concerned.
*ProcessUSec* (t) is the time until a new process ran. Dictionaries may gain keys.

*StartActivity*(s component, a{sv} intent) -> a{sv} result
	Replies when the activity is resumed. *LaunchState* (s) is cold for a new process, warm for a new
	instance, and hot otherwise. *Component* (s), *Activity* (t) and *Task* (t) tell what came up.
	*Resumed* (b) is false if it finished at once, or a later start covered it. With *ForResult* there are
	*ResultCode* (i) and *ResultData* (s).

*FinishActivity*(t activity)
	Finishes that activity.

*Back*() -> a{sv} result
	Finishes the top activity, unless that is home, and replies as StartActivity does for what it
	uncovers.

*Home*() -> a{sv} result
	Brings home to the front, and finishes what lies above it in its task.

*StartService*(s component, a{sv} intent) -> a{sv} result
	Replies when the service has taken the intent. *LaunchState* is cold or warm.

*StopService*(s component, a{sv} intent) -> a{sv} result
	The service is destroyed once it has no client. It is no error if it was not started.

*BindService*(s component, a{sv} intent) -> h socket++
*OpenProvider*(s component, a{sv} intent) -> h socket
	Reply with a stream socket once the component has accepted it. The binding lasts until that is closed.

*SendBroadcast*(s action, a{sv} intent) -> a{sv} result
	Replies when every receiver is done, with *Delivered* (u), *Failed* (u), *Aborted* (b), *ResultCode*
	(i) and *ResultData* (s).

*ListApps*() -> aa{sv}
	*App*, *Type*, *DataDirectory*, *Error* (s); *Persistent*, *Updating*, *Stopped*, *Bad* (b);
	*ForegroundCPUUSec* (t), which is kept across reboots; and *Components* (aa{sv}), each with *Name*,
	*Kind*, *Permission* (s) and *Exported* (b).

*ListAppProcesses*() -> aa{sv}
	The most recently used first: *App*, *Name*, *Via*, *State*, *Rank* (s); *Pid*, *Uid*, *CPUWeight*
	(u); *OOMScoreAdjust* (i); *Frozen*, *Isolated* (b). The states are held, launching, attaching,
	binding, running, quitting and dying.

*ListTasks*() -> aa{sv}
	The one in front first: *Task* (t), *App* (s), and from the top down *Activities* (aa{sv}), each with
	*Activity* (t); *Component*, *State* (s); *Pid*, *SavedStateSize* (u); *Finishing* (b).

*ListServices*() -> aa{sv}
	*Component* (s), *Pid* (u), *Started* (b), *Clients* (u).

*ForceStop*(s app)
	Kills the app's processes with all that they started, removes its activities and services, and replies
	when they are gone. It is not restarted unasked.

*Backup*(s app, h output) -> a{sv} result++
*Restore*(s app, h input) -> a{sv} result
	Hand the descriptor to the app's agent. Without one, a backup is a gzip-compressed tar archive of the
	data folder, made as the app's user; it fails if a file changes meanwhile. A restore stops the app,
	and replaces the folder only if the whole archive is good.

*TrimMemory*()
	Acts as one report of memory pressure does.

*GetExitHistory*(s app) -> aa{sv}
	The last 16 ends of the app's processes, newest first. "" gives those of all apps, and of other
	launched programs. Each has *App*, *Name*, *Reason*, *Description*, *Rank* (s); *Pid*, *Uid* (u);
	*ExitStatus* or *Signal* (i) if it is known; *CPUUSec*, *MemoryPeak*, and *Timestamp* in microseconds
	since 1970 (t). It is kept across reboots, in _/var/lib/zygote/history_.

# EXIT REASONS

*exit-self*
	Status 0, or an isolated process that had nothing left to host.

*signaled*
	A signal from outside.

*crash*
	Another status, a signal for a fault, a failed lifecycle callback, or nonsense on its socket.

*low-memory*
	The OOM killer, memory pressure, or too many cached processes.

*not-responding*
	It missed a timeout.

*initialization-failure*
	It could not be started, or ended or timed out before its application was created.

*excessive-resource-usage*
	*RuntimeMaxSec=*, a limit on CPU time or file size, or a flood on its socket.

*user-requested*
	ForceStop, Restore, or the end of an unmodified program's activity.

*dependency-died*
	It was lost with the keeper, or its launch with zygoted.

*package-updated*
	Its manifest was changed or removed, or an update began.

# SIGNALS

Anyone on the bus can see these. They hold no part of an intent.

*ActivityChanged*(s component, s state, t activity, t task, u pid)++
*AppProcessChanged*(s name, s state, s rank, b frozen, u pid)++
*AppProcessExited*(s name, s reason, u pid)

# ERRORS

A caller who is refused gets org.freedesktop.DBus.Error.AccessDenied. The others begin with
org.zygote.ActivityManager1.Error:

*NoSuchApp*, *NoSuchComponent*, *NoSuchActivity*
	Nothing has that name, action or number.

*BadManifest*
	The app has never had a good manifest. The message has the file and the line.

*BadIntent*, *AmbiguousIntent*
	The intent is malformed, or two components take it with the same priority.

*AppUpdating*
	The app is being updated or restored, or was changed while the call waited.

*StartFailed*, *ProcessDied*, *NotResponding*
	The process did not come up, died, or was killed for missing a timeout.

*Refused*
	The component declined.

*Cancelled*
	The app or the service was stopped while the call waited.

*ArchiveFailed*
	A backup or a restore without an agent failed. The data is as it was.

# SEE ALSO

*busctl*(1), *libzygote*(3), *zygote.app*(5), *zygoted.conf*(5), *zygoted*(8)
