"""Launches amid restarts, reloads, edits and signals to the service's own processes.

ZYGOTE_TURMOIL_SEED chooses the blows, and ZYGOTE_TURMOIL_SECONDS says for how long they come.
"""

import collections
import contextlib
import itertools
import os
import pathlib
import random
import signal
import subprocess
import threading
import time

import pytest

from harness import TIMEOUT, attempts, read_line
from harness.apps import PYTHON
from harness.service import MEMBER

SEED = int(os.environ.get("ZYGOTE_TURMOIL_SEED", 1))
SECONDS = int(os.environ.get("ZYGOTE_TURMOIL_SECONDS", 35))
APPS = pathlib.Path("/sys/fs/cgroup/system.slice/zygote-apps.service")
RECORDS = pathlib.Path("/run/zygote/processes")
JOB = "import edition, sys; print(sys.argv[2], edition.number, file=open(sys.argv[1], 'a')); sys.exit(7)"
BYSTANDER = "import sys; print(flush=True); [print(line, end='', flush=True) for line in sys.stdin]"

Launch = collections.namedtuple("Launch", "name edition detached result")


class Turmoil:
    def __init__(self, service, folder):
        self.service, self.folder, self.dice = service, folder, random.Random(SEED)
        self.library, self.marks = folder / "library", folder / "marks"
        self.env = {"PYTHONPATH": self.library, "PYTHONDONTWRITEBYTECODE": "1"}
        self.edition, self.launches, self.bystanders = 0, [], []
        self.progress, self.done = threading.Semaphore(0), threading.Event()
        self.hits = collections.Counter()
        self.library.mkdir()
        self.marks.touch()
        self.marks.chmod(0o666)
        self.edit_module()
        self.edit_definition()

    def stream(self, name):
        dice = random.Random(f"{SEED}{name}")
        for number in itertools.takewhile(lambda _: not self.done.is_set(), itertools.count()):
            option = dice.choice(["--mode=auto"] * 3 + ["--mode=exec", "--detach", "--fallback"])
            edition = self.edition
            result = self.service.run(option, PYTHON, "-c", JOB, self.marks, f"{name}{number}",
                                      uid=dice.choice([0, MEMBER]), env=self.env)
            self.launches.append(Launch(f"{name}{number}", edition, option == "--detach", result))
            self.progress.release()

    def add_bystander(self, mode="auto"):
        client = self.service.popen(f"--mode={mode}", PYTHON, "-c", BYSTANDER, stdin=subprocess.PIPE,
                                    uid=self.dice.choice([0, MEMBER]), env=self.env)
        read_line(client.stdout)
        self.bystanders.append(client)

    def dismiss_bystander(self):
        client = self.bystanders.pop(self.dice.randrange(len(self.bystanders)))
        assert (*client.communicate("alive\n"), client.returncode) == ("alive\n", "", 0)

    def replace_bystander(self):
        self.dismiss_bystander()
        self.add_bystander()

    def edit_module(self):
        (self.folder / "draft").write_text(f"number = {self.edition + 1}\n")
        (self.folder / "draft").rename(self.library / "edition.py")
        self.edition += 1

    def edit_definition(self):
        self.service.define("python", Runtime="python", Executable=PYTHON, Spares=self.dice.randint(0, 3),
                            Preload=self.dice.choice(["edition", "edition json", "edition decimal"]))

    def systemctl(self, verb):
        self.service.systemctl("reset-failed", "zygote.service")
        self.service.systemctl(verb, "zygote.service")
        self.service.systemctl("start", "zygote.service")

    def zygotectl(self, *arguments):
        self.service.run(*arguments, program="zygotectl", check=True)

    @contextlib.contextmanager
    def daemon_stopped(self):
        """A record is written before a spare gets its plan, so meanwhile no spare becomes a program."""
        pid = int(self.service.show("MainPID"))
        os.kill(pid, signal.SIGSTOP)
        try:
            for _ in attempts("zygoted to stop"):
                if "State:\tT" in pathlib.Path(f"/proc/{pid}/status").read_text():
                    break
            yield
        finally:
            os.kill(pid, signal.SIGCONT)

    def helpers(self):
        """Returns the pidfds of the keeper, the zygotes, the spares and the observers, by kind."""
        records = b"".join(record.read_bytes() for record in RECORDS.iterdir())
        keeper = int(self.service.show("MainPID", "zygote-apps.service"))
        found = collections.defaultdict(list)
        for group in (APPS / "keeper", *APPS.glob("user-*/p-*")):
            with contextlib.suppress(OSError):
                if f"/{group.parent.name}/{group.name}\0".encode() in records:
                    continue
                for pid in map(int, (group / "cgroup.procs").read_text().split()):
                    name, rest = pathlib.Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)
                    kind = ("keeper" if pid == keeper else "observer" if "observer" in name else
                            "zygote" if int(rest.split()[1]) == keeper and "keeper" not in name else "spare")
                    found[kind].append(os.pidfd_open(pid))
        return found

    def signal(self, kind, number):
        if kind == "observer":
            self.zygotectl("restart", "python")
            self.service.run("--dry-run", PYTHON, "-c", "", env=self.env, check=True)
        with self.daemon_stopped():
            helpers = self.helpers()
            with contextlib.suppress(ProcessLookupError, IndexError):
                signal.pidfd_send_signal(self.dice.choice(helpers[kind]), number)
                self.hits[f"{number.name} {kind}"] += 1
        for pidfd in itertools.chain(*helpers.values()):
            os.close(pidfd)

    def strike(self):
        blow, *arguments = self.dice.choice([
            *[("systemctl", verb) for verb in ("restart", "restart", "stop", "reload")],
            ("zygotectl", "restart", "python"), ("zygotectl", "stop", "python"), ("zygotectl", "reload"),
            ("edit_module",), ("edit_definition",), ("replace_bystander",),
            *[("signal", kind, number) for kind in ("zygote", "spare", "observer")
              for number in (signal.SIGSTOP, signal.SIGKILL)],
            ("signal", "keeper", signal.SIGSTOP)])
        getattr(self, blow)(*arguments)
        if blow != "signal":
            self.hits[" ".join([blow, *arguments])] += 1

    def await_launches(self):
        """The streams run free, so counting their launches puts each blow at a different point of one."""
        while self.progress.acquire(blocking=False):
            pass
        for _ in range(self.dice.choice([0, 1, 3, 12])):
            assert self.progress.acquire(timeout=TIMEOUT)


@pytest.mark.timeout(SECONDS + 900)
def test_each_launch_runs_once_and_no_bystander_dies(service, folder):
    turmoil = Turmoil(service, folder)
    for mode in ("fork", "exec") * 3:
        turmoil.add_bystander(mode)
    streams = [threading.Thread(target=turmoil.stream, args=(name,)) for name in "abc"]
    for thread in streams:
        thread.start()
    try:
        end = time.monotonic() + SECONDS
        while time.monotonic() < end:
            turmoil.strike()
            turmoil.await_launches()
    finally:
        turmoil.done.set()
        for thread in streams:
            thread.join()

    while turmoil.bystanders:
        turmoil.dismiss_bystander()
    for _ in attempts("the detached programs to end"):
        if not service.bus.call("ListProcesses"):
            break
    runs = collections.defaultdict(list)
    for name, edition in map(str.split, turmoil.marks.read_text().splitlines()):
        runs[name].append(int(edition))
    print(f"Seed {SEED}: {len(turmoil.launches)} launches, {sum(turmoil.hits.values())} blows: "
          f"{dict(sorted(turmoil.hits.items()))}")
    wrong = [(launch, runs[launch.name]) for launch in turmoil.launches
             if (launch.result.returncode, launch.result.stderr) != (0 if launch.detached else 7, "") or
             len(runs[launch.name]) != 1 or runs[launch.name][0] < launch.edition]
    assert not wrong, f"{len(wrong)} of {len(turmoil.launches)}: {wrong[:5]}"
    assert list(RECORDS.iterdir()) == []
