"""What the wire socket has to do with apps, apps under wrappers, apps' child zygotes, the system server."""

import os
import pathlib

import pytest

from harness import USER, attempts, gid_of, is_preloaded, open_gate, wait_for_exit
from harness.apps import PYTHON, error_of, kill
from harness.wire import Wire, WireAs, encode

APP = "android.app.ActivityThread"
ISOLATED = {"Service Service": {}, "Service ServiceApart": {"Process": ":apart", "Isolated": "yes"}}
SAY_READY = ("import os, socket; s = socket.socket(1, 2); "
             "s.sendto(b'READY=1', os.environ['NOTIFY_SOCKET']); s.recv(1)")


@pytest.fixture
def wire(daemon, apps):
    with Wire(daemon.runtime / "wire") as connection:
        yield connection


def status(pid):
    lines = pathlib.Path(f"/proc/{pid}/status").read_text().splitlines()
    return {line.partition(":")[0]: line.split()[1:] for line in lines}


@pytest.mark.parametrize("mode", ["exec", "fork"])
def test_android_7_request_gives_a_live_process_with_those_ids_name_and_folder(daemon, apps, wire, folder,
                                                                               mode):
    daemon.define("cat", Runtime="native", Executable="/bin/cat")
    apps.install_plain("com.example.app", "/bin/cat gate", Mode=mode)
    os.chown(folder, 10105, 10105)
    folder.chmod(0o700)
    os.mkfifo(folder / "gate")

    wire.send(b"10\n--runtime-args\n--setuid=10105\n--setgid=10105\n--mount-external-default\n"
              b"--target-sdk-version=24\n--setgroups=50105,9997,1023,1015,3003\n--nice-name=com.example.app\n"
              b"--seinfo=default:privapp\n--app-data-dir=%s\nandroid.app.ActivityThread\n" % bytes(folder))
    pid, wrapped = wire.read_launch()

    assert pid > 0 and not wrapped
    # This returns once the program has opened it too.
    with open_gate(folder / "gate"):
        listed = apps.processes()["com.example.app"]
        assert (listed["Pid"], listed["State"], listed["Rank"]) == (pid, "running", "service")
        assert status(pid)["Uid"] == status(pid)["Gid"] == ["10105"] * 4
        assert status(pid)["Groups"] == ["1015", "1023", "3003", "9997", "50105"]
        assert os.readlink(f"/proc/{pid}/cwd") == str(folder)
        assert pathlib.Path(f"/proc/{pid}/cmdline").read_text() == "com.example.app\0gate\0"
        assert f"HOME={folder}" in pathlib.Path(f"/proc/{pid}/environ").read_text().split("\0")

        apps.call("ForceStop", "com.example.app")
        wait_for_exit(pid)


def test_app_has_its_own_ids_folder_and_sandbox_unless_told_otherwise(daemon, apps, wire, probe):
    apps.install_plain("a", probe, sandbox={"LimitNOFILE": 99})
    report = wire.json("--package-name=a", "--nice-name=other", "--rlimit=10,5,5", APP, "seq=7")
    assert report["uids"] == [70000] * 4 and report["cwd"] == str(daemon.runtime / "apps/a")
    assert report["cmdline"] == ["other", "seq=7"]
    assert (report["rlimits"]["NOFILE"], report["rlimits"]["LOCKS"]) == ([99, 99], [5, 5])
    assert {"ZYGOTE_APP=a", "ZYGOTE_WIRE_FLAGS=--package-name=a"} <= set(report["environment"])


def test_process_attaches_and_hosts_what_is_started_later(apps, wire):
    apps.install("a", {"Activity Main": {}, "Service Sync": {"Process": ":sync"}})
    main, _ = wire.launch("--nice-name=a", "--is-top-app", APP)
    sync, _ = wire.launch("--nice-name=a:sync", APP)
    assert apps.wait_process("a", rank="foreground") == main
    assert apps.wait_process("a:sync", rank="service") == sync

    started = apps.start("a/Main")
    assert (started["Pid"], started["LaunchState"]) == (main, "warm")
    assert apps.start_service("a/Sync")["Pid"] == sync
    assert "already running" in wire.refusal("--nice-name=a", APP)
    apps.call("StopService", "a/Sync", {})
    apps.wait_process("a:sync", rank="cached")


def test_request_for_an_app_that_cannot_start_tells_why(apps, wire):
    apps.install_plain("a", "/no/such")
    assert 'no app "b"' in wire.refusal("--nice-name=b:x", APP)
    assert "not a colon and a name" in wire.refusal("--nice-name=a:", APP)
    assert "/no/such" in wire.refusal("--nice-name=a", APP)


def test_user_cannot_run_as_an_app_nor_stop_it_by_trying(daemon, apps):
    apps.install("a", Debuggable="yes")
    pid = apps.start("a")["Pid"]
    user = WireAs(daemon.runtime / "wire", USER, gid_of(USER), [daemon.gid])
    for flags in [], [f"--setuid={USER}"], ["--invoke-with", "env"]:
        assert "launching as an app requires root" in user.refusal(*flags, "--nice-name=a:x", APP)
    assert {name: each["Pid"] for name, each in apps.processes().items()} == {"a": pid}


def test_wrapped_app_attaches_with_its_inner_pid_and_has_longer_for_it(daemon, apps, wire):
    apps.configure(AttachTimeoutSec="1ms")
    apps.install("a")
    apps.install("b")
    started = apps.start("a", Wrapper="strace -f -o 'the trace'")
    assert started["Pid"] == apps.wait("a", "App", "bind")["pid"] and started["Resumed"]
    assert status(status(started["Pid"])["TracerPid"][0])["Name"] == ["strace"]
    assert "execve" in (daemon.runtime / "apps/a/the trace").read_text()

    pid, wrapped = wire.launch("--nice-name=b", "--invoke-with", "strace -o /dev/null", APP)
    assert wrapped and pid == apps.wait("b", "App", "bind")["pid"]

    assert error_of(apps.start, "a", Wrapper="env")[0] == "AlreadyRunning"
    apps.call("ForceStop", "a")
    wait_for_exit(started["Pid"])
    assert "AttachTimeoutSec=" in error_of(apps.start, "a")[1]


def test_wrapper_that_is_bad_or_slow_fails_the_start(apps):
    apps.configure(WrappedAttachTimeoutSec="1ms")
    apps.install("a")
    assert [error_of(apps.start, "a", Wrapper=text)[0] for text in ("", "'open", True)] == ["BadIntent"] * 3
    assert "before it ran the program" in error_of(apps.start, "a", Wrapper="false")[1]
    assert "WrappedAttachTimeoutSec=" in error_of(apps.start, "a", Wrapper="env")[1]


def test_wrapped_notify_app_gets_ready(apps):
    apps.install_plain("a", f'{PYTHON} -c "{SAY_READY}"', Type="notify", sandbox={"User": USER})
    assert apps.start("a", Wrapper="strace -o /dev/null")["Resumed"]


def test_isolated_processes_fork_from_the_apps_own_child_zygote(daemon, apps):
    daemon.define("base", Runtime="python", Executable=PYTHON, Preload="json zygote",
                  Environment=f"PYTHONPATH={daemon.programs}/libzygote/python")
    apps.install("a", ISOLATED, Mode="fork", IsolatedPreload="fractions")
    question = f"[os.getppid(), os.getuid(), {is_preloaded('fractions')}]"
    plain, apart = apps.evaluate("a/Service", question), apps.evaluate("a/ServiceApart", question)

    assert (plain[1:], apart[1:]) == ([70000, False], [90000, True])
    assert status(apart[0])["PPid"] == [str(plain[0])]
    assert {each["Name"] for each in apps.call("ListZygotes") if each["Pid"]} == {"base", "base:a"}


def test_child_zygote_is_started_for_an_app_and_forks_it(daemon, apps, wire, probe, folder):
    daemon.define("probe", Runtime="native", Executable=probe)
    apps.install_plain("a", probe)
    pid, _ = wire.launch("--package-name=a", "--start-child-zygote", APP, "--zygote-socket=a",
                         "--uid-range-start=99000", "--uid-range-end=99009")
    with Wire(daemon.runtime / "wire-a") as child:
        assert "outside the range" in child.refusal("--nice-name=a:x", APP)
        report = child.json("--nice-name=a:x", "--setuid=99001", f"--app-data-dir={folder}", APP)
    assert (report["parent"], report["uids"]) == (pid, [99001] * 4)


def test_system_server_starts_first_with_its_capabilities_and_again_when_it_dies(daemon, apps, wire, folder):
    gate = folder / "gate"
    os.mkfifo(gate)
    daemon.define("base", Runtime="python", Executable=PYTHON)
    apps.configure(SystemServer="server", RestartSec="1ms")
    apps.install_plain("server", f"{PYTHON} -c \"open('{gate}').read(); {SAY_READY}\"", Type="notify",
                       Mode="fork", sandbox={"Capabilities": "CAP_NET_BIND_SERVICE"})
    apps.install_plain("early", "/bin/sleep 1000", Persistent="yes")
    apps.install_plain("late", "/bin/sleep 1000")
    apps.call("Reload")
    seen = set()

    for end in kill, lambda pid: apps.call("ForceStop", "server"), None:
        with open_gate(gate):
            name = f"late:n{len(seen)}"
            wire.send(encode("--runtime-args", f"--nice-name={name}", APP))
            # Each call is a turn of zygoted's loop, in which it also reads the request.
            for _ in attempts("the request to be held"):
                if name in (processes := apps.processes()) and processes["server"]["Pid"]:
                    break
            server = processes["server"]
            assert processes[name]["State"] == "held" and (seen or processes["early"]["State"] == "held")
            assert server["Pid"] not in seen and server["Via"] != "exec"
            assert status(server["Pid"])["CapEff"] == [f"{1 << 10:016x}"]
            seen.add(server["Pid"])
        assert wire.read_launch()[0] > 0
        assert apps.wait_process("server", rank="persistent") == server["Pid"]
        if end:
            end(server["Pid"])
    apps.wait_process("early")
    assert "system server" in wire.refusal("--nice-name=server:x", APP)


def test_system_server_without_a_manifest_is_reported_and_holds_up_nobody(daemon, apps):
    apps.configure(SystemServer="absent")
    apps.install_plain("a", "/bin/sleep 1000")
    assert apps.start("a")["Pid"] > 0
    daemon.log.wait("SystemServer=: there is no manifest absent.app")


def test_zygotectl_sends_a_request_and_wraps_an_app(daemon, apps):
    def ctl(*arguments):
        return daemon.run(*arguments, program="zygotectl")

    assert ctl("wire", "--get-pid").stdout == f"{daemon.pid}\n"
    pid, word = ctl("wire", "--runtime-args", "--invoke-with", "env", "--", "/bin/sleep", "99").stdout.split()
    assert word == "wrapped" and status(pid)["NoNewPrivs"] == ["1"]
    refused = ctl("wire", "--runtime-args", "/no/such")
    assert (refused.returncode, refused.stdout) == (1, "-1\n")
    assert "line break" in ctl("wire", "--get-pid\n").stderr

    apps.install("a", Debuggable="yes")
    assert ctl("start", "--wrap", "strace -f -o /dev/null", "a").returncode == 0
    assert status(apps.wait("a", "App", "bind")["pid"])["TracerPid"] != ["0"]
