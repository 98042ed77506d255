"""What becomes of apps when zygoted, or the keeper, goes away."""

import collections
import contextlib
import itertools
import os
import pathlib
import random
import threading

import pytest

from harness import TIMEOUT, open_gate, wait_for_exit
from harness.apps import PYTHON, kill
from harness.bus import BusError

PARTS = {"Activity Main": {}, "Service Service": {"Exported": "yes"},
         "Receiver Receiver": {"Actions": "test.PING"}}
ROUNDS = 100


def main_pid(service, unit="zygote.service"):
    return int(service.show("MainPID", unit))


def strike(service, blow):
    service.systemctl("reset-failed", "zygote.service")
    if blow == "SIGKILL":
        kill(main_pid(service))
    elif blow == "stop":
        service.systemctl("stop", "zygote.service")
    service.systemctl("restart" if blow == "restart" else "start", "zygote.service")


@pytest.mark.parametrize("blow", ["restart", "SIGKILL", "stop"])
def test_tasks_ranks_bindings_and_frozen_apps_are_as_before(apps, service, blow):
    apps.configure(ranks={"FreezeSec": 0, "BoostSec": 0})
    for name in "abcd":
        apps.install(name, PARTS)
    apps.install_plain("plain", "/bin/sleep infinity")
    for name in ("plain", "a", "b", "c"):
        apps.start(name)
    apps.evaluate("c/Service", "setattr(app, 'link', app.bind_service('d/Service'))")
    apps.wait("d", "Service", "connect")
    apps.wait_state("b/Main", "stopped")
    apps.wait_process("a", frozen=True)

    def picture():
        return [apps.call(method) for method in ("ListTasks", "ListAppProcesses", "ListServices")]

    before = picture()
    strike(service, blow)
    assert picture() == before

    assert apps.evaluate("c/Service", "[app.link.send(b'hi'), app.link.recv(9).decode()][1]") == "HI"
    thawed = apps.start("a")
    assert (thawed["LaunchState"], thawed["Pid"]) == ("hot", apps.wait("a", "App", "bind")["pid"])
    assert apps.start("plain")["LaunchState"] == "hot"
    assert apps.call("GetExitHistory", "") == []


def test_boot_completes_once(apps, service):
    apps.install("a", {"Receiver Receiver": {"Actions": "org.zygote.BOOT_COMPLETED test.PING"}})
    service.systemctl("start", "zygote.service")
    assert apps.wait("a", "Receiver", "receive")["value"][0] == "org.zygote.BOOT_COMPLETED"
    strike(service, "restart")
    apps.broadcast("test.PING")
    assert apps.wait("a", "Receiver", "receive")["value"][0] == "test.PING"


def test_an_exit_in_the_gap_is_recorded_and_the_activity_comes_back(apps, service):
    for name in "ab":
        apps.install(name)
    pid = apps.start("a", state="kept")["Pid"]
    apps.start("b")
    apps.wait_state("a/Main", "stopped")
    service.systemctl("stop", "zygote.service")
    kill(pid)

    apps.call("Back")
    assert apps.wait("a", "Main", "restore_state")["value"] == "kept"
    assert [(each["Pid"], each["Reason"], each["Signal"]) for each in apps.call("GetExitHistory", "a")] == [
        (pid, "signaled", 9)]


def test_what_an_app_asks_and_answers_in_the_gap_counts_once(apps, service, folder):
    os.mkfifo(folder / "gate")
    for name in "ab":
        apps.install(name, PARTS)
    code = f"open('{folder}/gate').read(); self.app.start_service('b/Service', zygote.Intent(data='asked'))"
    apps.evaluate("a/Service",
                  f"self.app.start_service('/Service', zygote.Intent(extras={{'do': {code!r}}}))")

    with open_gate(folder / "gate"):
        service.systemctl("stop", "zygote.service")
    service.systemctl("start", "zygote.service")
    assert apps.wait("b", "Service", "start_service")["value"][1] == "asked"
    for name in "ab":
        apps.evaluate(f"{name}/Service", "0")
    assert [apps.events().count(f"{name} Service start_service") for name in "ab"] == [3, 2]


def test_the_death_of_the_keeper_closes_the_records_and_the_next_start_works(apps, service):
    for name in "ab":
        apps.install(name)
    pid = apps.start("a", state="kept")["Pid"]
    apps.start("b")
    apps.wait_state("a/Main", "stopped")
    kill(main_pid(service, "zygote-apps.service"))
    wait_for_exit(pid)

    assert [apps.wait_exit(name) for name in "ab"] == ["dependency-died"] * 2
    assert apps.start("a")["Pid"] != pid
    assert apps.wait("a", "Main", "restore_state")["value"] == "kept"


def test_a_damaged_state_is_reported_and_leaves_no_app_untracked(apps, service, journal):
    apps.install("a")
    pid = apps.start("a")["Pid"]
    service.systemctl("stop", "zygote.service")
    pathlib.Path("/run/zygote/activity/state").write_text("nonsense")

    assert apps.start("a")["Pid"] != pid
    journal.wait("state is damaged")
    wait_for_exit(pid)


def open_files(pid):
    found = set()
    for link in pathlib.Path(f"/proc/{pid}/fd").iterdir():
        with contextlib.suppress(FileNotFoundError):
            found.add((link.name, os.readlink(link)))
    return found


def holdings(apps, service):
    pid = main_pid(service)
    opened, files = open_files(pid), set(os.listdir("/run/zygote/activity"))
    # What the event loop needed for one turn only is gone once it has answered.
    apps.call("ListTasks")
    descriptors = collections.Counter(target.partition(":")[0].partition("/p-")[0]
                                      for _, target in opened & open_files(pid))
    root = pathlib.Path("/sys/fs/cgroup", service.show("ControlGroup", "zygote-apps.service").lstrip("/"))
    groups = list(root.rglob("cgroup.procs"))
    return {"descriptors": descriptors, "cgroups": len(groups),
            "processes": sum(len(group.read_text().split()) for group in groups),
            "stored": service.show("NFileDescriptorStore"),
            "files": files.intersection(os.listdir("/run/zygote/activity"))}


def test_fifty_apps_and_a_stream_of_launches_outlive_a_hundred_blows(apps, service, folder):
    # With no spares, what the service holds at rest is the same every time.
    service.write("zygoted.conf.d/no-spares.conf", "[Launch]\nExecSpares=0\n")
    apps.configure(ExitHistoryMax=1000)
    service.define("apps", Runtime="python", Executable=PYTHON, Preload="json zygote", Spares=0)
    names = [f"app{i}" for i in range(50)]
    for name in names:
        apps.install(name, PARTS, Mode="fork")
    apps.install("brief", PARTS, Mode="fork")
    pids = {name: apps.start(name)["Pid"] for name in names}
    folder.chmod(0o777)

    def at_rest():
        # To freeze an app, a thread opens a file of its cgroup, which would be counted.
        apps.configure(ranks={"FreezeSec": "infinity"}, ExitHistoryMax=1000)
        apps.call("ForceStop", "brief")
        strike(service, "restart")
        assert apps.broadcast("test.PING")["Delivered"] == 51
        apps.call("ForceStop", "brief")
        strike(service, "restart")
        # This thaws every app, so that each has a connection.
        for name in names:
            assert apps.start(name)["Pid"] == pids[name]
        return holdings(apps, service)

    def switch(mark, dice):
        name = dice.choice(names)
        reply = apps.start(name)
        assert (reply["Pid"], reply["LaunchState"]) == (pids[name], "hot")
        mark.write_text("ran")

    def deliver(mark, dice):
        apps.broadcast("test.PING", App=dice.choice(names), do=f"open('{mark}', 'a').write('ran')")

    def start_cold(mark, dice):
        apps.call("ForceStop", "brief")
        apps.start_service("brief/Service", do=f"open('{mark}', 'a').write('ran')")

    def launch(mark, dice):
        result = service.run(PYTHON, "-c", f"open('{mark}', 'a').write('ran'); raise SystemExit(7)")
        if result.returncode != 7:
            assert result.returncode == 125 and result.stderr and not mark.exists()
            raise BusError("org.freedesktop.DBus.Error.NoReply", result.stderr)

    progress = {work: threading.Semaphore(0) for work in (switch, deliver, start_cold, launch)}
    outcomes, done = {}, threading.Event()

    def stream(work):
        dice = random.Random(work.__name__)
        for mark in (folder / f"{work.__name__}-{i}" for i in itertools.count()):
            if done.is_set():
                return
            try:
                outcomes[mark] = work(mark, dice)
            except Exception as error:
                outcomes[mark] = error
            progress[work].release()

    baseline = at_rest()
    apps.configure(ranks={"FreezeSec": "200ms"}, ExitHistoryMax=1000)
    streams = [threading.Thread(target=stream, args=(work,)) for work in progress]
    for thread in streams:
        thread.start()
    try:
        dice = random.Random(1)
        for _ in range(ROUNDS):
            # The streams run free, so counting the steps of one puts each blow at a new point in the others.
            pace = dice.choice(list(progress.values()))
            while pace.acquire(blocking=False):
                pass
            for _ in range(dice.randint(1, 3)):
                assert pace.acquire(timeout=TIMEOUT)
            strike(service, dice.choice(["SIGKILL", "restart"]))
    finally:
        done.set()
        for thread in streams:
            thread.join()

    assert at_rest() == baseline
    assert {each["App"] for each in apps.call("GetExitHistory", "") if "App" in each} == {"brief"}
    assert {each["Reason"] for each in apps.call("GetExitHistory", "brief")} == {"user-requested"}
    for mark, error in outcomes.items():
        ran = mark.read_text() if mark.exists() else ""
        if error is None:
            assert ran == "ran", mark
        else:
            assert isinstance(error, BusError) and ran in ("", "ran"), (mark, ran, error)
            assert error.name.endswith("NoReply") or "zygoted is stopping" in error.message, error
    served = collections.Counter(mark.name.split("-")[0] for mark in outcomes if outcomes[mark] is None)
    print(f"Of {len(outcomes)} requests, these were served: {served}")
    assert len(served) == len(streams) and served.total() > ROUNDS
