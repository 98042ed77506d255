"""What the service holds while it is at rest."""

import collections
import os
import pathlib
import re
import time

from harness import OBJECT_PATH, TIMEOUT, cgroup

from . import scene

# In KiB, for each process. Over 100,000 launches, the smallest allocation leaked by one in three exceeds it.
MEMORY_SLACK = 1024
# The extra spares of a burst go after five seconds.
PATIENCE = TIMEOUT / 2

# `counts` must come back exactly, and `memory` to within a slack.
Census = collections.namedtuple("Census", "counts memory")


def memory_of(pid):
    """In KiB. Pages of files are left out: they grow with the code that has run."""
    status = pathlib.Path(f"/proc/{pid}/status").read_text()
    return sum(map(int, re.findall(r"^(?:RssAnon|RssShmem|VmSwap):\s+(\d+)", status, re.M)))


def descriptors_of(pid):
    return len(os.listdir(f"/proc/{pid}/fd"))


def lasting_threads_of(pid):
    """Those that close descriptors come and go."""
    return sum(name.read_text() != "closer\n" for name in pathlib.Path(f"/proc/{pid}/task").glob("*/comm"))


def is_sanitized(pid):
    return "libasan" in pathlib.Path(f"/proc/{pid}/maps").read_text()


def take(daemon):
    zygotes = [each for each in daemon.bus.call("ListZygotes") if each["Pid"]]
    keeper = int(next(daemon.cgroup.glob("*/keeper/cgroup.procs")).read_text().split()[0])
    groups = {"zygoted": [daemon.pid], "the keeper": [keeper],
              "the zygotes": [each["Pid"] for each in zygotes]}
    objects = daemon.bus.call("Introspect", path=f"{OBJECT_PATH}/process",
                              interface="org.freedesktop.DBus.Introspectable")
    counts = {
        **{f"descriptors of {name}": sum(map(descriptors_of, pids)) for name, pids in groups.items()},
        "threads of zygoted": lasting_threads_of(daemon.pid),
        "zygotes": len(zygotes),
        "processes": len(cgroup.processes(daemon.cgroup)),
        "cgroups": len(cgroup.subgroups(daemon.cgroup)),
        "bus objects of programs": objects.count("<node name="),
        "programs listed": len(daemon.bus.call("ListProcesses")),
    }
    memory = {"zygoted": memory_of(daemon.pid), "the keeper": memory_of(keeper)}
    for name in scene.SPARES:
        memory[f"zygote {name}"] = max((memory_of(each["Pid"]) for each in zygotes if each["Name"] == name),
                                       default=0)
    return Census(counts, memory)


def differences(baseline, census, slack):
    return [*(f"{name}: {count}, and {baseline.counts[name]} at the baseline"
              for name, count in census.counts.items() if count != baseline.counts[name]),
            *(f"memory of {name}: {census.memory[name]} KiB, and {size} KiB at the baseline"
              for name, size in baseline.memory.items() if census.memory[name] > size + slack)]


def settle(daemon, is_settled):
    """Returns the first census that fits, or the last. Nothing tells when another process closes a file."""
    deadline = time.monotonic() + PATIENCE
    while True:
        try:
            census = take(daemon)
            if is_settled(census) or time.monotonic() > deadline:
                return census
        except OSError:
            # A process or a cgroup went while it was being counted.
            if time.monotonic() > deadline:
                raise
        time.sleep(0.25)


def take_baseline(daemon):
    """Waits until only what the configuration asks for is left."""
    # Root's requests on the wire socket have shared zygotes.
    sets = len(scene.USERS) + 1
    zygotes = sets * len(scene.SPARES)
    processes = 1 + zygotes + len(scene.USERS) * scene.EXEC_SPARES + sets * sum(scene.SPARES.values())
    # Each zygote has a warden in its group. There is a group for each other process and for each user,
    # and the one that holds them.
    wanted = {"zygotes": zygotes, "processes": processes + zygotes,
              "cgroups": processes + len(scene.USERS) + 1,
              "bus objects of programs": 0, "programs listed": 0}
    seen = [None]

    def is_at_rest(census):
        """Twice the same, so that a file that was open for a moment does not become part of the baseline."""
        seen.append(census.counts)
        return wanted.items() <= census.counts.items() and seen[-1] == seen[-2]

    census = settle(daemon, is_at_rest)
    assert wanted.items() <= census.counts.items(), f"the service rests at {census.counts}, not {wanted}"
    # AddressSanitizer holds freed memory back. It reports leaks itself when the daemon ends.
    return census._replace(memory={}) if is_sanitized(daemon.pid) else census
