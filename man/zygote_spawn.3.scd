zygote_spawn(3)

# NAME

zygote_spawn - launch a confined program through zygoted

# SYNOPSIS

```
#include <zygote.h>

ZygoteCommand *zygote_command_new(char *const *argv);
ZygoteCommand *zygote_command_free(ZygoteCommand *command);
int zygote_command_set(ZygoteCommand *command, const char *key,
                       const char *value);
int zygote_command_set_environment(ZygoteCommand *command,
                                   char *const *envp);
int zygote_command_set_fd(ZygoteCommand *command, int number, int fd);
const char *zygote_command_get_error(const ZygoteCommand *command);

int zygote_spawn(ZygoteCommand *command, ZygoteProcess **ret);

int zygote_process_get_pid(const ZygoteProcess *process);
const char *zygote_process_get_via(const ZygoteProcess *process);
const char *zygote_process_get_reason(const ZygoteProcess *process);
int zygote_process_get_fd(ZygoteProcess *process);
int zygote_process_wait(ZygoteProcess *process, int timeout_msec,
                        int *ret_status);
int zygote_process_signal(ZygoteProcess *process, int number);
ZygoteProcess *zygote_process_free(ZygoteProcess *process);
```

Build with *pkg-config --cflags --libs libzygote*.

# DESCRIPTION

*zygote_spawn*() does what *zygote-run*(1) does, without a process in between, and the limits on that page apply.
It returns once the program runs. The program is not a child of the caller: it raises no SIGCHLD there, and has no
controlling terminal. It starts with no signal blocked or ignored.

Each object belongs to one thread at a time. A command can be spawned any number of times.

## Commands

The program gets the caller's stdin, stdout, stderr, environment, working directory, umask, limits and priority, and
no other descriptor. _argv_[0] is searched for on the PATH of the program's environment.

*zygote_command_set_fd*() gives it _fd_ as descriptor _number_, or with -1 closes that number. _fd_ stays the
caller's, and must be open during *zygote_spawn*(). A program gets at most 240, including the first three.

*zygote_command_set*() takes a key of *zygote.sandbox*(5), which is checked when the command is spawned, or one of:

*Mode*
	"auto", "fork" or "exec", as *--mode*.

*Zygote*
	The definition to use.

*Name*
	The name in *ps*(1) and the journal, of 1 to 255 bytes.

*WorkingDirectory*
	Used instead of the caller's.

*Instance*
	"user" for the per-user instance, or "auto" to choose as *zygote-run*(1) does.

## Processes

*zygote_process_get_via*() returns "spare", "fork" or "exec". For the last, *zygote_process_get_reason*() says why;
otherwise it returns NULL.

*zygote_process_wait*() waits for the end, with a timeout as for *poll*(2), and stores a status as from *waitpid*(2).
In an event loop, call it with a timeout of 0 whenever the descriptor from *zygote_process_get_fd*() is readable. A
restart of *zygoted*(8) under systemd does not end the program or lose its status. If it comes before the
program has started, *zygote_spawn*() sends the request again.

*zygote_process_free*() kills the program and its cgroup if it still runs. They are also killed when the caller ends.

# RETURN VALUE

A function that returns an int returns a negative errno on failure. For a command, *zygote_command_get_error*() then returns a
message with the cause.

*-ENOTCONN*
	The service cannot be reached. The program has not started.

*-ENOENT*
	There is no such command.

*-EINVAL*
	A key or its value is wrong.

*-EACCES*, *-EPERM*
	The launch is not allowed, or the command cannot be executed.

*-EDQUOT*
	A quota of *zygoted.conf*(5) is used up.

*-EAGAIN*, *-EINTR*
	From *zygote_process_wait*(): the program still runs.

*-ECHILD*
	From *zygote_process_wait*(): the status is lost, because the keeper or the service has ended.

# PYTHON

```
import zygote

with zygote.spawn(["python3", "job.py"], stdout=log, MemoryMax="1G") as job:
    status = job.wait(timeout=60)
```

*spawn*() also takes _env_, _cwd_, _stdin_, _stderr_ and _fds_, and raises OSError. Its result has _pid_, _via_,
_reason_, _returncode_, *poll*(), *wait*(), *send_signal*(), *fileno*() and *close*().

# SEE ALSO

*zygote-run*(1), *libzygote*(3), *zygote.sandbox*(5)
