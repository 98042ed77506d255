"""A failure at any step of specialization keeps the program from running, and the caller learns where."""

import collections
import errno
import pathlib
import pty
import resource
import subprocess

import pytest

from harness import fault
from harness.process import USER
from harness.preloaded import in_each_spare

PYTHON = "/usr/bin/python3"
PR_SET_DUMPABLE, PR_CAPBSET_DROP, PR_SET_SECUREBITS, PR_SET_MM = 4, 24, 28, 35
PR_SET_NO_NEW_PRIVS, PR_CAP_AMBIENT = 38, 47
RLIMIT_LOCKS, TIOCSCTTY, CLONE_NEWCGROUP, SIG_SETMASK, PASSED_FD = 10, 0x540e, 0x02000000, 2, 77

# `call` is made to fail; `code` runs in each new spare; `keys` make the step act. A fork that declines tells
# the cause in `words` rather than by the step's name.
Fault = collections.namedtuple("Fault", "call keys code words modes",
                               defaults=(None, {}, "pass", None, ("fork", "exec")))


def prctl(option, *conditions):
    return ("prctl", (0, "==", option), *conditions)


def setrlimit(number):
    return ("prlimit64", (1, "==", number), (2, "!=", 0))


FAULTS = {
    "cgroup": Fault(code=f"ctypes.CDLL(None).unshare({CLONE_NEWCGROUP})", modes=["fork"]),
    "raise-limits": Fault(setrlimit(RLIMIT_LOCKS), {"LimitLOCKS": 20}),
    "scheduling": Fault(("setpriority",), {"Nice": 19}),
    "inherit-directory": Fault(("fchdir",)),
    "groups": Fault(("setgroups",), {"SupplementaryGroups": 5}),
    "gid": Fault(("setresgid",)),
    "namespaces": Fault(("unshare",), {"PrivateNetwork": "yes"}),
    "bounding-set": Fault(prctl(PR_CAPBSET_DROP)),
    "securebits": Fault(prctl(PR_SET_SECUREBITS)),
    "uid": Fault(("setresuid", (0, "==", USER)), {"User": USER}),
    "capabilities": Fault(prctl(PR_CAP_AMBIENT), {"Capabilities": "CAP_KILL"}),
    "label": Fault(keys={"AppArmorProfile": "zygote-no-such-profile"}),
    "no-new-privs": Fault(prctl(PR_SET_NO_NEW_PRIVS)),
    "domain": Fault(("landlock_restrict_self",), {"ProtectSystem": "yes"}),
    "view": Fault(keys={"InaccessiblePaths": "/usr/lib/python3"}, words="the sandbox hides", modes=["fork"]),
    "verify": Fault(("getresgid",)),
    "descriptors": Fault(("dup3", (1, "==", PASSED_FD))),
    "kept-files": Fault(("dup3", (1, "==", 99)), words="which the preload keeps open", modes=["fork"]),
    "directory": Fault(keys={"InaccessiblePaths": "/usr/games"}),
    "name": Fault(prctl(PR_SET_MM), words="cannot replace the command line", modes=["fork"]),
    "signal-actions": Fault(("rt_sigtimedwait",)),
    "runtime": Fault(code="os.sys.__stdin__ = None", words="no attribute 'buffer'", modes=["fork"]),
    "terminal": Fault(("ioctl", (1, "==", TIOCSCTTY))),
    "limits": Fault(setrlimit(resource.RLIMIT_RTTIME), {"LimitRTTIME": 5}),
    "dumpable": Fault(prctl(PR_SET_DUMPABLE, (1, "==", 1)), words="cannot become dumpable", modes=["fork"]),
    "seccomp": Fault(("seccomp",)),
    "signal-mask": Fault(("rt_sigprocmask", (0, "==", SIG_SETMASK)), modes=["fork"]),
}


@pytest.fixture
def launch(make_daemon, folder):
    """Launches with a fault in the zygote's spares, or for exec in the whole daemon. Tells whether it ran.

    With the mode "fork" the zygote is a shared one, whose spares take every step. With "confined" it is not.
    """
    def run(mode, case, error=errno.EIO, on_terminal=False):
        daemon, mark = make_daemon(bus=False), folder / "output/ran"
        mark.parent.mkdir()
        mark.parent.chmod(0o777)
        if mode == "exec" and case.call:
            fault.inject_into(daemon, error, *case.call)
        (folder / "faulty.py").write_text(pathlib.Path(fault.__file__).read_text() + f"""
import os
kept = os.open("/etc/passwd", os.O_RDONLY)
os.dup2(kept, 99)
os.close(kept)
def spoil(call={case.call!r}):
    # To load a filter, a shared zygote's spare needs its capabilities in effect.
    header, sets = (ctypes.c_uint32 * 2)(0x20080522, 0), (ctypes.c_uint32 * 6)()
    ctypes.CDLL(None).capget(header, sets)
    sets[0], sets[3] = sets[1], sets[4]
    ctypes.CDLL(None).capset(header, sets)
    {case.code}
    if call:
        inject({error}, *call)
{in_each_spare("spoil()")}
""")
        daemon.define("faulty", Runtime="python", Executable=PYTHON, Preload="faulty", Spares=0,
                      Shared="no" if mode == "confined" else "yes",
                      Environment=f"PYTHONPATH={folder} PYTHONDONTWRITEBYTECODE=1", sandbox=case.keys)
        # The daemon inherits a soft limit that a key can raise.
        locks = resource.getrlimit(RLIMIT_LOCKS)
        resource.setrlimit(RLIMIT_LOCKS, (10, locks[1]))
        try:
            daemon.start()
        finally:
            resource.setrlimit(RLIMIT_LOCKS, locks)

        master, terminal = pty.openpty()
        with open(master), open(terminal):
            result = daemon.run(
                "-c", f'exec {"setsid -wc" if on_terminal else ""} "$@" {PASSED_FD}</dev/null', "bash",
                daemon.programs / "zygote-run", f"--mode={mode.replace('confined', 'fork')}", PYTHON, "-c",
                f"open('{mark}', 'w')",
                program="/bin/bash", cwd="/usr/games", stdin=terminal if on_terminal else subprocess.DEVNULL,
                env={"PYTHONPATH": folder, "PYTHONDONTWRITEBYTECODE": 1}, start_new_session=not on_terminal)
        return result, mark.exists()
    return run


@pytest.mark.parametrize("mode", ["fork", "confined", "exec"])
def test_program_runs_without_a_fault(launch, mode):
    result, ran = launch(mode, Fault(), on_terminal=True)
    assert (result.returncode, result.stderr, ran) == (0, "", True)


@pytest.mark.parametrize("step, mode", [(step, mode) for step, case in FAULTS.items() for mode in case.modes])
def test_failed_step_stops_the_launch_and_is_named(launch, step, mode):
    result, ran = launch(mode, FAULTS[step], on_terminal=step == "terminal")
    assert (result.returncode, ran) == (125, False), result.stderr
    assert (FAULTS[step].words or f'step "{step}" failed') in result.stderr


@pytest.mark.parametrize("case, error, words", [
    (Fault(("setns",), {"PrivateTmp": "yes"}), errno.EIO, "cannot join"),
    (Fault(("capset",), {"PrivateTmp": "yes"}), errno.EIO, "cannot set the capabilities"),
    (Fault(("capset",), {"PrivateNetwork": "yes"}), 0, "the change of the capabilities"),
    (FAULTS["seccomp"], errno.EIO, "cannot load the system call filter"),
])
def test_failed_step_in_a_confined_zygotes_spare_stops_the_fork(launch, case, error, words):
    result, ran = launch("confined", case, error)
    assert (result.returncode, ran) == (125, False) and words in result.stderr


def test_program_that_cannot_split_for_job_control_runs_without_it(launch):
    result, ran = launch("fork", Fault(("clone",)), on_terminal=True)
    assert (result.returncode, ran) == (0, True), result.stderr


@pytest.mark.parametrize("what, case", {
    "uids": Fault(("setresuid",), {"User": USER}),
    "gids": Fault(("setresgid",), {"Group": 5}),
    "supplementary groups": FAULTS["groups"],
    "capabilities": Fault(("capset",), {"User": USER}),
    "bounding set": FAULTS["bounding-set"],
    "securebits": FAULTS["securebits"],
    "no_new_privs": FAULTS["no-new-privs"],
}.items())
def test_drop_that_reports_success_and_does_nothing_is_caught(launch, what, case):
    result, ran = launch("fork", case, error=0)
    assert (result.returncode, ran) == (125, False), result.stderr
    assert f'step "verify" failed: the change of the {what}' in result.stderr
