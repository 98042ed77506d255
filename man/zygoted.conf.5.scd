zygoted.conf(5)

# NAME

zygoted.conf - settings of the zygote service

# SYNOPSIS

zygoted.conf, zygoted.conf.d/\*.conf

# DESCRIPTION

The file and its drop-ins are found and read as *zygote.zygote*(5) describes. All are optional, and drop-ins
are read even if the file does not exist. An empty value restores a key's default.

# LAUNCH OPTIONS

These go in the section [Launch].

*PreloadTimeoutSec=*
	How long a zygote may take to start, its twins included. The default is 90s.

*LaunchTimeoutSec=*
	How long a request may take to arrive, and a zygote or spare to answer. One that takes longer is killed, and the launch
	is tried again, by exec if its mode allows that. The zygote's programs keep running. The default is 20s.

*ExecSpares=*
	How many forks of the keeper wait for launches without a preload, from 0 to 64. The default is 2.

*StorageDirectory=*
	The folder that *Storage=* in *zygote.sandbox*(5) applies to. The default is _storage_ in the state
	folder, _/var/lib/zygote_.

# QUOTA OPTIONS

These go in the section [Quota]. Each limit applies per user. Only *ZygotesMax=* applies to root. A count is
from 1 to 1000000.

*ConnectionsMax=*
	Open connections. The default is 1024.

*PendingLaunchesMax=*
	Launches that have been requested and have not yet started. The default is 512.

*LargeRequestsMax=*
	Pending launches that have more than 256 KiB of arguments and environment or more
	than 32 descriptors, counting the working directory. The default is 32.

*RequestBytesMax=*
	The memory that requests and bus calls take until they are answered, at least 64K. A request counts about twice
	its size. The default is 20M.

*ProcessesMax=*
	Launched programs that are running. The pipes through which programs' output goes to the log have the same
	limit. The default is 4096.

*ZygotesMax=*
	Zygotes, including replaced ones that wait for their last program to end. A definition has one for each sandbox, and eager
	ones count too. The default is 16.

*MemoryMax=*, *TasksMax=*, *CPUQuota=*
	The limits for all programs of one user together, whoever launched them. Each app counts as a user.
	They are written as in *zygote.sandbox*(5). The defaults are 50%, 33% and none. To remove either of the first two, write infinity.

# APPS OPTIONS

These go in the section [Apps]. See *zygote-activity*(7).

*AttachTimeoutSec=*
	How long an app's process may take to connect to zygoted, and again to create its application object. It is also how
	long a caller waits for a display. The default is 10s.

*WrappedAttachTimeoutSec=*
	The same for a process under a wrapper. The default is 20min.

*SystemServer=*
	The name of one app that starts before all others, with the *Capabilities=* of its manifest. It is
	persistent, and is restarted even after ForceStop. While it is not ready, no process of another app is started.
	Give it *Mode=fork*, or its first start is executed.

*DisplaySocket=*
	The path of the Wayland socket for apps with *Display=yes*. It cannot contain a symlink, and the group zygote-display must be
	able to connect to it. The default is _/run/zygote-kiosk/wayland-1_, or zygoted's own WAYLAND_DISPLAY if that is an absolute path. A user's
	own instance uses its WAYLAND_DISPLAY, or wayland-0, in that user's XDG_RUNTIME_DIR.

*ResumeTimeoutSec=*, *PauseTimeoutSec=*, *StopTimeoutSec=*, *DestroyTimeoutSec=*
	How long an activity may take to resume, pause, stop and be destroyed. The defaults are 10s, 500ms, 11s and 10s. The last is also
	how long a process has between SIGTERM and SIGKILL.

*ServiceTimeoutSec=*, *BackgroundServiceTimeoutSec=*
	How long a service or a provider may take to handle one event. The defaults are 20s and 200s.

*BroadcastTimeoutSec=*, *BackgroundBroadcastTimeoutSec=*
	How long a receiver may take. The defaults are 10s and 60s. The second also applies to a request to free memory.

*BackupTimeoutSec=*
	How long a backup or a restore may take. The default is 5min.

*CrashesMax=*, *CrashWindowSec=*
	A process is marked as bad after this many crashes, each within this time of the previous one. The defaults are 2
	and 2min. The number is from 1 to 100000.

*RestartSec=*, *RestartMaxSec=*
	The first and the longest delay before a restart. The defaults are 1s and 1min.

*ExitHistoryMax=*
	How many exits are kept for each app, from 1 to 1000. The default is 16. Other programs share 16 times
	as many, and there are at most 4096 in all.

*AppObjectsMax=*
	How many activities, connections, registered receivers and undelivered intents an app may hold, from 1 to 100000. The default is 512.

*AppCallsPerSecond=*
	How many requests an app may make each second, from 1 to 100000. The default is 200. An app may exceed this rate by five seconds'
	worth of requests. Further requests are refused. At ten seconds' worth, the app is killed.

*FirstUID=*, *LastUID=*, *FirstIsolatedUID=*, *LastIsolatedUID=*
	The uids for apps, by default 70000 to 89999, and for isolated processes, by default 90000 to 99999.
	A number that a user or a group of the machine has is skipped.

# RANKS OPTIONS

These go in the section [Ranks]. Each rank has an oom_score_adj, from -1000 to 1000, and a CPU weight, from 1
to 10000. A score below 0 requires CAP_SYS_RESOURCE, and a weight requires the cpu controller. If a setting cannot be applied, that
is logged once.

*PersistentOOMScoreAdjust=*, *PersistentCPUWeight=*
	The defaults are -800 and 200.

*ForegroundOOMScoreAdjust=*, *ForegroundCPUWeight=*
	The defaults are 0 and 400.

*VisibleOOMScoreAdjust=*, *VisibleCPUWeight=*
	The defaults are 100 and 200.

*PerceptibleOOMScoreAdjust=*, *PerceptibleCPUWeight=*
	The defaults are 200 and 100.

*BackupOOMScoreAdjust=*, *BackupCPUWeight=*
	The defaults are 300 and 50.

*ServiceOOMScoreAdjust=*, *ServiceCPUWeight=*
	The defaults are 500 and 50.

*HomeOOMScoreAdjust=*, *HomeCPUWeight=*
	The defaults are 600 and 25.

*PreviousOOMScoreAdjust=*, *PreviousCPUWeight=*
	The defaults are 700 and 25.

*CachedOOMScoreAdjust=*, *CachedCPUWeight=*
	The defaults are 900 and 10. The score is that of the most recently used, and rises by one for each
	older process, up to 999. When many processes are cached in a burst, that rise can be 250 ms late.

*BoostCPUWeight=*, *BoostSec=*
	The weight of a process that has just come to the foreground, and for how long. The defaults are 1000
	and 500ms.

*CachedProcessesMax=*
	How many cached processes are kept, from 0 to 100000. The default is 64.

*FreezeSec=*
	How long a process is cached before it is frozen. The default is 10s; infinity is never.

*PressureStallSec=*
	Memory is short when tasks have stalled for it this long within 2 seconds. The default is 300ms;
	infinity is never.

*PressureCalmSec=*
	After this long without a shortage, the next shortage again begins with asking apps to free memory. The default is 30s.

# EXAMPLE

```
[Quota]
MemoryMax=8G
CPUQuota=400%
```

# SEE ALSO

*zygote.sandbox*(5), *zygote.zygote*(5), *zygote-activity*(7), *zygoted*(8)
