"""zygotectl run-session: a private instance in one command, without root, a bus or cgroups."""

import os
import pathlib
import signal
import socket

import pytest

from harness import USER, popen, read_line, run, wait_for_exit
from harness.process import NO_LEAK_CHECK, gid_of, has_exited

PYTHON = "/usr/bin/python3"
DEFINITION = f"[Zygote]\nRuntime=python\nExecutable={PYTHON}\nPreload=json\n"


class Session:
    def __init__(self, programs, folder):
        self.home, self.temporary, self.config = folder / "home", folder / "tmp", folder / "config"
        for path in (self.home, self.temporary, self.config):
            path.mkdir()
            os.chown(path, USER, gid_of(USER))
        (self.config / "python.zygote").write_text(DEFINITION)
        self.command = [programs / "zygotectl", "run-session", f"--config-dir={self.config}", "--"]
        self.env = {"HOME": self.home, "TMPDIR": self.temporary, "PATH": f"{programs}:/usr/bin:/bin"}

    def options(self, env={}, **options):
        return {"uid": USER, "cwd": self.home, "env": {**self.env, **env}, **options}

    def shell(self, script, before=(), **options):
        return run(*before, *self.command, "sh", "-ec", script, **self.options(**options))

    def processes(self):
        found = []
        for path in pathlib.Path("/proc").glob("[0-9]*/cmdline"):
            try:
                found += [path] if str(self.temporary).encode() in path.read_bytes() else []
            except OSError:
                pass
        return found


@pytest.fixture
def session(programs, folder):
    session = Session(programs, folder)
    yield session
    assert list(session.temporary.iterdir()) == [] and session.processes() == []


WARM = "zygote-run --mode=fork --dry-run /usr/bin/python3 -c ''"
# Prints the name of its parent, and whether it is confined.
WHENCE = ("python3 -c \"import os; print(open(f'/proc/{os.getppid()}/comm').read().strip(), "
          "'Seccomp:\\t2' in open('/proc/self/status').read())\"")


@pytest.mark.parametrize("uid", [USER, None], ids=["user", "root"])
def test_defined_program_is_forked_in_the_callers_cgroup_and_the_command_runs_directly(session, uid):
    result = session.shell(f"{WARM}; {WHENCE}; grep NoNewPrivs /proc/$$/status; "
                           "python3 -c \"print(open('/proc/self/cgroup').read(), end='')\"", uid=uid)
    assert (result.stdout, result.stderr) == (
        "zygote:python True\nNoNewPrivs:\t0\n" + pathlib.Path("/proc/self/cgroup").read_text(), "")


@pytest.mark.parametrize("sandbox", [
    ["unshare", "--mount", "--net", "setpriv", "--no-new-privs"],
    ["unshare", "--pid", "--fork", "--mount-proc", "setpriv"],
    ["unshare", "--pid", "--fork", "--mount", "sh", "-c", 'mount -t proc -o hidepid=2 proc /proc; "$@"', "sh",
     "setpriv"],
], ids=["namespaces", "pid-1", "hidepid"])
def test_it_works_where_the_service_would_refuse(session, sandbox):
    result = session.shell(f"{WARM}; {WHENCE}", uid=None,
                           before=[*sandbox, f"--reuid={USER}", f"--regid={gid_of(USER)}", "--clear-groups"])
    assert (result.stdout, result.stderr) == ("zygote:python True\n", "")


def test_kept_pid_is_renewed_in_a_new_container(session):
    (session.config / "python.zygote").write_text(DEFINITION.replace("json", "threading"))
    code = "import os, threading; print(threading.main_thread().native_id == os.getpid())"
    result = session.shell(f"zygote-run --mode=fork {PYTHON} -c '{code}'", uid=None,
                           before=["unshare", "--pid", "--fork", "--mount-proc"])
    assert (result.stdout, result.stderr) == ("True\n", "")


def test_refusal_of_a_sandboxed_caller_names_it(daemon):
    result = daemon.run("--mount", daemon.programs / "zygote-run", "true", program="/usr/bin/unshare")
    assert result.returncode == 125 and "zygotectl run-session" in result.stderr


def test_tools_fork_under_a_make_that_is_itself_confined_if_it_may_trace(session, daemon):
    (session.home / "Makefile").write_text(f"all:\n\t@{WARM}\n\t@{WHENCE}\n")
    options = session.options(env=NO_LEAK_CHECK, uid=None)
    result = daemon.run(f"-pUser={USER}", "-pSyscallPolicy=debug", *session.command, "make", **options)
    assert (result.stdout, result.stderr) == ("zygote:python True\n", "")

    options = session.options(env=NO_LEAK_CHECK)
    assert "ptrace() is forbidden" in daemon.run(*session.command, "make", **options).stderr
    (session.home / "Makefile").write_text("all:\n\t@python3 -c 'print(1)'\n")
    assert daemon.run(*session.command, "make", check=True, **options).stdout == "1\n"


def test_command_is_not_run_through_a_shim(session, programs):
    run(programs / "zygotectl", "shim", "--dir", session.home, "grep", check=True)
    result = run(*session.command, "grep", "NoNewPrivs", "/proc/self/status",
                 **session.options({"PATH": f"{session.home}:/usr/bin"}))
    assert result.stdout == "NoNewPrivs:\t0\n"


def test_shim_never_changes_which_program_a_name_means(session):
    (session.home / "python3").write_text("#!/bin/sh\necho mine\n")
    (session.home / "python3").chmod(0o755)
    assert session.shell("python3", env={"PATH": f"{session.home}:/usr/bin"}).stdout == "mine\n"


@pytest.mark.parametrize("has_home", [True, False])
def test_learn_works_inside_and_its_program_is_forked_at_once(session, has_home):
    tool = session.home / "tool"
    tool.write_text(
        f"#!{PYTHON}\nimport asyncio, os\nprint(open(f'/proc/{{os.getppid()}}/comm').read(), end='')\n")
    tool.chmod(0o755)
    del session.command[2]
    env = {"PATH": f"{session.home}:{session.env['PATH']}", "HOME": session.home if has_home else "/missing"}

    result = session.shell("zygotectl learn -- tool >/dev/null; hash -r; tool; zygotectl zygotes", env=env)
    assert result.stdout.startswith("zygote:tool\n") and "ready" in result.stdout, result.stderr
    assert (session.home / ".config/zygote/tool.zygote").exists() == has_home


@pytest.mark.parametrize("script, status", [("exit 3", 3), ("kill -USR1 $$", -signal.SIGUSR1)])
def test_status_is_the_commands(session, script, status):
    assert session.shell(script).returncode == status


def test_failures_have_their_status_and_cause(session):
    missing = run(*session.command, "no-such-command", **session.options())
    assert missing.returncode == 127 and "no-such-command: No such file" in missing.stderr
    session.command[2] = "--config-dir=/missing"
    bad = session.shell("echo ran")
    assert (bad.returncode, bad.stdout) == (125, "") and "/missing" in bad.stderr


def test_signal_is_passed_on(session):
    script = "trap 'kill $!; exit 9' TERM; sleep 1000 & echo ready; wait"
    with popen(*session.command, "sh", "-c", script, **session.options()) as process:
        read_line(process.stdout)
        process.terminate()
        assert process.wait() == 9


def test_killed_session_still_leaves_nothing_behind(session):
    with popen(*session.command, "sh", "-c", "echo $$; exec sleep 1000", **session.options()) as process:
        command = int(read_line(process.stdout))
        daemons = [int(path.parent.name) for path in session.processes()]
        process.kill()
        os.kill(command, signal.SIGKILL)
    assert len(daemons) == 1
    wait_for_exit(daemons[0])


def test_leftovers_get_their_time_and_a_daemon_is_named_when_it_is_killed(session):
    result = session.shell("zygote-run bash -c 'exec > >(sleep 0.2; cat >log); echo a'")
    assert (result.stderr, (session.home / "log").read_text()) == ("", "a\n")

    result = session.shell("zygote-run --fallback sh -c 'setsid sleep 1000 >/dev/null 2>&1 & echo $!'")
    assert f"sleep[{int(result.stdout)}]" in result.stderr and has_exited(int(result.stdout), 0)


def test_leftover_is_killed_at_its_deadline_without_cgroups(session):
    result = session.shell("pid=$(zygote-run -p TimeoutStopSec=50ms "
                           "sh -c 'sleep 1000 >/dev/null 2>&1 & echo $!'); "
                           "tail --pid=$pid -s 0.05 -f /dev/null")
    assert "left running: sleep" in result.stderr


def test_systems_apps_are_not_started(session):
    (session.config / "a.app").write_text("[App]\nExec=/bin/sleep 1000\nPersistent=yes\n")
    assert session.shell("zygotectl --json apps; zygotectl --json ps").stdout.split() == ["[]", "[]"]


def test_notifications_come_from_the_process_that_the_manager_started(session):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(session.home / "notify"))
        (session.home / "notify").chmod(0o666)
        manager.setsockopt(socket.SOL_SOCKET, socket.SO_PASSCRED, 1)
        code = ("import os, socket; socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)"
                ".sendto(b'READY=1', os.environ['NOTIFY_SOCKET'])")
        with popen(*session.command, PYTHON, "-c", code,
                   **session.options({"NOTIFY_SOCKET": session.home / "notify"})) as process:
            assert process.wait() == 0
        text, [(_, _, sender)], _, _ = manager.recvmsg(99, 99, socket.MSG_DONTWAIT)
    assert (text, int.from_bytes(sender[:4], "little")) == (b"READY=1", process.pid)


def test_explicit_launch_sees_through_the_shims(session):
    script = session.home / "tool"
    script.write_text("#!/usr/bin/env python3\nimport sys; print(sys.executable, *sys.argv)\n")
    script.chmod(0o755)
    launches = ["python3 ./tool a", "./tool a"]
    result = session.shell("; ".join(f"zygote-run --mode=fork {each}; {each}" for each in launches))
    assert (result.stdout, result.stderr) == (f"{PYTHON} ./tool a\n" * 4, "")
