"""After specialization, nothing of the zygote's authority is left."""

import json
import pathlib
import re

import pytest

from harness import cgroup
from harness.process import USER, gid_of, read_line

PYTHON = "/usr/bin/python3"

# Prints what becomes of each of the attempts on stdin. None of them changes anything.
ATTEMPTS = """
import ctypes, json, os, sys
def trace(pid):
    if ctypes.CDLL(None, use_errno=True).ptrace(0x4206, pid, 0, 0) < 0:  # PTRACE_SEIZE
        raise OSError(ctypes.get_errno(), "ptrace")
def outcome(attempt):
    try:
        eval(attempt)
    except PermissionError:
        return "denied"
    except (FileNotFoundError, ProcessLookupError):  # a spare has come and gone
        return "gone"
    return "allowed"
print(os.getppid(), flush=True)
print(json.dumps({attempt: outcome(attempt) for attempt in json.load(sys.stdin)}))
"""

# Who calls, and as whom the program runs.
each_caller = pytest.mark.parametrize("caller, uid", [(0, 0), (0, USER), (USER, USER)])
each_mode = pytest.mark.parametrize("mode", ["fork", "exec"])


def user_option(caller, uid):
    return ["-p", f"User={uid}"] if caller != uid else []


def start_attempts(daemon, mode, caller, uid):
    """Returns the parent's pid, and a function that returns the outcomes. The policy allows ptrace."""
    daemon.write("tracing.seccomp", "include default\nallow @debug\n")
    daemon.define("python", Runtime="python", Executable=PYTHON, Spares=2,
                  sandbox={"SyscallPolicy": "tracing"})
    daemon.run("--mode=fork", PYTHON, "-c", "", uid=caller, check=True)
    client = daemon.popen(f"--mode={mode}", *user_option(caller, uid), PYTHON, "-c", ATTEMPTS, uid=caller,
                          stdin=-1)
    return int(read_line(client.stdout)), lambda tries: json.loads(client.communicate(json.dumps(tries))[0])


def assert_only_first_is_allowed(outcomes, lasting):
    """Attempts on what is `lasting` must be denied. The other targets may have gone."""
    control, *rest = outcomes
    assert [attempt for attempt in outcomes if outcomes[attempt] == "allowed"] == [control]
    assert {outcomes[attempt] for attempt in rest if re.search(lasting, attempt)} == {"denied"}


def service_processes(daemon):
    """The keeper, the zygotes, their wardens and the spares, each with its real uid."""
    for pid in cgroup.processes(daemon.cgroup):
        try:
            command = pathlib.Path(f"/proc/{pid}/cmdline").read_text()
            status = pathlib.Path(f"/proc/{pid}/status").read_text()
        except OSError:
            continue
        if command and "import ctypes" not in command and not command.endswith("-c\0\0"):
            yield pid, int(status.partition("Uid:")[2].split()[0])


@each_caller
@each_mode
@pytest.mark.parametrize("runtime", ["native", "python"])
def test_program_has_no_id_capability_or_descriptor_of_the_zygote(daemon, probe, python_probe, runtime, mode,
                                                                  caller, uid):
    program = probe if runtime == "native" else python_probe
    daemon.define("probe", Runtime=runtime, Executable=probe if runtime == "native" else PYTHON)
    state = daemon.json(f"--mode={mode}", *user_option(caller, uid), program, uid=caller)

    assert (state["uids"], state["gids"]) == ([uid] * 4, [gid_of(uid)] * 4)
    assert set(state["capabilities"].values()) == {0}
    assert (state["no_new_privs"], state["seccomp"], state["dumpable"]) == (1, 2, 1)
    assert state["securebits"] & 3 == 3
    assert sorted(state["fds"]) == ["0", "1", "2"]
    assert state["session"] == state["pid"]


@each_caller
@each_mode
def test_program_cannot_trace_a_zygote_or_spare_nor_signal_the_keeper(daemon, mode, caller, uid):
    parent, outcomes = start_attempts(daemon, mode, caller, uid)
    targets = dict(service_processes(daemon))
    assert parent in targets and len(targets) >= 2

    attempts = ["os.kill(os.getpid(), 0)"]
    for pid, owner in targets.items():
        attempts += [f"trace({pid})", f"open('/proc/{pid}/mem', 'rb')", f"os.readlink('/proc/{pid}/root')"]
        attempts += [f"os.kill({pid}, 0)"] if owner != uid else []
    assert_only_first_is_allowed(outcomes(attempts), rf"[(/]{parent}\b")


@each_caller
@each_mode
def test_program_cannot_write_to_its_own_or_its_users_cgroup(daemon, mode, caller, uid):
    _, outcomes = start_attempts(daemon, mode, caller, uid)
    [ceiling] = daemon.cgroup.glob(f"*/user-{caller}")

    attempts = [f"open('{ceiling}/cgroup.procs')"]
    for group in (ceiling, *cgroup.subgroups(ceiling)):
        attempts += [f"os.open('{group}/{name}', os.O_WRONLY)"
                     for name in ("cgroup.procs", "cgroup.kill", "cgroup.freeze", "cgroup.max.depth")]
        attempts += [f"os.mkdir('{group}/below')", f"os.chmod('{group}', 0o755)"]
    assert_only_first_is_allowed(outcomes(attempts), rf"/user-{caller}(?!/p-)")
