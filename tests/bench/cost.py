"""What one launch costs the whole machine, with the refill and the teardown that follow it.

Page faults and system calls carry over to machines on which they are cheaper. The machine must be quiet.
"""

import os
import pathlib
import re
import signal
import time

from harness import cgroup, popen, run

LAUNCHES = 100
TRACED_LAUNCHES = 10
SETTLE_SECONDS = 0.3


def read_counters():
    """Returns the CPU seconds and the page faults since boot."""
    user, nice, system, _, _, irq, soft_irq = map(int, pathlib.Path("/proc/stat").read_text().split()[1:8])
    faults = re.search(r"^pgfault (\d+)", pathlib.Path("/proc/vmstat").read_text(), re.M)[1]
    return (user + nice + system + irq + soft_irq) / os.sysconf("SC_CLK_TCK"), int(faults)


def repeat(command, count, options, prefix=()):
    run(*prefix, "xargs", "-I@", *command, input="run\n" * count, check=True, timeout=None, **options)
    time.sleep(SETTLE_SECONDS)


def count_calls(command, pids, options):
    """Returns the system calls for each launch, of the command and of these processes with their children."""
    reports = [options["cwd"] / name for name in ("client.calls", "service.calls")]
    strace = ("strace", "--follow-forks", "--summary-only", "--summary-columns=calls", "--output")

    with popen(*strace, reports[1], *(f"--attach={pid}" for pid in pids)) as tracer:
        time.sleep(SETTLE_SECONDS)
        repeat(command, TRACED_LAUNCHES, options, (*strace, reports[0]))
        tracer.send_signal(signal.SIGINT)
        tracer.communicate()
    totals = (re.search(r"(\d+) total", report.read_text()) for report in reports)
    return sum(int(total[1]) for total in totals if total) / TRACED_LAUNCHES


def print_cost(command, daemon, options):
    """The figures include xargs, which forks once for each launch."""
    before = read_counters()
    repeat(command, LAUNCHES, options)
    seconds, faults = ((after - start) / LAUNCHES for after, start in zip(read_counters(), before))
    calls = count_calls(command, {daemon.pid, *cgroup.processes(daemon.cgroup)}, options)
    print(f"  each launch, in all processes: {seconds * 1e3:.1f} ms of CPU time, {faults:.0f} page faults, "
          f"{calls:.0f} system calls", flush=True)
