"""The soak's part under systemd: apps come and go, one user floods the bus, and another launches."""

import contextlib
import os
import pathlib
import re
import statistics
import sys
import time

from harness import flood, folders, read_line
from harness.apps import Apps
from harness.bus import BusError
from harness.service import MEMBER, OUTSIDER, Service, add_users

from . import census
from .fairness import print_fairness
from .scene import PYTHON

APPS = 20
MEMORY_TARGET = 64 * 1024
# The method, and the size of its argument. ForceStop has to wait for polkit.
FLOODS = {"small calls": ("ListZygotes", 1), "calls that need polkit": ("ForceStop", 1),
          "calls of 1 MiB": ("ForceStop", 1 << 20)}
TIME_LAUNCHES = """
import os, sys, time
for _ in range(int(sys.argv[1])):
    time.sleep(0.01)
    began = time.perf_counter()
    assert os.waitpid(os.posix_spawn("/usr/bin/zygote-run", ["zygote-run", "/bin/true"], {}), 0)[1] == 0
    print(time.perf_counter() - began)
"""


def install_apps(service):
    apps = Apps(service, None, None, folders.SOURCE / "tests/apps/puppet.py")
    for number in range(APPS):
        apps.install(f"app{number}",
                     {"Activity Main": {}, "Service Work": {}, "Receiver Hear": {"Actions": "ping"}})
    return apps


def churn(apps):
    for number in range(APPS):
        assert apps.start(f"app{number}")["Resumed"]
        apps.start_service(f"app{number}/Work")
    assert apps.broadcast("ping")["Delivered"] == APPS
    for number in range(0, APPS, 2):
        apps.call("ForceStop", f"app{number}")


@contextlib.contextmanager
def flooding(service, method, size):
    with service.popen("-c", pathlib.Path(flood.__file__).read_text(), "/run/dbus/system_bus_socket", method,
                       size, 0, program=PYTHON, uid=OUTSIDER) as flooder:
        read_line(flooder.stdout)
        try:
            yield
            assert flooder.poll() is None, "the flood has ended"
        finally:
            flooder.kill()


def gets_through(call, *arguments):
    """Returns False if a flood has filled the bus's queue for zygoted. The bus then refuses the call, or
    drops its answer to zygoted's question about the caller."""
    try:
        call(*arguments)
    except BusError as error:
        if not re.search("has a full message queue|does not tell who is calling.*NoReply", error.message):
            raise
        return False
    return True


def time_launches(service, runs):
    times = service.run("-c", TIME_LAUNCHES, runs, program=PYTHON, uid=MEMBER, check=True).stdout
    return statistics.median(map(float, times.split()))


def soak_service(rounds):
    """Returns what went wrong."""
    os.umask(0o022)
    add_users()
    with Service() as service:
        apps = install_apps(service)
        churn(apps)
        pid, times = service.show("MainPID"), {name: [] for name in ("alone", "two busy loops", *FLOODS)}
        descriptors, refused = census.descriptors_of(pid), dict.fromkeys(FLOODS, 0)
        for _ in range(rounds):
            times["alone"].append(time_launches(service, 100))
            # What a user can do without the service. The flooder and the bus keep two cores busy as well.
            for _ in range(2):
                service.popen("-c", "while True: pass", program=PYTHON, uid=OUTSIDER)
            times["two busy loops"].append(time_launches(service, 100))
            service.end_clients()
            for name, (method, size) in FLOODS.items():
                with flooding(service, method, size):
                    times[name].append(time_launches(service, 100))
                    refused[name] += not gets_through(churn, apps)
                # The bus goes on with what it has queued.
                time.sleep(2)
                service.bus.get("Version")
        print_fairness({name if name == "alone" else f"beside {name}": statistics.median(medians)
                        for name, medians in times.items()})
        for name, count in refused.items():
            print(f"    beside {name}, one of root's calls failed in {count} of {rounds} rounds")

        if service.show("MainPID") != pid:
            return ["zygoted was restarted"]
        peak = int(re.search(r"VmHWM:\s+(\d+)", pathlib.Path(f"/proc/{pid}/status").read_text())[1])
        left = census.descriptors_of(pid)
        print(f"    zygoted had at most {peak / 1024:.1f} MiB; "
              f"{descriptors} descriptors before, and {left} after")
        return [text for text, is_wrong in (("zygoted had over 64 MiB", peak >= MEMORY_TARGET),
                                            ("zygoted has kept descriptors", left > descriptors + APPS),
                                            ("a flood made root's bus calls fail", any(refused.values())))
                if is_wrong]


if __name__ == "__main__":
    wrong = soak_service(int(sys.argv[1]))
    sys.exit("; ".join(wrong) or 0)
