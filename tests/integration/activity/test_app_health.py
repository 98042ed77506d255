"""Ranks, the freezer, crashes, updates and the exit history. Their timing is in test-activity-rules.c."""

import os
import pathlib
import signal

import pytest

from harness import attempts, cgroup, wait_for_exit
from harness.apps import error_of, kill

PARTS = {"Activity Main": {}, "Service Service": {}, "Receiver Receiver": {"Actions": "test.PING"}}
BURN = "end = time.process_time() + 0.2\nwhile time.process_time() < end: pass"


def start_all(apps, names):
    for name in names:
        apps.install(name, PARTS)
    pids = {}
    for before, name in zip((None, *names), names):
        pids[name] = apps.start(name)["Pid"]
        if before:
            apps.wait_state(f"{before}/Main", "stopped")
    return pids


def test_ranks_reach_the_kernel_as_oom_scores(apps):
    apps.configure(ranks={"PreviousOOMScoreAdjust": 750})
    pids = start_all(apps, "abcd")

    def scores():
        return [int(pathlib.Path(f"/proc/{pid}/oom_score_adj").read_text()) for pid in pids.values()]

    assert scores() == [901, 900, 750, 0]
    apps.start_service("a/Service")
    assert scores() == [500, 900, 750, 0]


def test_cached_processes_end_up_in_order_after_a_burst(apps):
    for number in range(20):
        apps.install(f"app{number}", PARTS)
    assert apps.broadcast("test.PING")["Delivered"] == 20
    paths = [pathlib.Path(f"/proc/{process['Pid']}/oom_score_adj") for process in apps.processes().values()]
    for _ in attempts("the scores"):
        if [int(path.read_text()) for path in paths] == list(range(900, 920)):
            break


def test_a_cached_process_is_frozen_and_thawed_for_a_delivery(apps, daemon):
    pid = start_all(apps, "abc")["a"]
    [group] = [path.parent for path in daemon.cgroup.rglob("cgroup.procs") if path.read_text() == f"{pid}\n"]
    assert (group / "cgroup.freeze").read_text() == "0\n"
    apps.configure(ranks={"FreezeSec": 0})
    apps.wait_process("a", frozen=True)
    cgroup.wait_for_event(group, "frozen 1")

    assert apps.broadcast("test.PING", App="a")["Delivered"] == 1
    apps.wait_process("a", frozen=True)
    assert apps.start("a")["LaunchState"] == "hot"


def test_the_oldest_cached_process_goes_when_there_are_too_many(apps):
    apps.configure(ranks={"CachedProcessesMax": 1})
    start_all(apps, "abcd")
    assert apps.wait_exit("a") == "low-memory"
    assert list(apps.processes()) == ["d", "c", "b"]


def test_pressure_trims_and_drops_idle_zygotes_before_it_kills_cached_apps(apps, daemon):
    apps.configure(ranks={"FreezeSec": 0, "PressureCalmSec": "infinity"})
    daemon.define("idle", Runtime="native", Executable="/usr/bin/true")
    daemon.run("--mode=fork", "/usr/bin/true", check=True)
    [zygote] = apps.call("ListZygotes")
    start_all(apps, "abcd")

    apps.call("TrimMemory")
    wait_for_exit(zygote["Pid"])
    for name in "abcd":
        apps.wait(name, "App", "trim_memory")
    for _ in range(4):
        apps.call("TrimMemory")
    assert [apps.wait_exit(name) for name in "ab"] == ["low-memory"] * 2
    assert list(apps.processes()) == ["d", "c"]


def test_a_process_that_keeps_crashing_is_started_only_explicitly(apps):
    apps.install("a", PARTS)
    for _ in range(2):
        assert apps.broadcast("test.PING", do="os.abort()")["Failed"] == 1
    assert apps.described("a")["Bad"]
    assert apps.broadcast("test.PING")["Failed"] == 1 and apps.processes() == {}

    apps.start("a")
    assert apps.broadcast("test.PING")["Delivered"] == 1


def test_a_persistent_app_is_restarted_until_it_is_force_stopped(apps):
    apps.configure(RestartSec="1ms")
    apps.install("a", PARTS, Persistent="yes")
    for _ in range(3):
        os.kill(apps.wait_process("a", rank="persistent"), signal.SIGSEGV)
        assert apps.wait_exit("a") == "crash"
    apps.wait_process("a")
    apps.call("ForceStop", "a")
    assert apps.processes() == {}


@pytest.mark.parametrize("event, setting, words, provoke", [
    ("resume", "ResumeTimeoutSec", "create an activity", lambda apps: error_of(apps.start, "a")),
    ("stop", "StopTimeoutSec", "stop an activity", lambda apps: (apps.start("a"), apps.call("Back"))),
    ("destroy", "DestroyTimeoutSec", "destroy an activity",
     lambda apps: (apps.start("a"), apps.call("Back"))),
    ("create", "ServiceTimeoutSec", "a service", lambda apps: error_of(apps.start_service, "a/Service")),
    ("receive", "BroadcastTimeoutSec", "receive", lambda apps: apps.broadcast("test.PING", Foreground=True)),
])
def test_a_missed_timeout_kills_the_process_as_not_responding(apps, event, setting, words, provoke):
    apps.configure(**{setting: "100ms"})
    apps.install("a", PARTS, hooks={event: "hang()"})
    provoke(apps)
    assert apps.wait_exit("a") == "not-responding"
    assert words in apps.call("GetExitHistory", "a")[0]["Description"]


def test_force_stop_ends_every_process_and_descendant_of_the_app_and_no_other(apps):
    apps.install("a", {**PARTS, "Service ServiceOther": {"Process": ":other", "Sticky": "yes"}})
    apps.install("b")
    other = apps.start("b")["Pid"]
    pids = [apps.start("a")["Pid"], apps.start_service("a/ServiceOther")["Pid"], apps.evaluate(
        "a/Service", "__import__('subprocess').Popen(['sleep', 'infinity'], start_new_session=True).pid")]

    apps.call("ForceStop", "a")
    for pid in pids:
        wait_for_exit(pid)
    assert [each["Reason"] for each in apps.call("GetExitHistory", "a")] == ["user-requested"] * 2
    assert apps.stacks() == [["b/Main"]] and apps.call("ListServices") == []
    assert [each["Pid"] for each in apps.processes().values()] == [other]


@pytest.mark.parametrize("suffix", [".updating", ".dpkg-new", ";6581f3a2"])
def test_an_app_is_not_started_while_its_files_are_being_replaced(apps, daemon, suffix):
    apps.install("a", PARTS)
    apps.start("a")
    mark = daemon.write(f"a.app{suffix}", "")
    assert error_of(apps.start, "a")[0] == "AppUpdating"
    assert apps.wait_exit("a") == "package-updated"
    assert apps.broadcast("test.PING")["Delivered"] == 0

    mark.unlink()
    assert apps.start("a")["LaunchState"] == "cold"


def test_the_history_has_reasons_and_figures_is_bounded_and_is_kept(apps, daemon):
    apps.configure(ExitHistoryMax=3, CrashesMax=100)
    apps.install("a", PARTS)
    for code in ("os._exit(9)", "os._exit(0)", "os._exit(3)"):
        error_of(apps.start_service, "a/Service", do=code)
        apps.wait_exit("a")
    pid = apps.start_service("a/Service", do=f"ballast = b'x' * (50 << 20)\n{BURN}")["Pid"]
    kill(pid)
    apps.wait_exit("a")

    history = apps.call("GetExitHistory", "a")
    assert [(each["Reason"], each.get("ExitStatus"), each.get("Signal")) for each in history] == [
        ("signaled", None, 9), ("crash", 3, None), ("exit-self", 0, None)]
    assert history[0]["Pid"] == pid
    assert history[0]["CPUUSec"] >= 200_000 and history[0]["MemoryPeak"] >= 50 << 20

    daemon.run("/bin/false")
    daemon.stop()
    daemon.start()
    program, *rest = apps.call("GetExitHistory", "")
    assert rest == history and (program["Name"], program["ExitStatus"]) == ("false", 1)


def test_a_damaged_history_is_reported_and_set_aside(apps, daemon):
    daemon.run("/bin/true")
    daemon.stop()
    path = daemon.runtime / "history"
    path.write_bytes(path.read_bytes()[:-1])
    daemon.start().log.wait("history is damaged")
    assert apps.call("GetExitHistory", "") == [] and (daemon.runtime / "history.damaged").exists()


def test_cpu_time_counts_for_an_app_only_while_it_is_in_front(apps, daemon):
    for name in "ab":
        apps.install(name, PARTS)
    apps.start("a", do=BURN)
    apps.start("b")
    counted = apps.described("a")["ForegroundCPUUSec"]
    assert counted >= 200_000

    apps.start_service("a/Service", do=BURN)
    assert apps.described("a")["ForegroundCPUUSec"] == counted
    daemon.stop()
    daemon.start()
    assert apps.described("a")["ForegroundCPUUSec"] == counted
