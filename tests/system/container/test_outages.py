"""Launches that meet a service which restarts, cannot start or cannot write, and what it finds afterwards."""

import contextlib
import ctypes
import json
import os
import pathlib
import shutil
import signal
import struct
import subprocess

import pytest

from harness import attempts, read_line, run, wait_for_exit
from harness.apps import PYTHON, kill
from harness.service import MEMBER

RECORDS = pathlib.Path("/run/zygote/processes")
# Tells whether it is confined.
WITNESS = ("grep", "NoNewPrivs:", "/proc/self/status")
CONFINED, DIRECT = "NoNewPrivs:\t1\n", "NoNewPrivs:\t0\n"
SYS_CLONE3 = 435


def main_pid(service, unit):
    return int(service.show("MainPID", unit))


def outcome(result):
    return result.returncode, result.stdout


def doctor(service):
    result = service.run("--json", "doctor", program="zygotectl")
    return result.returncode, {row["Check"]: row for row in json.loads(result.stdout)}["launch"]


@contextlib.contextmanager
def drop_ins(service, texts):
    paths = {pathlib.Path(f"/run/systemd/system/{unit}.d/outage.conf"): text for unit, text in texts.items()}
    for path, text in paths.items():
        path.parent.mkdir(exist_ok=True)
        path.write_text(text)
    service.systemctl("daemon-reload")
    try:
        yield
    finally:
        for path in paths:
            path.unlink()
        service.systemctl("daemon-reload")


@contextlib.contextmanager
def broken(program):
    run("mount", "--bind", "/bin/false", program, check=True)
    try:
        yield
    finally:
        run("umount", "--lazy", program, check=True)


@pytest.fixture
def full_run(service):
    service.run("true", check=True)
    for _ in attempts("the launch's record to go, which frees a page"):
        if not os.listdir(RECORDS):
            break
    filler = pathlib.Path("/run/filler")
    size, used, _ = shutil.disk_usage("/run")
    run("mount", "-o", f"remount,size={used + 2 ** 20}", "/run", check=True)
    run("dd", "if=/dev/zero", f"of={filler}", "bs=4096")
    yield filler
    filler.unlink(missing_ok=True)
    run("mount", "-o", f"remount,size={size}", "/run", check=True)


@pytest.fixture
def slow_zygote(service, folder):
    """Returns a function that waits until a zygote is loading. The load never ends."""
    (folder / "endless.py").write_text("import time; time.sleep(1000)")
    service.define("slow", Runtime="python", Executable=PYTHON, Preload="endless",
                   Environment=f"PYTHONPATH={folder} PYTHONDONTWRITEBYTECODE=1")

    def wait():
        for _ in attempts("a zygote to load"):
            if any(zygote["Name"] == "slow" and zygote["Pid"] for zygote in service.bus.call("ListZygotes")):
                return

    return wait


@pytest.mark.parametrize("options", [[], ["--detach"]])
def test_launch_that_a_restart_interrupts_runs_once(service, slow_zygote, folder, options):
    os.mkfifo(folder / "marks")
    with open(os.open(folder / "marks", os.O_RDWR), "rb", buffering=0) as marks:
        client = service.popen("--mode=fork", *options, PYTHON, "-c",
                               f"open('{folder}/marks', 'w').write('ran\\n')")
        slow_zygote()
        os.kill(client.pid, signal.SIGSTOP)
        os.waitid(os.P_PID, client.pid, os.WSTOPPED)
        service.systemctl("restart", "zygote.service")
        (folder / "endless.py").write_text("")
        os.kill(client.pid, signal.SIGCONT)
        assert (client.wait(), client.stderr.read(), read_line(marks)) == (0, "", "ran")


def test_library_repeats_a_launch_that_a_restart_interrupts(service, slow_zygote, folder):
    code = f"import zygote; zygote.spawn(['{PYTHON}', '-c', 'print(1)'], Mode='fork').wait()"
    client = service.popen("-c", code, program=PYTHON)
    slow_zygote()
    os.kill(client.pid, signal.SIGSTOP)
    os.waitid(os.P_PID, client.pid, os.WSTOPPED)
    service.systemctl("restart", "zygote.service")
    (folder / "endless.py").write_text("")
    os.kill(client.pid, signal.SIGCONT)
    assert client.communicate() == ("1\n", "")


def test_launch_that_a_stop_interrupts_says_that_it_has_not_run(service, slow_zygote):
    client = service.popen("--mode=fork", PYTHON, "-c", "print(1)")
    slow_zygote()
    service.systemctl("stop", "zygote.socket", "zygote.service")
    assert (client.wait(), client.stdout.read()) == (125, "")
    assert "the program has not started" in client.stderr.read()


def test_new_daemon_continues_a_stopped_keeper(service):
    service.run("true", check=True)
    service.systemctl("stop", "zygote.service")
    os.kill(main_pid(service, "zygote-apps.service"), signal.SIGSTOP)
    assert outcome(service.run(*WITNESS)) == (0, CONFINED)


def test_launch_works_after_each_of_many_deaths_of_the_keeper(service):
    for _ in range(25):
        assert service.run(*WITNESS, check=True).stdout == CONFINED
        kill(main_pid(service, "zygote-apps.service"))


def test_shim_runs_its_program_until_the_keeper_can_start_again(service):
    service.run("true", check=True)
    with broken("/usr/libexec/zygote/zygote-keeper"):
        service.systemctl("stop", "zygote-apps.service")
        assert outcome(service.run("--fallback", *WITNESS)) == (0, DIRECT)
        assert outcome(service.run(*WITNESS)) == (125, "")
        status, row = doctor(service)
        assert (status, row["State"]) == (1, "missing") and "keeper" in row["Mend"]
    assert outcome(service.run("--fallback", *WITNESS)) == (0, CONFINED)


def test_shim_runs_its_program_until_the_daemon_can_start_again(service):
    with drop_ins(service, {"zygote.service": "[Unit]\nStartLimitBurst=2\nStartLimitIntervalSec=3\n",
                            "zygote-retry.timer": "[Timer]\nOnActiveSec=\nOnActiveSec=1\n"}):
        with broken("/usr/bin/zygoted"):
            assert outcome(service.run("--fallback", *WITNESS)) == (0, DIRECT)
        for _ in attempts("the service to return"):
            result = service.run("--fallback", *WITNESS)
            assert outcome(result) in ((0, DIRECT), (0, CONFINED))
            if result.stdout == CONFINED:
                break


def test_shim_runs_its_program_while_run_is_full(service, full_run):
    assert outcome(service.run("--fallback", *WITNESS, uid=MEMBER)) == (0, DIRECT)
    service.systemctl("restart", "zygote.service")
    assert outcome(service.run(*WITNESS)) == (125, "")
    status, row = doctor(service)
    assert (status, row["State"]) == (1, "missing") and "No space left" in row["Mend"]

    full_run.unlink()
    assert outcome(service.run("--fallback", *WITNESS)) == (0, CONFINED)
    assert doctor(service)[0] == 0


@pytest.mark.parametrize("sandbox", [{"PrivateNetwork": "yes"}, {"PrivateNetwork": "misspelt"}])
def test_outage_never_costs_a_program_its_sandbox(service, full_run, sandbox):
    service.define("grep", Runtime="native", Executable="/usr/bin/grep", sandbox=sandbox)
    assert outcome(service.run("--fallback", *WITNESS)) == (125, "")


def test_shim_does_not_get_round_a_quota(service):
    service.write("zygoted.conf", "[Quota]\nProcessesMax=1\n")
    service.run("--detach", "sleep", "infinity", uid=MEMBER, check=True)
    assert outcome(service.run("--fallback", *WITNESS, uid=MEMBER)) == (125, "")


@pytest.mark.parametrize("damage", [
    lambda record: record.write_text("nonsense"), lambda record: record.write_bytes(record.read_bytes()[:-9]),
    lambda record: record.unlink(),
    lambda record: record.write_bytes(record.read_bytes().replace(b"/p-", b"/q-"))
], ids=["overwritten", "cut-short", "removed", "wrong-cgroup"])
def test_app_with_a_damaged_record_does_not_run_twice(apps, service, damage):
    apps.install_plain("a", "/bin/sh -c 'sleep 12345 & exec sleep 12345'")
    pid = apps.start("a")["Pid"]
    [record] = RECORDS.iterdir()
    bystander = service.popen("sh", "-c", "echo; read line", stdin=subprocess.PIPE)
    read_line(bystander.stdout)
    bystander.send_signal(signal.SIGSTOP)
    os.waitid(os.P_PID, bystander.pid, os.WSTOPPED)
    service.systemctl("stop", "zygote.service")
    damage(record)

    service.systemctl("start", "zygote.service")
    wait_for_exit(pid)
    for member in run("pgrep", "--session", pid).stdout.split():
        wait_for_exit(int(member))
    bystander.send_signal(signal.SIGCONT)
    bystander.communicate("\n")
    assert bystander.returncode == 0


@contextlib.contextmanager
def process_with_pid(pid):
    wanted = ctypes.c_int(pid)
    arguments = struct.pack("11Q", 0, 0, 0, 0, signal.SIGCHLD, 0, 0, 0, ctypes.addressof(wanted), 1, 0)
    libc = ctypes.PyDLL(None)
    child = libc.syscall(SYS_CLONE3, arguments, ctypes.c_size_t(len(arguments)))
    while child == 0:
        libc.pause()
    assert child == pid
    try:
        yield
    finally:
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)


@pytest.mark.skipif(tuple(map(int, os.uname().release.split(".")[:2])) < (6, 5), reason="needs SO_PEERPIDFD")
def test_keeper_does_not_take_a_program_for_the_process_that_has_its_pid_now(service):
    code = """if 1:
        import contextlib, os, socket
        link = socket.socket(socket.AF_UNIX)
        if (child := os.fork()) == 0:
            link.connect("/run/zygote/keeper")
            os._exit(0)
        print(os.waitpid(child, 0)[0], flush=True)
        print("greeted" if link.recv(1) else "refused", flush=True)"""
    client = service.popen(PYTHON, "-c", code)
    with process_with_pid(int(read_line(client.stdout))):
        service.systemctl("stop", "zygote.service")
        assert read_line(client.stdout) == "refused"
