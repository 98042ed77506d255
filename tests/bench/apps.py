"""What the number of installed apps costs. Ten times the apps may cost ten times as much, and no more."""

import contextlib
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
    return sum(int(path.read_text().split()[0])
               for path in pathlib.Path(f"/proc/{pid}/task").glob("*/schedstat")) / 1e9


def anonymous_mib(pid):
    return int(re.search(r"RssAnon:\s+(\d+)", pathlib.Path(f"/proc/{pid}/status").read_text())[1]) / 1024


class Installation:
    """A daemon with `count` apps. Each step is a method that returns when its work is done."""

    def __init__(self, daemon, app, python_path, count):
        self._daemon, self._count, self._editions = daemon, count, itertools.count()
        self._apps = Apps(daemon, None, None, app, python_path)
        self._names = [f"org.example.app{number:04}" for number in range(count)]
        self._connection = contextlib.ExitStack()
        self._call = None
        daemon.define("apps", Runtime="python", Executable=PYTHON, Preload="zygote",
                      Environment=f"PYTHONPATH={python_path}" if python_path else "")
        for name in self._names:
            self._install(name)

    def _install(self, name, **keys):
        self._apps.install(name, {"Activity Main": {"Exported": "yes"},
                                  "Receiver Receiver": {"Actions": f"org.example.ALL {name}.OWN"}},
                           Mode="fork", **keys)

    def connect(self):
        """Apps get their uids and folders in order, so the last one's start waits for all of that."""
        self._call = self._connection.enter_context(self._apps.connection())
        self.start()

    def disconnect(self):
        self._connection.close()
        self._call = None

    def stop(self):
        self.disconnect()
        with contextlib.redirect_stdout(io.StringIO()):
            self._daemon.stop()

    def start_up(self):
        self._daemon.start()
        self.connect()

    def start(self):
        assert self._call("StartActivity", "sa{sv}", self._names[-1], {})["LaunchState"][1] == "cold"

    def force_stop(self):
        self._call("ForceStop", "s", self._names[-1])

    def reload(self):
        self._call("Reload")

    def change_manifest(self):
        self._install(self._names[0], Permissions=f"edition{next(self._editions)}")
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
            used = cpu_seconds(self._daemon.pid) if self._call else 0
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


def measure_service():
    """In the container. There zygoted also keeps its state in files, for the next one."""
    results = []
    with folders.temporary_folder() as stage:
        (stage / "app.py").write_text(APP)
        for count in (FEW, MANY):
            with Service() as service:
                installation = Installation(service, stage / "app.py", None, count)
                installation.connect()
                service.pid = int(service.show("MainPID"))
                results.append(installation.time_broadcast())
                installation.disconnect()
    print_row("that broadcast, by systemd", "ms", *((a * 1e3, b * 1e3) for a, b in zip(*results)))


def measure_apps(runs):
    print(f"\napps: zygoted with {FEW} and with {MANY} installed apps", flush=True)
    results = []
    with folders.temporary_folder() as stage:
        folders.copy_build(stage)
        (stage / "app.py").write_text(APP)
        for count in (FEW, MANY):
            with Daemon(stage / "src") as daemon:
                installation = Installation(daemon, stage / "app.py", stage / "src/libzygote/python", count)
                results.append(installation.measure(min(runs, 20)))
                installation.stop()

    (few, few_memory), (many, many_memory) = results
    print(f"{'':<30}", *(f"{title:>29}" for title in ("zygoted's CPU time", "the caller's wait")))
    print(f"{'':<30}", *[f"{FEW:>9} {MANY:>9} {'times':>9}"] * 2)
    for name in few:
        print_row(name, "ms", *((a * 1e3, b * 1e3) for a, b in zip(few[name], many[name])))
    print_row("zygoted's own memory", "MiB", (few_memory, many_memory))
