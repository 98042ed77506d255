"""Zygotes, spares and the keeper that do not answer."""

import contextlib
import ctypes
import os
import pathlib
import signal
import subprocess

import pytest

from harness import attempts, cgroup, read_line, run, wait_for_exit

PYTHON = "/usr/bin/python3"
PTRACE_DETACH, PTRACE_SEIZE, PTRACE_INTERRUPT, WAIT_ALL = 17, 0x4206, 0x4207, 0x40000000
SECCOMP = ("grep", "Seccomp:", "/proc/self/status")
libc = ctypes.CDLL(None)


@contextlib.contextmanager
def stopped(daemon, pid):
    os.kill(pid, signal.SIGSTOP)
    yield


@contextlib.contextmanager
def frozen(daemon, pid):
    [group] = [group for group in cgroup.subgroups(daemon.cgroup)
               if str(pid) in (group / "cgroup.procs").read_text().split()]
    (group / "cgroup.freeze").write_text("1")
    yield


@contextlib.contextmanager
def stuck(daemon, pid):
    """No signal but SIGKILL gets a process away from a debugger."""
    daemon.write("zygoted.conf", "[Launch]\nLaunchTimeoutSec=2\n")
    daemon.bus.call("Reload")
    assert libc.ptrace(PTRACE_SEIZE, pid, None, None) == libc.ptrace(PTRACE_INTERRUPT, pid, None, None) == 0
    os.waitpid(pid, WAIT_ALL)
    try:
        yield
    finally:
        if libc.ptrace(PTRACE_DETACH, pid, None, None) < 0:
            os.waitpid(pid, WAIT_ALL)


def start(twin, mode):
    """Returns a client whose program exits with 9 once it has read a line, and the program's parent."""
    code = "import os; print(os.getppid(), flush=True); input(); os._exit(9)"
    client = twin.daemon.popen(f"--mode={mode}", PYTHON, "-c", code, env=twin.env, stdin=subprocess.PIPE)
    return client, int(read_line(client.stdout))


def finish(client):
    assert client.communicate("\n") == ("", "")
    assert client.returncode == 9


def assert_runs_once(twin, mode="auto"):
    outcome = twin.outcome(mode, PYTHON, "-c", "print('ran')")
    assert (outcome.status, outcome.stdout, outcome.stderr) == (0, "ran\n", "")


def children_of(pid):
    return set(map(int, pathlib.Path(f"/proc/{pid}/task/{pid}/children").read_text().split()))


@pytest.mark.parametrize("mode, silence", [("fork", stopped), ("fork", frozen), ("exec", stopped),
                                           ("exec", frozen),
                                           pytest.param("fork", stuck, marks=pytest.mark.slow)])
def test_client_gets_its_status_from_a_silent_parent(twin, mode, silence):
    (first, parent), (second, _) = start(twin, mode), start(twin, mode)
    with silence(twin.daemon, parent):
        finish(first)
    finish(second)


@pytest.mark.parametrize("mode, silence", [("auto", stopped), ("auto", frozen), ("exec", stopped),
                                           pytest.param("auto", stuck, marks=pytest.mark.slow),
                                           pytest.param("fork", stuck, marks=pytest.mark.slow)])
def test_launch_runs_although_its_fork_is_not_answered(twin, mode, silence):
    twin.daemon.write("zygoted.conf", "[Launch]\nExecSpares=0\n")
    twin.preload("json", Spares=0)
    bystander, parent = start(twin, "exec" if mode == "exec" else "fork")
    with silence(twin.daemon, parent):
        assert_runs_once(twin, mode)
    finish(bystander)


@pytest.mark.parametrize("silence", [stopped, pytest.param(stuck, marks=pytest.mark.slow)])
def test_new_code_runs_although_the_check_is_not_answered(twin, silence):
    twin.module("answer", "value = 1")
    twin.preload("answer")
    bystander, zygote = start(twin, "fork")
    with silence(twin.daemon, zygote):
        twin.module("answer", "value = 22")
        assert twin.outcome("auto", PYTHON, "-c", "import answer; print(answer.value)").stdout == "22\n"
    finish(bystander)


@pytest.mark.parametrize("mode, silence", [("fork", stopped), ("fork", frozen), ("exec", stopped),
                                           pytest.param("fork", stuck, marks=pytest.mark.slow),
                                           pytest.param("exec", stuck, marks=pytest.mark.slow)])
def test_launch_runs_although_the_waiting_spares_are_silent(twin, mode, silence):
    # The end of a zygote's first program has it replace its spares.
    twin.outcome(mode, "--dry-run", PYTHON, "-c", "")
    parent = twin.zygotes()[0]["Pid"] if mode == "fork" else children_of(twin.daemon.pid).pop()
    for _ in attempts("a spare to wait"):
        with contextlib.suppress(ProcessLookupError, FileNotFoundError):
            spares = [pid for pid in children_of(parent) if os.getsid(pid) == pid and
                      pathlib.Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "S"]
            if len(spares) >= 2:
                break
    with contextlib.ExitStack() as stack:
        for spare in spares:
            stack.enter_context(silence(twin.daemon, spare))
        assert_runs_once(twin, mode)


def test_client_stops_with_its_program_below_a_stopped_zygote(twin):
    client, zygote = start(twin, "fork")
    os.kill(zygote, signal.SIGSTOP)
    client.send_signal(signal.SIGTSTP)
    [program] = [process["Pid"] for process in twin.daemon.bus.call("ListProcesses")]
    twin.daemon.log.wait(f"Continuing process {zygote},")
    client.send_signal(signal.SIGCONT)
    finish(client)
    wait_for_exit(program)


def test_stopped_program_is_not_continued_with_its_zygote(twin):
    (sleeper, zygote), (other, _) = start(twin, "fork"), start(twin, "fork")
    program = twin.daemon.bus.call("ListProcesses")[0]["Pid"]
    os.kill(program, signal.SIGSTOP)
    os.waitpid(sleeper.pid, os.WUNTRACED)
    os.kill(zygote, signal.SIGSTOP)
    finish(other)
    assert "State:\tT" in pathlib.Path(f"/proc/{program}/status").read_text()


@pytest.mark.slow
def test_shim_runs_its_program_when_the_keeper_is_stuck(twin):
    twin.daemon.write("zygoted.conf", "[Launch]\nExecSpares=0\n")
    bystander, keeper = start(twin, "exec")
    with stuck(twin.daemon, keeper):
        twin.daemon.write("zygoted.conf", "[Launch]\nExecSpares=0\nLaunchTimeoutSec=500ms\n")
        for _ in attempts("the keeper's spares to be used up"):
            if twin.daemon.run("--detach", "true").returncode == 125:
                break
        assert twin.daemon.run("--fallback", *SECCOMP).stdout == run(*SECCOMP).stdout
    finish(bystander)


@pytest.mark.slow
def test_timeout_that_races_with_the_start_never_repeats_or_denies_a_run(daemon, folder):
    statuses = {}
    for msec in (1, 2, 3, 5):
        daemon.write("zygoted.conf", f"[Launch]\nExecSpares=0\nLaunchTimeoutSec={msec}ms\n")
        for number in range(50):
            mark = folder / f"{msec}-{number}"
            statuses[mark] = daemon.run("--fallback", "sh", "-c", f"echo ran >>{mark}; exit 7").returncode
    outcomes = {(status, mark.read_text() if mark.exists() else None) for mark, status in statuses.items()}
    # The timeout also applies to the arrival of the request.
    assert outcomes - {(125, None)} == {(7, "ran\n")}
