"""zygote-run and run-session as the ExecStart= of other units."""

import contextlib
import pathlib
import socket

import pytest

from harness import attempts, run, wait_for_exit
from harness.process import TIMEOUT
from harness.service import MEMBER

PYTHON = "/usr/bin/python3"
UNITS = pathlib.Path("/run/systemd/system")
SCRIPT = pathlib.Path("/usr/local/lib/job.py")

NOTIFY = """
import os, signal, socket, sys
def notify(text, fds=()):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.connect(os.environ["NOTIFY_SOCKET"])
        socket.send_fds(manager, [text.encode()], fds)
"""


@pytest.fixture
def start(service):
    """Writes job.py and units named job.*, and starts the last of them."""
    def start(code, **units):
        SCRIPT.write_text(code)
        for kind, text in units.items():
            (UNITS / f"job.{kind}").write_text(f"[{kind.title()}]\n{text}\n")
        service.systemctl("daemon-reload")
        service.systemctl("start", f"job.{kind}")

    service.define("python", Runtime="python", Executable=PYTHON, Preload="socket")
    yield start
    for path in UNITS.glob("job.*"):
        run("systemctl", "stop", path.name)
        path.unlink()
    SCRIPT.unlink(missing_ok=True)


def show(service, name):
    return service.show(name, "job.service")


@pytest.mark.parametrize("mode, user", [("fork", MEMBER), ("exec", 0)])
def test_notify_unit_gets_ready_and_owns_the_output(service, journal, start, mode, user):
    start(NOTIFY + """
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
print("to stdout", flush=True); print("<3>to stderr", file=sys.stderr, flush=True)
notify("FDSTORE=1", [os.memfd_create("state")])
notify(f"MAINPID={os.getpid()}\\nSTATUS=serving\\rMAINPID={os.getpid()}\\nREADY=1")
signal.sigwait([signal.SIGTERM]); print("last words")
""", service=f"Type=notify\nUser={user}\nFileDescriptorStoreMax=1\n"
             f"ExecStart=zygote-run --mode={mode} -p PrivateNetwork=yes -p PrivateTmp=yes {PYTHON} {SCRIPT}")

    assert (show(service, "StatusText"), show(service, "NFileDescriptorStore")) == ("serving", "1")
    assert pathlib.Path(f"/proc/{show(service, 'MainPID')}/comm").read_text() == "zygote-run\n"
    journal.wait("to stdout", _SYSTEMD_UNIT="job.service", PRIORITY=6)
    journal.wait("to stderr", _SYSTEMD_UNIT="job.service", PRIORITY=3)
    service.systemctl("stop", "job.service")
    journal.wait("last words", _SYSTEMD_UNIT="job.service")
    assert show(service, "Result") == "success"
    assert list(pathlib.Path("/run/zygote/notify").iterdir()) == []


def test_watchdog_is_relayed_also_after_zygoted_has_restarted(service, journal, start):
    start(NOTIFY + """
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
assert os.environ["WATCHDOG_PID"] == str(os.getpid())
notify("READY=1"); signal.sigwait([signal.SIGUSR1]); notify("WATCHDOG=trigger"); signal.pause()
""", service=f"Type=notify\nWatchdogSec=1h\nLimitCORE=0\nExecStart=zygote-run {PYTHON} {SCRIPT}")
    program = service.bus.call("ListProcesses")[0]["Pid"]

    service.systemctl("restart", "zygote.service")
    run("kill", "-USR1", program, check=True)
    journal.wait("Failed with result 'watchdog'")
    wait_for_exit(program)


def test_stranger_cannot_notify_in_the_units_name(service, start):
    start(NOTIFY + """
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
notify("STATUS=own\\nREADY=1"); signal.sigwait([signal.SIGUSR1]); notify("ERRNO=5"); signal.pause()
""", service=f"Type=notify\nExecStart=zygote-run {PYTHON} {SCRIPT}")
    [path] = pathlib.Path("/run/zygote/notify").iterdir()
    run(PYTHON, "-c", NOTIFY + "notify('STATUS=forged')", env={"NOTIFY_SOCKET": path}, uid=MEMBER, check=True)

    run("kill", "-USR1", service.bus.call("ListProcesses")[0]["Pid"], check=True)
    for _ in attempts("the later message"):
        if show(service, "StatusErrno") == "5":
            break
    assert show(service, "StatusText") == "own"


def test_timer_runs_a_forked_job_whose_output_and_status_are_the_units(service, journal, start):
    start("print('tick'); raise SystemExit(3)",
          service=f"Type=oneshot\nUser={MEMBER}\nExecStart=zygote-run --mode=fork {PYTHON} {SCRIPT}",
          timer="OnActiveSec=10ms\nAccuracySec=1ms")
    journal.wait("tick", _SYSTEMD_UNIT="job.service")
    journal.wait("status=3", UNIT="job.service")


def test_socket_activated_program_finds_its_socket(service, start):
    start("import os, socket\nassert os.environ['LISTEN_PID'] == str(os.getpid())\n"
          "socket.socket(fileno=3).accept()[0].send(b'served')",
          service=f"ExecStart=zygote-run --mode=fork {PYTHON} {SCRIPT}",
          socket="ListenStream=/run/job.socket")
    with contextlib.closing(socket.socket(socket.AF_UNIX)) as client:
        client.settimeout(TIMEOUT)
        client.connect("/run/job.socket")
        assert client.recv(99) == b"served"


HARDENED = ("DynamicUser=yes\nProtectHome=yes\nPrivateDevices=yes\nPrivateNetwork=yes\n"
            "ProtectProc=invisible\nProtectControlGroups=yes\nRestrictNamespaces=yes\n"
            "RestrictAddressFamilies=AF_UNIX\nCapabilityBoundingSet=\nLockPersonality=yes\n"
            "SystemCallArchitectures=native\nSystemCallFilter=@system-service\n")


@pytest.mark.parametrize("more", ["", HARDENED + "SystemCallFilter=ptrace\nSystemCallErrorNumber=EPERM",
                                  HARDENED + "SystemCallFilter=ptrace"],
                         ids=["plain", "hardened", "killing-filter"])
def test_worker_of_a_dynamic_user_forks_through_a_session(service, journal, start, more):
    step = "import os; print('parent', open(f'/proc/{os.getppid()}/comm').read())"
    start(NOTIFY + f"""
import subprocess
subprocess.run(["zygote-run", "--mode=fork", "--dry-run", "{PYTHON}", "-c", ""], check=True)
subprocess.run(["python3", "-c", {step!r}], check=True)
notify("READY=1"); signal.pause()
""", service=f"Type=notify\nDynamicUser=yes\nExecStart=zygotectl run-session -- {PYTHON} {SCRIPT}\n{more}")

    journal.wait("parent zygote:python", _SYSTEMD_UNIT="job.service")
    service.systemctl("stop", "job.service")
    assert show(service, "Result") == "success"
    assert run("systemctl", "is-active", "zygote.service").stdout == "inactive\n"


@pytest.mark.parametrize("more", ["SystemCallErrorNumber=EPERM", ""], ids=["hardened", "killing-filter"])
def test_session_in_a_unit_that_forbids_tracing_executes_and_says_why(journal, start, more):
    start(NOTIFY + f"""
import subprocess
subprocess.run(["zygote-run", "--mode=fork", "{PYTHON}", "-c", ""])
subprocess.run(["python3", "-c", "print('executed')"], check=True)
notify("READY=1"); signal.pause()
""", service=f"Type=notify\nExecStart=zygotectl run-session -- {PYTHON} {SCRIPT}\n{HARDENED}{more}")

    journal.wait("ptrace() is forbidden", _SYSTEMD_UNIT="job.service")
    journal.wait("executed", _SYSTEMD_UNIT="job.service")
