"""Android's zygote protocol on the wire socket: framing, queries, flags, and who may ask for what."""

import contextlib
import json
import os
import pathlib
import platform
import pty
import re
import socket
import subprocess

import pytest

from harness import OTHER_USER, USER, attempts, gid_of, is_preloaded, read_line, wait_for_exit
from harness.wire import Wire, WireAs, encode, read_to_end

PYTHON = "/usr/bin/python3"
OWN_ABI = {"x86_64": "x86_64", "aarch64": "arm64-v8a"}[platform.machine()]


@pytest.fixture
def wire(daemon):
    with Wire(daemon.runtime / "wire") as connection:
        yield connection


@pytest.fixture
def user(daemon):
    return WireAs(daemon.runtime / "wire", USER, gid_of(USER), [daemon.gid, 4242])


def variables(report):
    return dict(entry.split("=", 1) for entry in report["environment"])


def shell(wire, script, *flags):
    result = wire.run(*flags, "/bin/sh", "-c", script)
    assert result["pid"] > 0, result
    return result["stdout"].split()


@contextlib.contextmanager
def pipe():
    reader, writer = os.pipe()
    with open(reader, "rb", 0) as reading, open(writer, "wb", 0) as writing:
        yield reading, writing


def test_reply_has_the_pid_of_a_confined_program_with_the_peers_identity(wire, user, probe):
    result = wire.run(probe, "--setuid=5", "")
    report = json.loads(result["stdout"])
    assert (result["pid"], result["wrapped"]) == (report["pid"], 0)
    assert report["cmdline"] == [str(probe), "--setuid=5", ""]
    assert (report["uids"], report["capabilities"]["permitted"], report["seccomp"]) == ([0] * 4, 0, 2)
    assert sorted(report["fds"]) == ["0", "1", "2"]

    report = user.json("--", probe)
    assert (report["uids"], report["gids"], report["groups"]) == ([USER] * 4, [gid_of(USER)] * 4, [0, 4242])


@pytest.mark.parametrize("forked", [False, True])
def test_flags_give_exactly_those_ids_groups_limits_name_and_folder(daemon, wire, probe, folder, forked):
    if forked:
        daemon.define("probe", Runtime="native", Executable=probe)
        assert wire.number("--preload-default") == 0
    report = wire.json(f"--setuid={OTHER_USER}", "--setgid=10105", "--setgroups=50105,9997",
                       "--rlimit=7,50,60", "--rlimit=0,100,-1", "--rlimit=15,7,8", "--capabilities=0,0",
                       "--nice-name=a name:b", f"--app-data-dir={folder}", "--enable-debugger", probe)
    assert (report["uids"], report["gids"]) == ([OTHER_USER] * 4, [10105] * 4)
    assert report["groups"] == [9997, 50105]
    assert [report["rlimits"][name] for name in ("NOFILE", "CPU", "RTTIME")] == [[50, 60], [100, -1], [7, 8]]
    assert report["cmdline"] == ["a name:b"]
    assert report["cwd"] == variables(report)["HOME"] == str(folder)
    assert report["dumpable"] == 1
    daemon.log.wait(rf"Started a name:b\[{report['pid']}\] .* via {'(spare|fork)' if forked else 'exec'}")


def test_ids_that_are_left_out_are_the_peers(daemon, probe):
    root = WireAs(daemon.runtime / "wire", 0, 77, [78])
    report = root.json(f"--setuid={OTHER_USER}", probe)
    assert (report["gids"], report["groups"]) == ([77] * 4, [78])
    assert root.json("--setgroups=", probe)["groups"] == []


def test_flags_without_a_meaning_on_linux_are_handed_to_the_program(wire, probe):
    flags = ["--package-name=org.example.a", "--target-sdk-version=24", "--disabled-compat-changes=1,2",
             "--enable-jni-logging", "--enable-safemode", "--enable-checkjni", "--enable-jit",
             "--enable-assert", "--generate-debug-info", "--always-jit", "--native-debuggable",
             "--runtime-flags=1"]
    report = wire.json(*flags, probe)
    assert variables(report)["ZYGOTE_WIRE_FLAGS"].split("\n") == flags
    assert report["dumpable"] == 1


@pytest.mark.parametrize("view, seen", [
    ("default", []), ("read", ["photo"]),
    *((view, ["new", "photo"])
      for view in "write full legacy installer pass-through android-writable".split())])
def test_storage_is_hidden_read_only_or_writable(daemon, wire, folder, view, seen):
    (folder / "photo").touch()
    daemon.write("zygoted.conf", f"[Launch]\nStorageDirectory={folder}\n")
    assert shell(wire, f"touch {folder}/new; ls {folder}", f"--mount-external-{view}") == seen


@pytest.mark.parametrize("flags, seen", [
    ([], ["a", "b", "c"]), (["--bind-mount-data-dirs"], []), (["--bind-mount-storage-dirs"], []),
    (["--bind-mount-data-dirs", "--pkg-data-info-map=a,null,1,gone,null,2"], ["a"]),
    (["--whitelisted-data-info-map=b,null,1", "--allowlisted-data-info-map=c,null,1"], ["b", "c"])])
def test_other_apps_folders_are_hidden_but_for_the_listed(daemon, wire, flags, seen):
    for name in "abc":
        (daemon.runtime / "apps" / name).mkdir(parents=True)
        (daemon.runtime / "apps" / name / name).touch()
    assert sorted(shell(wire, f"find {daemon.runtime}/apps -type f -printf '%f '", *flags)) == seen


def test_seinfo_picks_a_policy_and_a_label_from_the_map(daemon, wire):
    opens = [PYTHON, "-c", "import socket; socket.socket(); print('opened')"]
    assert "PermissionError" in wire.run("--seinfo=isolated:targetSdkVersion=28", *opens)["stderr"]
    assert wire.run("--seinfo=default:privapp", *opens)["stdout"] == "opened\n"

    daemon.write("seinfo.map", "default SyscallPolicy=no-network\nlabelled AppArmorProfile=not-loaded\n")
    assert "PermissionError" in wire.run("--seinfo=default:privapp", *opens)["stderr"]
    assert "AppArmorProfile=not-loaded" in wire.refusal("--seinfo=labelled", *opens)
    daemon.write("seinfo.map", "# A comment.\ndefault SyscalPolicy=no-network\n")
    assert "seinfo.map:2: " in wire.refusal("--seinfo=other", *opens)


def test_top_app_gets_the_foreground_weight_or_the_log_says_why_not(daemon, wire):
    script = f"cat {daemon.cgroup}/*/$$/cpu.weight"
    if "cpu" in (daemon.cgroup / "cgroup.controllers").read_text().split():
        assert shell(wire, script, "--is-top-app") == ["400"]
    else:
        assert shell(wire, script, "--is-top-app") == []
        daemon.log.wait("--is-top-app gives no CPU weight")


def test_queries_have_androids_replies(daemon, wire, programs):
    secondary = ["x86"] if (programs / "zygote-native-x86.so").exists() else []
    assert wire.text("--query-abi-list").split(",") == [OWN_ABI, *secondary]
    assert wire.text("--get-pid") == str(daemon.pid)
    assert wire.number("--boot-completed") == 0
    assert wire.number("--usap-pool-enabled=perhaps") == -1


def test_preload_default_loads_once_and_passes_over_a_zygote_that_fails(daemon, wire):
    daemon.define("a", Runtime="python", Executable=PYTHON, Preload="no_such_module", Programs="json.tool")
    daemon.define("b", Runtime="python", Executable=PYTHON, Preload="decimal")
    assert [wire.number("--preload-default") for _ in range(2)] == [0, 1]
    assert wire.run(PYTHON, "-c", f"print({is_preloaded('decimal')})")["stdout"] == "True\n"


def test_pool_of_spares_is_switched_off_and_on(daemon, wire, probe):
    def via():
        return daemon.log.wait(rf"\[{wire.run(probe)['pid']}\] as uid 0 via").split()[-1]

    def spares():
        return sum(zygote["Spares"] for zygote in daemon.bus.call("ListZygotes"))

    daemon.define("probe", Runtime="native", Executable=probe)
    assert wire.number("--preload-default") == 0
    for enabled, count, way in ("true", 2, "spare"), ("false", 0, "fork"), ("true", 2, "spare"):
        assert wire.number(f"--usap-pool-enabled={enabled}") == 0
        for _ in range(3):
            for _ in attempts(f"{count} spares"):
                if spares() == count:
                    break
            assert via() == way


def test_requests_may_be_split_or_joined_anywhere(daemon, wire):
    stream = encode("--get-pid") + encode("--runtime-args", "/bin/true") + encode("--boot-completed")
    for size in 1, 2, 7, len(stream):
        for at in range(0, len(stream), size):
            wire.send(stream[at:at + size])
        assert wire.read_text() == str(daemon.pid)
        assert wire.read_launch()[0] > 0
        assert wire.read_number() == 0


def test_descriptors_go_with_their_own_request_among_several_in_flight(daemon, wire):
    def echo(word):
        return encode("--runtime-args", "/bin/echo", word)

    with pipe() as (stdin, feed), pipe() as (output, stdout):
        cat = encode("--runtime-args", "/bin/cat")
        wire.send(echo("first") + echo("second") + cat[:5])
        wire.send(cat[5:] + echo("last"), [stdin.fileno(), stdout.fileno(), stdout.fileno()])
        assert all(wire.read_launch()[0] > 0 for _ in range(4))
        feed.write(b"fed\n")
        feed.close()
        stdout.close()
        assert read_to_end(output) == b"fed\n"
    for word in "first", "second", "last":
        daemon.log.wait(f"echo: {word}")


@pytest.mark.parametrize("count", [1, 2, 4, 20])
def test_other_than_three_descriptors_are_refused_and_closed(wire, count):
    with pipe() as (output, writer):
        assert wire.launch("/bin/echo", "ran", fds=[writer.fileno()] * count) == (-1, 0)
        writer.close()
        assert b"ran" not in read_to_end(output)


@pytest.mark.parametrize("arguments, reason", [
    (["/no/such"], "/no/such: No such file"), (["--capabilities=4", "/bin/true"], "--capabilities="),
    (["--setuid=1", "--setuid=1", "/bin/true"], "twice"), (["true"], "absolute path of a program"),
    (["--rlimit=7,9,8", "/bin/true"], "soft limit is above"),
    (["--app-data-dir=/no/such", "/bin/true"], "/no/such"), (["--\x1b[2J"], r"--\x1b[2J")])
def test_refusal_is_told_on_stderr_and_in_the_log_and_the_connection_goes_on(daemon, wire, arguments, reason):
    assert reason in wire.refusal(*arguments)
    daemon.log.wait(lambda line: reason in line)
    assert wire.launch("/bin/true")[0] > 0


@pytest.mark.parametrize("make", [
    os.pipe, pty.openpty, lambda: [end.detach() for end in socket.socketpair()]])
def test_refusal_reaches_any_kind_of_stderr_and_never_waits_for_it(wire, make):
    reader, writer = make()
    with open(reader, "rb", 0) as reading, open(writer, "wb", 0) as writing:
        assert wire.launch("/no/such", fds=[writer] * 3) == (-1, 0)
        assert read_line(reading).startswith("zygoted: /no/such")

        os.set_blocking(writer, False)
        while writing.write(b"x" * 4096):
            pass
        os.set_blocking(writer, True)
        assert wire.launch("/no/such", fds=[writer] * 3) == (-1, 0)
        reading.close()
        assert wire.launch("/no/such", fds=[writer] * 3) == (-1, 0)


@pytest.mark.parametrize("data", [
    b"x\n", b"0\n", b"16384\n", b"1\n--get-pid\r\n", b"1\n\0\n", b"1\n" + b"x" * 32767],
    ids=["word", "none", "many", "cr", "nul", "long"])
def test_bad_framing_costs_that_connection_only(daemon, wire, data):
    with Wire(daemon.runtime / "wire") as bad:
        bad.send(data)
        assert bad.is_closed()
    daemon.log.wait("Closed a wire connection of uid 0")
    assert wire.number("--boot-completed") == 0


def test_stalled_peers_are_dropped_while_an_idle_one_stays(daemon, wire):
    assert wire.number("--boot-completed") == 0
    daemon.write("zygoted.conf", "[Launch]\nLaunchTimeoutSec=300ms\n")
    daemon.bus.call("Reload")
    with Wire(daemon.runtime / "wire") as mute, Wire(daemon.runtime / "wire") as deaf:
        mute.send(b"2\n--runtime-args\n")
        deaf.send(encode("--get-pid") * 5000)
        assert mute.is_closed()
        daemon.log.wait("the request did not arrive in time")
        daemon.log.wait("the reply was not read in time")
    assert wire.number("--boot-completed") == 0


def test_program_outlives_its_connection(daemon):
    with pipe() as (stdin, feed), pipe() as (output, stdout):
        with Wire(daemon.runtime / "wire") as wire:
            wire.send(encode("--runtime-args", "/bin/cat"), [stdin.fileno(), *[stdout.fileno()] * 2])
            wire.socket.shutdown(socket.SHUT_WR)
            assert wire.read_launch()[0] > 0 and wire.is_closed()
        feed.write(b"alive\n")
        assert read_line(output) == "alive"


def test_socket_is_closed_to_those_outside_its_group(daemon, capfd):
    with pytest.raises(subprocess.CalledProcessError):
        WireAs(daemon.runtime / "wire", USER, gid_of(USER), []).run("/bin/true")
    assert re.search(r"in __init__.*PermissionError", capfd.readouterr().err, re.S)


def test_user_may_name_their_own_identity_and_tighten_the_sandbox(user, probe):
    report = user.json(f"--setuid={USER}", f"--setgid={gid_of(USER)}", "--setgroups=0,4242",
                       "--rlimit=7,20,20", "--seinfo=isolated", "--mount-external-read",
                       "--bind-mount-data-dirs", probe)
    assert (report["uids"], report["rlimits"]["NOFILE"]) == ([USER] * 4, [20, 20])


@pytest.mark.parametrize("flags, reason", [
    (["--setuid=0"], "another user"), (["--setgid=6"], "not in (gid 6)"), (["--setgroups=0,4242,6"], "gid 6"),
    (["--setgroups=0"], "without a group"), (["--rlimit=7,200,200"], "LimitNOFILE"),
    (["--mount-external-write"], "Storage"), (["--seinfo=isolated"], "SyscallPolicy"),
    (["--pkg-data-info-map=a,null,1"], "loosening"), (["--invoke-with", "env"], "wrapper requires root")])
def test_user_gets_no_more_than_the_definition_allows(daemon, user, probe, flags, reason):
    daemon.define("probe", Runtime="native", Executable=probe,
                  sandbox={"LimitNOFILE": 100, "Storage": "read", "SyscallPolicy": "strict"})
    refusal = user.refusal(*flags, probe)
    assert "permission denied" in refusal and reason in refusal


def test_user_reaches_no_folder_that_its_mode_closes(daemon, user):
    secret = daemon.runtime / "apps/a"
    secret.mkdir(mode=0o700, parents=True)
    (secret / "file").touch()
    assert "Permission denied" in user.refusal(f"--app-data-dir={secret}", "/bin/ls")
    assert "Permission denied" in user.run("--pkg-data-info-map=a,null,1", "/bin/ls", secret)["stderr"]


def test_confined_peer_is_refused(daemon):
    inside = WireAs(daemon.runtime / "wire",
                    prefix=["env", f"ZYGOTE_RUNTIME_DIR={daemon.runtime}", daemon.programs / "zygote-run"])
    assert "confined by this service" in inside.refusal("/bin/true")


def test_users_own_instance_serves_that_user(make_daemon, probe):
    daemon = make_daemon(uid=USER).start()
    user = WireAs(daemon.runtime / "wire", USER, gid_of(USER), [])
    assert user.json(f"--setuid={USER}", probe)["uids"] == [USER] * 4
    assert "without privilege" in user.refusal("--setuid=0", probe)


def test_wrapper_runs_the_program_and_the_reply_has_the_inner_pid(daemon, wire, probe, folder):
    daemon.define("probe", Runtime="native", Executable=probe, sandbox={"LimitNOFILE": 99})
    trace, awkward = folder / "a trace; $HOME", "$(exit 1) ' \" ;"
    result = wire.run("--nice-name=inner", "--invoke-with", f"strace -f -o '{trace}'", probe, awkward)
    report = json.loads(result["stdout"])
    assert (result["pid"], result["wrapped"]) == (report["pid"], 1)
    assert report["cmdline"] == ["inner", awkward]
    assert (report["rlimits"]["NOFILE"], sorted(report["fds"])) == ([99, 99], ["0", "1", "2"])
    wait_for_exit(report["parent"])
    daemon.log.wait(rf"Started inner\[{report['parent']}\]")
    assert f'execve("{probe}"' in trace.read_text()


def test_wrapper_keeps_a_policy_that_was_named(wire):
    assert "not permitted" in wire.refusal("--seinfo=isolated", "--invoke-with", "strace", "/bin/true")


@pytest.mark.parametrize("wrapper, reason", [
    ("no-such-wrapper", "No such file"), ("false", "exited with status 1 before it ran the program"),
    # The program's parent is gone by then, so it has passed to the keeper.
    (f"{PYTHON} -c \"import os, select, signal, sys\\nif os.fork(): signal.pause()\\n"
     "parent = os.pidfd_open(os.getpid())\\nif os.fork(): os._exit(0)\\n"
     "select.select([parent], [], []); os.execv(sys.argv[1], sys.argv[1:])\"", "not its descendant")],
    ids=["missing", "failing", "disowning"])
def test_wrapper_that_does_not_run_the_program_as_its_descendant_fails(wire, wrapper, reason):
    assert reason in wire.refusal("--invoke-with", wrapper, "/bin/echo", "ran")


def test_wrapper_that_hangs_is_killed(daemon, wire):
    daemon.write("zygoted.conf", "[Launch]\nLaunchTimeoutSec=1\n")
    assert "in time" in wire.refusal("--invoke-with", "sh -c 'exec sleep 1000'", "/bin/true")


def test_instruction_set_must_be_the_programs(daemon, wire, probe):
    own, other = ("x86_64", "arm") if OWN_ABI == "x86_64" else ("arm64", "x86")
    assert wire.json(f"--instruction-set={own}", probe)["exe"] == str(probe)
    assert "unsupported ABI" in wire.refusal(f"--instruction-set={other}", probe)
    daemon.define("probe", Runtime="native", Executable=probe, ABI="armeabi-v7a")
    assert "unsupported ABI" in wire.refusal(f"--instruction-set={own}", probe)


def test_foreign_program_goes_by_exec_and_never_to_a_shell(wire, probe, folder):
    if list(pathlib.Path("/proc/sys/fs/binfmt_misc").glob("qemu-*")):
        pytest.skip("this machine has an emulator for foreign programs")
    name, machine = ("arm64", 183) if OWN_ABI == "x86_64" else ("x86_64", 62)
    image = probe.read_bytes()
    (folder / "foreign").write_bytes(image[:18] + bytes([machine]) + image[19:])
    (folder / "foreign").chmod(0o755)
    refusal = wire.refusal(f"--instruction-set={name}", folder / "foreign")
    assert "unsupported ABI" in refusal and "binfmt_misc" in refusal
