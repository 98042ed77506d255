"""What a program leaves running when it ends."""

import os
import pathlib
import signal

import pytest

from harness import USER, attempts, open_gate, wait_for_exit
from harness.bus import Typed
from harness.process import has_exited

PYTHON = "/usr/bin/python3"
# Prints the pid of a process that stays, in a session of its own.
DAEMON = "setsid sleep 1000 >/dev/null 2>&1 </dev/null & echo $!"
SHORT = ["-p", "TimeoutStopSec=50ms"]


def leave(daemon, *options, script=DAEMON, **more):
    return int(daemon.run(*options, "sh", "-c", script, check=True, **more).stdout)


def listed(daemon):
    return daemon.bus.call("ListProcesses")


def await_empty_list(daemon):
    for _ in attempts("the list to empty"):
        if not listed(daemon):
            return


def test_output_through_a_process_substitution_is_whole(twin):
    twin.daemon.define("bash", Runtime="native", Executable="/usr/bin/bash")
    outcome = twin.same("bash", "-c", "exec > >(sleep 0.2; exec tee log); echo a")
    assert (outcome.stdout, outcome.files["log"][0]) == ("a\n", b"a\n")
    await_empty_list(twin.daemon)
    assert "left running" not in str(twin.daemon.log)


def test_caller_goes_on_while_a_leftover_ends_by_itself_still_confined(daemon, folder):
    os.mkfifo(folder / "gate")
    script = f"(read x <{folder}/gate; cat /proc/self/status >{folder}/status) >/dev/null 2>&1 & echo $!"
    pid = leave(daemon, "-p", "TimeoutStopSec=1h", script=script)
    assert [(process["Pid"], process["State"]) for process in listed(daemon)] == [(pid, "left-running")]

    open_gate(folder / "gate").close()
    await_empty_list(daemon)
    assert "Seccomp:\t2" in (folder / "status").read_text()
    assert [exit["Description"] for exit in daemon.bus.call("GetExitHistory", "")] == ["exited with status 0"]


def test_leftover_is_killed_after_five_seconds_and_named_everywhere(daemon):
    script = "sleep 1000 >/dev/null 2>&1 & echo $!; until grep -q sleep /proc/$!/comm; do :; done"
    result = daemon.run("--explain", "sh", "-c", script, check=True)
    name = f"sleep[{int(result.stdout)}]"
    assert f"left running: {name}; what has not ended in 5 s is killed (TimeoutStopSec=" in result.stderr

    wait_for_exit(int(result.stdout))
    assert f"{name}; that was killed after 5 s" in daemon.log.wait("left running")
    assert name in daemon.run("history", program="zygotectl").stdout
    await_empty_list(daemon)


@pytest.mark.parametrize("options",
                         [SHORT, ["-p", "TimeoutStopSec=0"], ["-p", "KillMode=control-group", *SHORT],
                          ["-p", "KillMode=process", "-p", "RuntimeMaxSec=2"]])
def test_deadline_binds_a_daemon(daemon, options):
    wait_for_exit(leave(daemon, *options))
    daemon.log.wait("left running.*was killed")


def test_daemon_lives_on_is_listed_and_can_be_stopped(daemon):
    pid = leave(daemon, "-p", "KillMode=process", *SHORT, uid=USER)
    wait_for_exit(leave(daemon, *SHORT))
    assert not has_exited(pid, 0)
    assert listed(daemon)[0]["ControlGroup"] in pathlib.Path(f"/proc/{pid}/cgroup").read_text()
    assert f"sh: sleep[{pid}]" in daemon.run("ps", program="zygotectl", uid=USER).stdout

    daemon.run("stop", pid, program="zygotectl", uid=USER, check=True)
    wait_for_exit(pid)
    await_empty_list(daemon)


def test_signal_from_the_bus_reaches_a_daemon(daemon):
    pid = leave(daemon, "-p", "KillMode=process")
    daemon.bus.call("Kill", Typed("i", 15), path=listed(daemon)[0]["Path"], interface="org.zygote.Process1")
    wait_for_exit(pid)


def test_daemon_keeps_its_place_in_the_quota(daemon):
    daemon.write("zygoted.conf", "[Quota]\nProcessesMax=1\n")
    leave(daemon, "-p", "KillMode=process", uid=USER)
    assert "ProcessesMax=" in daemon.run("true", uid=USER).stderr


def test_agent_behind_a_shim_lives_on(daemon, folder):
    daemon.run("shim", "--dir", folder, "ssh-agent", program="zygotectl", check=True)
    result = daemon.run("-c", f'eval "$({folder}/ssh-agent -s -a {folder}/socket)" >/dev/null; ssh-add -l; '
                              'echo $SSH_AGENT_PID', program="/bin/sh")
    answer, pid = result.stdout.splitlines()
    assert "no identities" in answer
    assert "keeps running" in daemon.run("--explain", "--fallback", "sh", "-c", DAEMON).stderr
    assert int(pid) in [process["Pid"] for process in listed(daemon)]


@pytest.mark.parametrize("keys", [{"KillMode": "control-group"}, {"TimeoutStopSec": "50ms"}])
def test_definition_that_wants_no_daemons_binds_shims_and_users(daemon, keys):
    daemon.define("sh", Runtime="native", Executable="/bin/sh", sandbox=keys)
    assert "is killed" in daemon.run("--explain", "--fallback", "sh", "-c", DAEMON, uid=USER).stderr
    for key in ("KillMode=process", "TimeoutStopSec=infinity"):
        assert "loosening" in daemon.run("-p", key, "sh", "-c", ":", uid=USER).stderr


def test_learn_keeps_a_daemon_alive_but_not_a_helper_that_ends(daemon, folder):
    for name, child in (("server", "time.sleep(1000)"), ("helped", "os.read(r, 1)")):
        script = folder / f"{name}.py"
        script.write_text("import asyncio, os, time\nr, w = os.pipe()\n"
                          "if pid := os.fork(): print(pid)\n"
                          f"else: os.closerange(0, 3); os.close(w); {child}\n")
        result = daemon.run("learn", "--", PYTHON, script, program="zygotectl", check=True)
        pid = int(result.stdout.split()[0])
        if not has_exited(pid, 0):
            os.kill(pid, signal.SIGKILL)
        assert ("KillMode=process" in (daemon.config / f"{name}.zygote").read_text()) == (name == "server")
    assert "keeps running" in daemon.run("--explain", "--mode=fork", PYTHON, folder / "server.py").stderr


def test_app_cannot_ask_for_it(daemon):
    daemon.write("a.app", "[App]\nExec=/bin/true\n[Sandbox]\nKillMode=process\n")
    assert "not for apps" in daemon.bus.get("Problems")[0]
