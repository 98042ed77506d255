"""A busy system under a released version, in a container that packages.upgrade_kit() has supplied."""

import contextlib
import pathlib
import subprocess

from .apps import PYTHON, Apps, error_of, kill
from .folders import SOURCE
from .process import read_line, run
from .service import MEMBER, Service, add_users, follow_journal

DEBS = pathlib.Path("/opt/zygote/debs")
DATA = pathlib.Path("/var/lib/zygote/apps")
# From the package that upgrade_kit() makes: C apps that were built against the release, and all of the
# release's files below usr/.
KEPT = pathlib.Path("/opt/kept")

PARTS = {"Activity Main": {}, "Service Service": {"Exported": "yes"}}
# Prints its pid, and exits with the status that it then reads.
OBEDIENT = (PYTHON, "-c", "import os; print(os.getpid(), flush=True); raise SystemExit(int(input()))")
# The fixtures have what `zygotectl learn` wrote for this.
LEARNT_JOB = "import argparse, asyncio, decimal, re; print(re.compile('a+').match('aab')[0])"
LISTS = ("ListApps", "ListAppProcesses", "ListProcesses", "ListServices", "ListTasks")
# These grow while a program runs.
COUNTERS = ("CpuUSec", "MemoryPeak", "ForegroundCPUUSec")


def restricted(new, old):
    """Returns `new` without the keys that `old` lacks, since a later version may add some."""
    if isinstance(new, dict) and isinstance(old, dict):
        return {key: restricted(new[key], old[key]) for key in new if key in old}
    if isinstance(new, list) and isinstance(old, list) and len(new) == len(old):
        return list(map(restricted, new, old))
    return new


def versions():
    """Returns the release's version and this tree's."""
    [old], both = ({path.name.split("_")[1] for path in DEBS.glob(f"{package}_*.deb")}
                   for package in ("kept", "zygote"))
    [new] = both - {old}
    run("dpkg", "--compare-versions", new, "gt", old, check=True)
    return old, new


def install(version):
    run("dpkg", "--install", *DEBS.glob(f"*_{version}_*.deb"), check=True)


class Scene:
    """The apps, by what is special about each:

    removed  has a uid, but no manifest or data any more     crashed  has ended in three ways
    evicted  has a saved state and data, but no process       frozen   is cached and frozen
    plain    does not use libzygote                           counter  is in C, forked, and has saved state
    echo     is in C, and was started by exec                 server   has a service that `front` is bound to
    front    is resumed, and has registered a receiver

    pids and uids are by app. clients has an attached zygote-run and its program's pid, by mode and uid.
    """

    def __init__(self, service, journal, signals):
        self.service, self.journal = service, journal
        self.apps = Apps(service, journal, signals, SOURCE / "tests/apps/puppet.py")
        self.pids, self.uids, self.clients = {}, {}, {}

        self.apps.configure(ranks={"FreezeSec": 0, "BoostSec": 0}, CrashesMax=10)
        service.define("python", Runtime="python", Executable=PYTHON, Preload="json zygote")
        [library] = pathlib.Path("/usr/lib").glob("*/libzygote.so.1")
        service.define("c", Runtime="library", Preload=library)
        self._start_apps()
        for mode in ("fork", "exec"):
            for uid in (0, MEMBER):
                self.clients[mode, uid] = self.attach(mode, uid=uid)
        self.detached = int(service.run("--detach", "-p", "RuntimeMaxSec=1d", "sleep", "infinity", uid=MEMBER,
                                        check=True).stdout)

    def attach(self, mode, **options):
        client = self.service.popen(f"--mode={mode}", *OBEDIENT, stdin=subprocess.PIPE, **options)
        return client, int(read_line(client.stdout))

    def _start(self, app, **intent):
        self.pids[app] = self.apps.start(app, **intent)["Pid"]
        self.uids[app] = self.apps.processes()[app]["Uid"]

    def _start_apps(self):
        apps = self.apps
        for name in ("crashed", "evicted", "frozen", "front"):
            apps.install(name, PARTS, Mode="fork")
        apps.install("server", PARTS, Mode="exec", sandbox={"PrivateTmp": "yes", "LimitNOFILE": 200})
        apps.install_plain("plain", "/bin/sleep infinity")
        apps.install("counter", Exec=f"{KEPT}/counter.so:counter_main", Mode="fork")
        self.install_echo("echo")

        for ending in ("os._exit(3)", "os.abort()", "os.kill(os.getpid(), 9)"):
            error_of(apps.start_service, "crashed/Service", do=ending)
            apps.wait_exit("crashed")
        self.uids["crashed"] = (DATA / "crashed").stat().st_uid

        self._start("evicted", state="evicted's state", do="open('file', 'w').write('data of evicted')")
        self._start("frozen", state="frozen's state")
        for name in ("plain", "counter", "echo", "server"):
            self._start(name)
            if name == "echo":
                self.journal.wait("destroyed Second")
                self.journal.wait("destroyed Service")
        self._start("front", do="open('file', 'w').write('data of front')")
        apps.evaluate("front/Service", "setattr(app, 'link', app.bind_service('server/Service'))")
        apps.wait("server", "Service", "connect")
        apps.evaluate("front/Service",
                      "app.register_receiver('test.HELLO', lambda _: say('test', 'heard'), exported=True)")
        for name in ("evicted", "frozen", "counter", "echo", "server"):
            apps.wait_state(f"{name}/Main", "stopped")
        kill(self.pids["evicted"])
        apps.wait_exit("evicted")

        # It has the highest uid, and only the list of uids remembers that.
        apps.install("removed", PARTS, Mode="fork")
        apps.evaluate("removed/Service", "0")
        self.uids["removed"] = apps.processes()["removed"]["Uid"]
        (self.service.config / "removed.app").unlink()
        apps.wait_exit("removed")
        (DATA / "removed").rmdir()
        for name in ("frozen", "counter", "echo"):
            apps.wait_process(name, frozen=True)

    def install_echo(self, name, **keys):
        self.apps.install(name, {"Activity Main": {}, "Activity Second": {}, "Service Service": {}},
                          Exec=KEPT / "echo-app", Mode="exec", **keys)

    def picture(self):
        """All that the bus shows, but for what changes by itself."""
        lists = {method: [{key: value for key, value in item.items() if key not in COUNTERS}
                          for item in self.apps.call(method)] for method in LISTS}
        lists["ListProcesses"].sort(key=lambda process: process["Pid"])
        return {**lists, "GetExitHistory": self.apps.call("GetExitHistory", "")}


@contextlib.contextmanager
def released_scene(version):
    """Installs a release on a system that never had zygote, and returns its Scene."""
    install(version)
    add_users()
    with follow_journal() as journal, Service() as service, service.bus.signals() as signals:
        yield Scene(service, journal, signals)
