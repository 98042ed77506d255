zygote-activity(7)

# NAME

zygote-activity - the activity manager and its bus interface

# DESCRIPTION

The activity manager in *zygoted*(8) starts the components of apps, and decides when each is resumed, stopped or ended. See *zygote*(7) for
the terms and *zygote.app*(5) for manifests. The times and counts on this page are defaults, which *zygoted.conf*(5) can change.

## Processes

A component runs in the process that its manifest names. If that process is not running or starting, it is started. If an existing process turns
out to be dead, the start is tried once more in a new one. A new process connects to the activity manager, creates its providers and then its
application object, and then receives the requests that were waiting for it. If a process fails to start, the whole app is stopped.

When zygoted first starts, persistent apps start first, and all other starts wait. Once each persistent app is running or has failed,
org.zygote.BOOT_COMPLETED is broadcast. Home is started whenever there is no activity. To have this happen at boot, enable
_zygote.service_ or *zygote-kiosk*(8). Otherwise zygoted starts only when it is first used.

A process of an app with *Display=yes* is held back until there is a display. A caller or a broadcast waits up to 10 s for that.

A broadcast starts further apps only while fewer than 16 processes are starting, or 32 for a foreground broadcast. The other receivers wait, and
the wait does not count towards their timeout.

## Activities

An activity that is started by another activity goes on top of that one's task. Any other start uses the app's own task, and brings it to the
front. If such a start names the bottom or top activity of that task, with the same intent or an empty one, no new activity is created.

The top activity of the task in front is resumed as soon as the previous one has paused, or after 500 ms. The previous one is then stopped, and its
saved state is kept. If the process of a stopped activity dies, the activity keeps its place, and is created again from that state when it returns
to the front. If the process of the activity in front dies, the activity is removed.

The states are initial (not yet created in a process), resuming, resumed, pausing, paused, stopping, stopped, destroying and destroyed.

## Ranks

A process has the first of these ranks that applies. If a client of one of its services or providers has a higher rank, it gets that one. The rank
sets the process's oom_score_adj and CPU weight. The weight is raised for 500 ms after a start in the foreground.

*persistent*
	It is the main process of a persistent app.

*foreground*
	It has the top activity. Or it is handling a foreground broadcast, or a request from the bus or from the foreground.

*visible*
	It has an activity that is paused or that a shell reports as visible, or a client that connected through the bus.

*perceptible*
	It has an activity that is stopping, or a started service with *Perceptible=yes*.

*backup*
	It is writing or reading a backup.

*service*
	It has a started service, is starting, or is handling any other request.

*home*, *previous*
	It has the home activity, or the activity that was last in front.

*cached*
	None of these applies. It is frozen after 10 s, and is thawed before anything is delivered to it. If more than 64 processes are cached, the
	least recently used is killed.

When the kernel reports memory pressure, every app is asked to free memory, and spares and idle zygotes are dropped. Each further report kills
the least recently used cached process. zygoted never kills any other process to free memory.

## Crashes

A process that misses a timeout is killed as not responding; the timeout for pausing is the one exception. A process that sends malformed messages
or floods its socket is killed too. After two crashes or such kills within 2 minutes, the process is marked as bad. Broadcasts, automatic
restarts and background apps then no longer start it. Any other start clears the mark.

Persistent apps, sticky services and home are restarted after 1 s. The delay doubles each time, up to 1 minute, and is reset once the process has
run for 2 minutes.

## Restarts of zygoted

Under systemd, apps keep running when zygoted is restarted, stopped or killed, and keep their tasks, ranks and sockets. Nothing is delivered
twice. A bus call that was waiting fails, although the action that it requested may still happen. Apps end when _zygote-apps.service_ stops. Their
stopped activities come back afterwards, with their saved state.

## Shells

A shell decides which windows are shown. It calls ListTasks at each ActivityChanged signal, and whenever zygoted appears on the bus.
GetAppProcessByPID tells it which app a window belongs to. It reports what is on screen with SetVisibleActivities, and passes the user's actions on
with Home, Back, MoveTaskToFront and FinishActivity. *zygote-kiosk*(8) works this way.

# INTENTS

An intent is an a{sv} of at most 16 KiB and 256 keys. A key that begins with a lowercase letter is an extra. Its value is a string, a boolean or a
number, and the app receives it as text. The other keys are:

*Action* (s)
	What to do. It selects the component if the call names only an app, or nothing.

*Data* (s)
	What to act on, such as a path or a URL.

*ForResult* (b)
	For StartActivity: reply only when the activity has finished.

*Wrapper* (s)
	For StartActivity: a command to start the process under; see *zygote-wire*(7). It requires an unconfined root or *Debuggable=yes*. The call fails
	with AlreadyRunning if the process is running.

*Ordered* (b)
	For SendBroadcast: deliver to one receiver at a time. Each may change the result or stop the broadcast.

*Foreground* (b)
	For SendBroadcast: the receivers get the rank foreground and the shorter timeout.

*App* (s), *Permission* (s)
	For SendBroadcast: deliver only to this app, or only to apps that hold this permission.

# METHODS

These belong to the interface org.zygote.ActivityManager1 at _/org/zygote/ActivityManager1_. Root and the owner of the instance may call all of
them. Other users need polkit authorization for one of these actions:

org.zygote.manage-app-data
	Backup and Restore.

org.zygote.manage-processes
	ForceStop, TrimMemory and GetExitHistory.

org.zygote.start-components
	All others, except GetOwnExitHistory, which anyone may call. A program that this service has confined is limited to these methods, even if its uid
	is 0.

A _component_ is "_APP_/_NAME_", or "_APP_" for the app's first component of that kind, or "" to select by the action. Every _result_ has *Pid* (u),
*Via* (s) and *TotalUSec* (t). The first two are 0 and "" if no single process is concerned. If a process was started, *ProcessUSec* (t) is the time
until it ran. Later versions may add keys to any dictionary.

*StartActivity*(s component, a{sv} intent) -> a{sv} result
	Replies when the activity is resumed. *LaunchState* (s) is cold if a process was started, warm if only an activity was created, and hot
	otherwise. *Component* (s), *Activity* (t) and *Task* (t) identify the activity. *Resumed* (b) is false if it finished at once, or if a later
	start covered it. With *ForResult*, the result also has *ResultCode* (i) and *ResultData* (s).

*FinishActivity*(t activity)
	Finishes that activity.

*Back*() -> a{sv} result
	Finishes the top activity, unless that is home. The result describes the activity that is then resumed, as for StartActivity.

*Home*() -> a{sv} result
	Brings home to the front, and finishes the activities above it in its task.

*MoveTaskToFront*(t task) -> a{sv} result
	Resumes the top activity of that task.

*SetVisibleActivities*(at activities)
	Reports which activities are on screen. The list replaces the previous one, and remains in effect if the caller disconnects. Unknown numbers are
	ignored.

*GetAppProcessByPID*(u pid) -> a{sv} process
	Returns the app's process that has this pid or has started it, with the keys of ListAppProcesses.

*StartService*(s component, a{sv} intent) -> a{sv} result
	Replies when the service has handled the intent. *LaunchState* is cold or warm.

*StopService*(s component, a{sv} intent) -> a{sv} result
	The service is destroyed once it has no client. It is not an error if it was not started.

*BindService*(s component, a{sv} intent) -> h socket++
*OpenProvider*(s component, a{sv} intent) -> h socket
	Reply with a stream socket once the component has accepted it. The binding lasts until the socket is closed.

*SendBroadcast*(s action, a{sv} intent) -> a{sv} result
	Replies when every receiver is done, with *Delivered* (u), *Failed* (u), *Aborted* (b), *ResultCode* (i) and *ResultData* (s).

*ListApps*() -> aa{sv}
	Each app has *App*, *Title*, *Icon*, *Type*, *DataDirectory*, *Error* (s); *Persistent*, *Updating*, *Stopped*, *Bad* (b); *ForegroundCPUUSec* (t),
	which is kept across reboots; and *Components* (aa{sv}), each with *Name*, *Kind*, *Permission* (s) and *Exported* (b).

*ListAppProcesses*() -> aa{sv}
	The most recently used process comes first. Each has *App*, *Name*, *Via*, *State*, *Rank* (s); *Pid*, *Uid*, *CPUWeight* (u); *OOMScoreAdjust* (i);
	*Frozen* and *Isolated* (b). The states are held, launching, attaching, binding, running, quitting and dying.

*ListTasks*() -> aa{sv}
	The task in front comes first. Each has *Task* (t), *App* (s) and *Activities* (aa{sv}), listed from the top down. An activity has *Activity* (t);
	*Component*, *State* and its app's *Type* (s); *Pid*, *SavedStateSize* (u); *Finishing* and *Visible* (b).

*ListServices*() -> aa{sv}
	Each service has *Component* (s), *Pid* (u), *Started* (b) and *Clients* (u).

*ForceStop*(s app)
	Kills the app's processes and all that they started, and removes its activities and services. Replies when they are gone. The app is not
	restarted automatically.

*Backup*(s app, h output) -> a{sv} result++
*Restore*(s app, h input) -> a{sv} result
	With *BackupAgent=yes*, the descriptor is passed to the app. Otherwise a backup is a gzip-compressed tar archive of the data folder, made as the
	app's user and within the mounts of its [Sandbox], which must leave _/bin/sh_, *tar*(1) and *gzip*(1) in view. What *BindPaths=* mounts in the
	folder is left out, and the other places onto which it mounts another path are hidden. A backup fails if a file changes meanwhile, or is hidden from the app. A restore stops the app, and replaces the folder only if the whole archive is valid.

*TrimMemory*()
	Has the effect of one report of memory pressure.

*GetExitHistory*(s app) -> aa{sv}
	The last 16 exits of the app's processes, newest first. With "", returns those of all apps and of all other launched programs. Each has *App*,
	*Name*, *Reason*, *Description*, *Rank* (s); *Pid*, *Uid* (u); *ExitStatus* or *Signal* (i), if it is known; *CPUUSec*, *MemoryPeak*, and *Timestamp* in
	microseconds since 1970 (t). The history is kept across reboots, in _/var/lib/zygote/history_.

*GetOwnExitHistory*() -> aa{sv}
	The same for the launched programs that ran as the caller.

# EXIT REASONS

*exit-self*
	It exited with status 0, or it was an isolated process whose component had ended.

*signaled*
	It was killed by a signal from outside.

*crash*
	It exited with another status, was killed for a fault, failed in a lifecycle callback, or sent a malformed message.

*low-memory*
	It was killed by the OOM killer, under memory pressure, or because too many processes were cached.

*not-responding*
	It missed a timeout.

*initialization-failure*
	It could not be started, or it ended or timed out before its application object was created.

*excessive-resource-usage*
	It exceeded *RuntimeMaxSec=* or a limit on CPU time or file size, or it flooded its socket.

*user-requested*
	It was ended by ForceStop or Restore, or it was an unmodified program whose activity finished.

*dependency-died*
	The keeper or the compositor ended, or zygoted ended during its launch.

*package-updated*
	Its manifest was changed or removed, or an update began.

# SIGNALS

Anyone on the bus can see these. They contain no part of an intent.

*ActivityChanged*(s component, s state, t activity, t task, u pid)++
*AppProcessChanged*(s name, s state, s rank, b frozen, u pid)++
*AppProcessExited*(s name, s reason, u pid)

# ERRORS

A caller without authorization gets org.freedesktop.DBus.Error.AccessDenied. The names of the other errors begin with
org.zygote.ActivityManager1.Error.

*NoSuchApp*, *NoSuchComponent*, *NoSuchActivity*, *NoSuchTask*, *NoSuchProcess*
	Nothing has that name, action or number.

*BadManifest*
	The app has never had a valid manifest. The message names the file and the line.

*BadIntent*, *AmbiguousIntent*
	The intent is malformed, or two components with the same priority match it.

*AppUpdating*
	The app is being updated or restored, or its manifest changed while the call waited.

*NoDisplay*
	The app has *Display=yes*, and no compositor is running.

*StartFailed*, *ProcessDied*, *NotResponding*
	The process did not start, died, or was killed for missing a timeout.

*Refused*
	The component rejected the request.

*Cancelled*
	The app or the service was stopped while the call waited.

*ArchiveFailed*
	A backup or a restore of the data folder failed. The data is unchanged.

# SEE ALSO

*busctl*(1), *libzygote*(3), *zygote.app*(5), *zygoted.conf*(5), *zygote*(7), *zygote-kiosk*(8)
