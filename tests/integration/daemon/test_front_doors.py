"""zygote-run's options, the bus's launch members, and zygoted's own start and end."""

import os
import re
import signal
import struct
import subprocess

import pytest

from harness import (BUS_NAME, OBJECT_PATH, OTHER_USER, USER, BusError, Typed, attempts, popen,
                     read_line, run, wait_for_exit)

PYTHON = "/usr/bin/python3"
SECCOMP = ("grep", "Seccomp:", "/proc/self/status")


def test_fallback_runs_directly_only_where_the_service_cannot_be_used(daemon):
    direct = run(*SECCOMP).stdout
    nowhere = {"ZYGOTE_RUNTIME_DIR": "/nonexistent"}
    assert daemon.run("--fallback", *SECCOMP).stdout == "Seccomp:\t2\n"
    assert daemon.run("--fallback", *SECCOMP, env=nowhere).stdout == direct
    assert daemon.run(*SECCOMP, env={"ZYGOTE_DISABLE": "1"}).stdout == direct

    refused = daemon.run(*SECCOMP, env=nowhere)
    assert refused.returncode == 125 and "cannot connect to /nonexistent/run" in refused.stderr


@pytest.mark.parametrize("options, env", [(["--fallback"], {}), ([], {"ZYGOTE_DISABLE": "1"})])
def test_nothing_runs_directly_when_a_sandbox_key_is_given(daemon, options, env):
    result = daemon.run(*options, "-p", "Nice=5", "echo", "ran", env=env)
    assert (result.returncode, result.stdout) == (125, "")


@pytest.mark.parametrize("wrapper, words", [
    (["zygote-run"], "was itself confined"), (["unshare", "--mount"], "mount namespace"),
    (["unshare", "--net"], "network namespace"), (["unshare", "--pid", "--fork"], "pid namespace"),
    (["unshare", "--map-root-user"], "user namespace")])
def test_confined_caller_is_refused_and_may_fall_back(daemon, wrapper, words):
    def nested(*options):
        return run(*wrapper, "zygote-run", *options, "echo", "ran",
                   env={**daemon.env, "PATH": f"{daemon.programs}:/usr/bin"})

    refused = nested()
    assert (refused.returncode, refused.stdout) == (125, "")
    assert words in refused.stderr and "run-session" in refused.stderr
    assert nested("--fallback").stdout == "ran\n"


def test_socket_is_closed_to_those_outside_its_group(daemon):
    refused = daemon.run("true", uid=USER, groups=[])
    assert refused.returncode == 125 and "Permission denied" in refused.stderr
    with pytest.raises(BusError, match="AccessDenied.*group zygote"):
        daemon.bus.call("Spawn", ["/bin/true"], {}, uid=USER)


def test_explain_gives_the_way_the_reason_and_the_phases(daemon):
    lines = daemon.run("--explain", "--mode=exec", "true").stderr.splitlines()
    assert re.fullmatch(r"zygote-run: via exec: --mode=exec was asked for; pid \d+", lines[0])
    assert re.match(r"zygote-run: request .* authorize .* wait .* specialize ", lines[1])
    assert lines[-1].startswith("zygote-run: ended after ")


def test_text_in_an_error_cannot_drive_the_terminal(daemon):
    assert daemon.run("-p", "\x1b[2J=1", "true").stderr.count("\\x1b[2J") == 1
    assert "\x1b" not in daemon.log.wait("Cannot launch")


def test_too_many_descriptors_are_an_error(daemon):
    result = run("bash", "-c", 'for n in {10..260}; do eval "exec $n</"; done; "$0" true',
                 daemon.programs / "zygote-run", env=daemon.env)
    assert result.returncode == 125 and "descriptors" in result.stderr


def header(version=1, kind=1, size=0):
    return struct.pack("=HHI", version, kind, size)


@pytest.mark.parametrize("data", [b"GET / HTTP/1.0\r\n\r\n", header(version=2), header(kind=99), header(),
                                  header(size=2 ** 31), header(size=8) + b"\xff" * 8])
def test_nonsense_costs_only_its_own_connection(daemon, data):
    with daemon.connect() as stalled, daemon.connect() as peer:
        stalled.send(header(size=100))
        peer.send(data)
        try:
            while peer.recv(4096):
                pass
        except ConnectionResetError:
            pass
        assert daemon.run("echo", "ran").stdout == "ran\n"


def test_peer_that_sends_nothing_is_told_and_dropped(daemon):
    daemon.write("zygoted.conf", "[Launch]\nLaunchTimeoutSec=1\n")
    daemon.bus.call("Reload")
    with daemon.connect() as peer:
        assert b"did not arrive in time" in peer.makefile("rb").read()


def test_spawn_takes_options_and_gives_a_login_environment(daemon):
    script = 'echo "$PWD $USER $WORD ${NOTIFY_SOCKET-none} $(ulimit -n) $(id -u)"; echo failed >&2'
    result = daemon.bus.call("Spawn", ["sh", "-c", script], {
        "Name": "worker", "WorkingDirectory": "/usr", "Environment": ["WORD=a b"], "User": "nobody",
        "LimitNOFILE": Typed("t", 77), "Mode": "exec"})
    assert result["Via"] == "exec" and result["TotalUSec"] > 0
    daemon.log.wait(f"worker: /usr nobody a b none 77 {USER}$")
    daemon.log.wait("worker: failed$")
    daemon.log.wait(rf"worker\[{result['Pid']}\] exited with status 0")


@pytest.mark.parametrize("argv, options, name, words", [
    ([], {}, "InvalidArgs", "no command"),
    (["/missing"], {}, "CommandNotFound", "/missing"),
    (["/etc/passwd"], {}, "CannotExecute", "Permission denied"),
    (["true"], {"Mode": "fork"}, "CannotFork", "no definition"),
    (["true"], {"Mode": 1}, "InvalidArgs", "must have the type s"),
    (["true"], {"PrivatTmp": True}, "InvalidArgs", "PrivateTmp"),
    (["true"], {"Environment": ["WORD"]}, "InvalidArgs", "NAME=VALUE"),
    (["true"], {"WorkingDirectory": "usr"}, "InvalidArgs", "not absolute"),
    (["true"], {"User": "no-such-user"}, "InvalidArgs", "no user"),
    (["true"], {"Nice": Typed("d", 1.5)}, "InvalidArgs", "give it as a string"),
])
def test_bad_spawn_gets_a_named_error(daemon, argv, options, name, words):
    with pytest.raises(BusError) as caught:
        daemon.bus.call("Spawn", argv, options)
    assert caught.value.name.endswith(name) and words in caught.value.message


def test_process_is_listed_has_an_object_and_is_signalled_about(daemon):
    with daemon.bus.signals() as signals:
        started = daemon.bus.call("Spawn", ["sleep", "1000"], {})
        assert signals.wait("ProcessStarted")[0]["Pid"] == started["Pid"]

        listed, = daemon.bus.call("ListProcesses")
        on_object = {"path": started["Path"], "interface": "org.zygote.Process1"}
        for key in ("Pid", "Uid", "Name", "Via", "State", "ControlGroup", "StartUSec"):
            assert daemon.bus.get(key, **on_object) == listed[key]
        assert f"0::{listed['ControlGroup']}\n" in open(f"/proc/{started['Pid']}/cgroup").read()

        daemon.bus.call("Kill", Typed("i", int(signal.SIGTERM)), **on_object)
        ended, = signals.wait("ProcessExited")
    assert (ended["Pid"], ended["Reason"], ended["Signal"]) == (started["Pid"], "signaled", signal.SIGTERM)
    assert daemon.bus.call("ListProcesses") == []


def test_user_sees_and_controls_only_their_own_processes(daemon):
    mine, theirs = ({"uid": uid, "groups": [0]} for uid in (USER, OTHER_USER))
    started = daemon.bus.call("Spawn", ["sleep", "1000"], {}, **mine)
    on_object = {"path": started["Path"], "interface": "org.zygote.Process1"}

    assert [process["Uid"] for process in daemon.bus.call("ListProcesses", **mine)] == [USER]
    assert daemon.bus.call("ListProcesses", **theirs) == []
    for attempt in (lambda: daemon.bus.get("Name", **on_object, **theirs),
                    lambda: daemon.bus.call("Kill", Typed("i", 9), **on_object, **theirs),
                    lambda: daemon.bus.call("Reload", **theirs)):
        with pytest.raises(BusError, match="AccessDenied"):
            attempt()
    daemon.bus.call("Kill", Typed("i", 9), **on_object, **mine)
    wait_for_exit(started["Pid"])


def test_every_argument_has_a_name_in_the_introspection_data(daemon):
    xml = run("busctl", f"--address={daemon.bus.address}", "introspect", "--xml-interface", BUS_NAME,
              OBJECT_PATH,
              check=True).stdout
    ours = xml[xml.index(f'<interface name="{BUS_NAME}"'):]
    arguments = re.findall("<arg .*", ours)
    assert any('name="argv"' in argument for argument in arguments)
    assert [argument for argument in arguments if " name=" not in argument] == []


@pytest.mark.parametrize("key", ["ConnectionsMax", "ProcessesMax"])
def test_quota_refuses_at_once_and_only_that_user(daemon, key):
    daemon.write("zygoted.conf", f"[Quota]\n{key}=2\n")
    daemon.bus.call("Reload")
    holders = [daemon.popen("sh", "-c", "echo up; read line", uid=USER,
                            stdin=subprocess.PIPE) for _ in range(2)]
    assert [read_line(holder.stdout) for holder in holders] == ["up", "up"]

    refused = daemon.run("true", uid=USER)
    assert refused.returncode == 125 and f"{key}=" in refused.stderr
    assert daemon.run("true", uid=OTHER_USER).returncode == 0
    holders[0].communicate("\n")
    assert daemon.run("true", uid=USER).returncode == 0


def test_pending_launches_have_a_quota(twin):
    twin.module("waits", "import signal; signal.pause()")
    twin.preload("waits")
    twin.daemon.write("zygoted.conf", "[Quota]\nPendingLaunchesMax=1\n")
    twin.daemon.popen("--mode=fork", PYTHON, "-c", "", env=twin.env, uid=USER)
    twin.await_load()
    assert "PendingLaunchesMax=" in twin.daemon.run("true", uid=USER).stderr


def test_cgroup_is_removed_when_the_program_ends(daemon):
    client = daemon.popen("sh", "-c", "sleep 1000 >&- 2>&- & grep ^0:: /proc/self/cgroup; cat",
                          stdin=subprocess.PIPE)
    name = read_line(client.stdout)
    group = next(daemon.cgroup.glob("zygote-*")).joinpath(*name.split("/")[-2:])
    assert group.exists()
    client.communicate()
    # Each launch waits for some of the tree's work, which is done in order.
    for _ in attempts(f"the removal of {group}"):
        if not group.exists():
            break
        daemon.run("true", check=True)


def test_unprivileged_instance_forks_for_its_own_user_alone(make_daemon, python_probe):
    daemon = make_daemon(uid=USER).start()
    daemon.define("python", Runtime="python", Executable=PYTHON, Preload="json")
    assert daemon.json("--mode=fork", PYTHON, python_probe, groups=[])["seccomp"] == 2
    assert "for that user only" in daemon.run("true", uid=0).stderr


def test_without_cgroups_the_daemon_says_once_what_is_lost_and_works(programs, folder):
    os.chown(folder, USER, -1)
    options = {"uid": USER, "env": {"ZYGOTE_RUNTIME_DIR": folder / "state"}}
    with popen(programs / "zygoted", f"--standalone={folder}/state", f"--config-dir={folder}",
               **options) as daemon:
        try:
            assert "Running without cgroups" in read_line(daemon.stderr)
            assert "Ready" in read_line(daemon.stderr)
            left = int(run(programs / "zygote-run", "sh", "-c", "sleep 1000 >&- 2>&- & echo $!",
                           **options).stdout)
            wait_for_exit(left)
            assert "memory" in run(programs / "zygote-run", "-pMemoryMax=1G", "true", **options).stderr
            detached = int(run(programs / "zygote-run", "--detach", "setsid", "-w", "sleep", "1000",
                               **options).stdout)
        finally:
            daemon.terminate()
        assert "cgroups" not in daemon.stderr.read()
    assert daemon.returncode == 0 and not os.path.exists(f"/proc/{detached}")


def test_killed_standalone_daemon_takes_its_programs_and_can_start_again(daemon):
    client = daemon.popen("sh", "-c", "echo $$; exec sleep 1000")
    pid = int(read_line(client.stdout))
    daemon.process.kill()
    wait_for_exit(pid)
    assert client.wait() == 125
    daemon.stop(-signal.SIGKILL)
    assert daemon.start().run("echo", "ran").stdout == "ran\n"


@pytest.mark.parametrize("arguments, words", [
    (["--standalone={runtime}"], "another zygoted"),
    (["--standalone=/nonexistent/folder"], "No such file"),
    (["--standalone={folder}", "--cgroup=/tmp"], "not a folder in the cgroup v2 tree"),
    (["--standalone={folder}", "--cgroup={cgroup}", "--config-dir=/nonexistent"], "--config-dir"),
    (["--cgroup=/tmp"], "needs --standalone"),
    (["--log-level=loud"], "unknown log level"),
])
def test_bad_start_names_the_cause(daemon, folder, arguments, words):
    result = daemon.run(*(word.format(runtime=daemon.runtime, folder=folder, cgroup=daemon.cgroup)
                          for word in arguments), program="zygoted")
    assert result.returncode != 0 and words in result.stderr
    assert daemon.run("true").returncode == 0


def test_large_requests_have_a_quota_of_their_own(daemon):
    daemon.write("zygoted.conf", "[Quota]\nLargeRequestsMax=1\n")
    daemon.bus.call("Reload")
    large = ["true", *["x" * 100000] * 5]
    assert [daemon.run(*large, uid=USER).returncode for _ in range(2)] == [0, 0]

    code = f"""if True:
        import socket
        peer = socket.socket(socket.AF_UNIX)
        peer.connect("{daemon.runtime}/run")
        peer.sendall({header(size=2 ** 22)!r} + bytes(2 ** 21))
        print(flush=True), input()"""
    read_line(daemon.popen("-c", code, program=PYTHON, uid=USER, stdin=subprocess.PIPE).stdout)
    assert "LargeRequestsMax=" in daemon.run(*large, uid=USER).stderr
    assert daemon.run("true", uid=USER).returncode == daemon.run(*large, uid=OTHER_USER).returncode == 0
