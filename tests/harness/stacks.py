"""Shows where the processes of a test hang, and kills them.

The unit tests run this file as a script with a pid. That process is shown too, but not killed.
"""

import collections
import contextlib
import os
import pathlib
import signal
import subprocess
import sys

# A test may have hundreds of processes, and a frozen one cannot be traced.
STACKS_MAX, SECONDS_PER_STACK = 16, 15


def descendants(ancestor):
    """Returns them generation by generation, without this process."""
    children = collections.defaultdict(list)
    for process in pathlib.Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            state, parent = (process / "stat").read_bytes().rpartition(b")")[2].split()[:2]
            if state != b"Z" and int(process.name) != os.getpid():
                children[int(parent)].append(int(process.name))
    found = [ancestor]
    for pid in found:
        found += children.pop(pid, [])
    return found[1:]


def describe(pid):
    try:
        command, channel = (pathlib.Path(f"/proc/{pid}/{name}").read_text(errors="replace")
                            for name in ("cmdline", "wchan"))
    except OSError:
        return f"Process {pid} has ended"
    return f"Process {pid}, waiting in {channel}: " + command.replace("\0", " ")[:200]


def stack_of(pid):
    try:
        return subprocess.run(["/usr/bin/eu-stack", "--source", "--inlines", "-n", "24", f"--pid={pid}"],
                              env={}, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE,
                              stderr=subprocess.STDOUT, errors="replace", timeout=SECONDS_PER_STACK).stdout
    except (OSError, subprocess.TimeoutExpired) as error:
        return f"No stack: {error}"


def show(pids):
    for number, pid in enumerate(pids):
        print(describe(pid), file=sys.stderr, flush=True)
        if number < STACKS_MAX:
            print(stack_of(pid), file=sys.stderr, flush=True)


def kill_descendants(ancestor):
    for pid in descendants(ancestor):
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)


if __name__ == "__main__":
    hung = int(sys.argv[1])
    show([hung, *descendants(hung)])
    kill_descendants(hung)
