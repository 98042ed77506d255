"""What the number of installed apps costs. Ten times the apps may cost ten times as much, and no more."""

import contextlib
import ctypes
import io
import itertools
import pathlib
import re
import statistics
import time

from harness import Daemon, folders
from harness.apps import PYTHON, Apps
from harness.service import Service

from .timing import ROUNDS

FEW, MANY = 100, 1000
APP = "import zygote\nzygote.App(Main=zygote.Activity, Receiver=zygote.Receiver).run()\n"


def cpu_seconds(pid):
    """Of all threads, also of those that have ended."""
    clock = ctypes.c_int()
    if error := ctypes.CDLL(None).clock_getcpuclockid(int(pid), ctypes.byref(clock)):
        raise OSError(error, f"cannot read the CPU time of process {pid}")
    return time.clock_gettime(clock.value)


def anonymous_mib(pid):
    return int(re.search(r"RssAnon:\s+(\d+)", pathlib.Path(f"/proc/{pid}/status").read_text())[1]) / 1024


def install_app(apps, name, **keys):
    apps.install(name, {"Activity Main": {"Exported": "yes"},
                        "Receiver Receiver": {"Actions": f"org.example.ALL {name}.OWN"}}, Mode="fork", **keys)


def install_apps(apps, count, variables):
    names = [f"org.example.app{number:04}" for number in range(count)]
    apps.instance.define("apps", Runtime="python", Executable=PYTHON, Preload="zygote", Environment=variables)
    for name in names:
        install_app(apps, name)
    return names


class Installation:
    """A daemon with `count` apps. Each step is a method that returns when its work is done."""

    def __init__(self, daemon, stage, count):
        self._daemon, self._count, self._editions = daemon, count, itertools.count()
        self._apps = Apps(daemon, None, None, stage / "app.py", stage / "src/libzygote/python")
        self._names = install_apps(self._apps, count, f"PYTHONPATH={stage}/src/libzygote/python")
        self._connection = contextlib.ExitStack()
        self._call = None

    def stop(self):
        self._connection.close()
        with contextlib.redirect_stdout(io.StringIO()):
            self._daemon.stop()

    def start_up(self):
        """Apps get their uids and folders in order, so the last one's start waits for all of that."""
        self._daemon.start()
        self._call = self._connection.enter_context(self._apps.connection())
        self.start()

    def start(self):
        assert self._call("StartActivity", "sa{sv}", self._names[-1], {})["LaunchState"][1] == "cold"

    def force_stop(self):
        self._call("ForceStop", "s", self._names[-1])

    def reload(self):
        self._call("Reload")

    def change_manifest(self):
        install_app(self._apps, self._names[0], Permissions=f"edition{next(self._editions)}")
        self.reload()

    def broadcast(self, action, receivers):
        result = self._call("SendBroadcast", "sa{sv}", action, {})
        assert result["Delivered"][1] == receivers, result

    def list(self):
        assert len(self._call("ListApps")) == self._count

    def time(self, step, runs, before=lambda: None):
        """Returns the medians of zygoted's CPU time and of the time that the caller waited."""
        samples = []
        for _ in range(runs):
            before()
            used = cpu_seconds(self._daemon.pid) if self._daemon.process else 0
            began = time.perf_counter()
            step()
            waited = time.perf_counter() - began
            samples.append((cpu_seconds(self._daemon.pid) - used, waited))
        return [statistics.median(column) for column in zip(*samples)]

    def stop_all(self):
        for process in self._call("ListProcesses"):
            self._call("ForceStop", "s", process["App"][1])

    def time_broadcast(self):
        return self.time(lambda: self.broadcast("org.example.ALL", self._count), ROUNDS, self.stop_all)

    def measure(self, runs):
        """Returns the times of each step, and zygoted's memory."""
        times = {
            "first start-up": self.time(self.start_up, 1),
            "later start-up": self.time(self.start_up, min(runs, 5), self.stop),
            "reload": self.time(self.reload, runs),
            "one manifest changed": self.time(self.change_manifest, runs),
            "cold start": self.time(self.start, runs, self.force_stop),
            "broadcast to one": self.time(lambda: self.broadcast(f"{self._names[-1]}.OWN", 1), runs),
            "ListApps": self.time(self.list, runs),
        }
        memory = anonymous_mib(self._daemon.pid)
        times["broadcast that starts all"] = self.time_broadcast()
        return times, memory


def print_row(name, unit, *pairs):
    print(f"    {name:<26}", *(f"{few:>9.2f} {many:>9.2f} {unit:<3} {many / few:>5.1f}"
                               for few, many in pairs), flush=True)


def time_service(service, app, count):
    apps = Apps(service, None, None, app)
    names = install_apps(apps, count, "")
    apps.start(names[-1])
    pid, samples = service.show("MainPID"), []
    for _ in range(ROUNDS):
        for process in apps.call("ListProcesses"):
            apps.call("ForceStop", process["App"])
        used, began = cpu_seconds(pid), time.perf_counter()
        assert apps.broadcast("org.example.ALL")["Delivered"] == count
        samples.append((cpu_seconds(pid) - used, time.perf_counter() - began))
    return [statistics.median(column) * 1e3 for column in zip(*samples)]


def measure_service():
    """In the container. There zygoted also keeps its state in files, for the next one."""
    results = []
    with folders.temporary_folder() as stage:
        (stage / "app.py").write_text(APP)
        for count in (FEW, MANY):
            with Service() as service:
                results.append(time_service(service, stage / "app.py", count))
    print_row("that broadcast, by systemd", "ms", *zip(*results))


def measure_apps(runs):
    print(f"\napps: zygoted with {FEW} and with {MANY} installed apps", flush=True)
    results = []
    with folders.temporary_folder() as stage:
        folders.copy_build(stage)
        (stage / "app.py").write_text(APP)
        for count in (FEW, MANY):
            with Daemon(stage / "src") as daemon:
                installation = Installation(daemon, stage, count)
                results.append(installation.measure(min(runs, 20)))
                installation.stop()

    (few, few_memory), (many, many_memory) = results
    print(f"{'':<30}", *(f"{title:>29}" for title in ("zygoted's CPU time", "the caller's wait")))
    print(f"{'':<30}", *[f"{FEW:>9} {MANY:>9} {'times':>9}"] * 2)
    for name in few:
        print_row(name, "ms", *((a * 1e3, b * 1e3) for a, b in zip(few[name], many[name])))
    print_row("zygoted's own memory", "MiB", (few_memory, many_memory))
