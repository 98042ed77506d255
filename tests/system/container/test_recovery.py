"""What becomes of running programs when a part of the service, or the bus, goes away."""

import os
import pathlib
import random
import signal
import subprocess
import threading

import pytest

from harness import TIMEOUT, read_line, run, wait_for_exit
from harness.service import MEMBER, PROGRAM_ENDED

PYTHON = "/usr/bin/python3"
# Tells its pid, and exits with the status that it then reads.
OBEDIENT = (PYTHON, "-c", "import os; print(os.getpid(), flush=True); raise SystemExit(int(input()))")


@pytest.fixture(params=["fork", "exec"])
def launch(request, service):
    """Returns an attached client and its program's pid."""
    service.define("plain", Runtime="python", Executable=PYTHON)

    def start(**options):
        client = service.popen(f"--mode={request.param}", *OBEDIENT, stdin=subprocess.PIPE, **options)
        return client, int(read_line(client.stdout))

    return start


def finish(client, status):
    assert client.communicate(f"{status}\n", TIMEOUT) == ("", "")
    assert client.returncode == status


def listed(service):
    return {process["Pid"]: process for process in service.bus.call("ListProcesses")}


def kill(service, unit):
    pid = int(service.show("MainPID", unit))
    os.kill(pid, signal.SIGKILL)
    wait_for_exit(pid)


@pytest.mark.parametrize("uid", [0, MEMBER])
@pytest.mark.parametrize("blow", ["restart", "SIGKILL"])
def test_program_and_its_client_outlive_the_daemon(service, launch, blow, uid):
    client, pid = launch(uid=uid)
    before = listed(service)[pid]
    if blow == "restart":
        service.systemctl("restart", "zygote.service")
    else:
        kill(service, "zygote.service")
        service.systemctl("start", "zygote.service")
    after = listed(service)[pid]
    assert [after[key] for key in ("Uid", "Via", "ControlGroup")] == [
        before[key] for key in ("Uid", "Via", "ControlGroup")]
    finish(client, 7)


def test_signal_reaches_the_program_after_a_restart(service, launch):
    client, _ = launch()
    service.systemctl("restart", "zygote.service")
    client.terminate()
    assert client.wait(TIMEOUT) == -signal.SIGTERM


def test_exit_while_no_daemon_runs_is_recorded_and_told(service, launch, journal):
    client, pid = launch()
    # Stopped, the client cannot bring the next daemon up before the program has ended.
    client.send_signal(signal.SIGSTOP)
    os.waitid(os.P_PID, client.pid, os.WSTOPPED)
    service.systemctl("stop", "zygote.service")
    print(9, file=client.stdin, flush=True)
    wait_for_exit(pid)
    client.send_signal(signal.SIGCONT)
    assert client.wait(TIMEOUT) == 9
    assert journal.wait(MESSAGE_ID=PROGRAM_ENDED, ZYGOTE_PID=pid)["ZYGOTE_EXIT_STATUS"] == "9"


@pytest.mark.parametrize("launch", ["fork"], indirect=True)
def test_children_of_a_killed_zygote_live_on_and_are_tracked(service, launch):
    client, pid = launch()
    [zygote] = [zygote["Pid"] for zygote in service.bus.call("ListZygotes") if zygote["State"] == "ready"]
    os.kill(zygote, signal.SIGKILL)
    wait_for_exit(zygote)
    assert pid in listed(service)
    finish(client, 5)


def test_death_of_the_keeper_is_told_truthfully_and_the_next_launch_works(service, launch, journal):
    client, pid = launch()
    kill(service, "zygote-apps.service")
    wait_for_exit(pid)
    assert client.wait(TIMEOUT) in (125, -signal.SIGKILL, -signal.SIGTERM)
    assert "ZYGOTE_EXIT_STATUS" not in journal.wait(MESSAGE_ID=PROGRAM_ENDED, ZYGOTE_PID=pid)
    assert listed(service) == {}
    finish(launch()[0], 0)


def test_programs_outlive_a_restart_of_the_bus_and_the_daemon_returns_to_it(service, launch):
    client, pid = launch()
    # systemd-logind 257 would keep running without a bus, and no user's manager could start afterwards.
    service.systemctl("stop", "systemd-logind.service")
    service.systemctl("restart", "dbus.service")
    assert pid in listed(service)
    finish(client, 3)


def test_no_launch_runs_twice_or_gets_a_false_result_while_the_daemon_keeps_dying(service, folder):
    service.define("plain", Runtime="python", Executable=PYTHON)
    residents = {int(service.run("--detach", "sleep", "infinity", check=True).stdout) for _ in range(50)}
    results, progress, done = {}, threading.Semaphore(0), threading.Event()
    job = "import sys; open(sys.argv[1], 'a').write('ran'); sys.exit(7)"

    def stream(name):
        while not done.is_set():
            mark = folder / f"{name}-{len(results)}"
            results[mark] = service.run(PYTHON, "-c", job, mark)
            progress.release()

    streams = [threading.Thread(target=stream, args=(name,)) for name in "abc"]
    for thread in streams:
        thread.start()
    try:
        dice = random.Random(1)
        for _ in range(100):
            # The streams run free, so counting their launches puts each blow at a different point of one.
            while progress.acquire(blocking=False):
                pass
            for _ in range(dice.randint(1, 4)):
                assert progress.acquire(timeout=TIMEOUT)
            service.systemctl("reset-failed", "zygote.service")
            if dice.random() < 0.5:
                kill(service, "zygote.service")
                service.systemctl("start", "zygote.service")
            else:
                service.systemctl("restart", "zygote.service")
    finally:
        done.set()
        for thread in streams:
            thread.join()

    for mark, result in results.items():
        outcome = (result.returncode, mark.read_text() if mark.exists() else None, bool(result.stderr))
        assert outcome in ((7, "ran", False), (125, None, True)), result
    served = sum(result.returncode == 7 for result in results.values())
    print(f"Of {len(results)} launches, {served} ran")
    assert served > len(results) / 2
    assert set(listed(service)) == residents
    assert set(map(int, run("pgrep", "-xf", "sleep infinity").stdout.split())) == residents

    for pid in residents:
        os.kill(pid, signal.SIGKILL)
        wait_for_exit(pid)
    service.systemctl("restart", "zygote.service")
    assert listed(service) == {}
    assert list(pathlib.Path("/run/zygote/processes").iterdir()) == []
    assert run("pgrep", "-xf", "sleep infinity").stdout == ""
