"""Zygotes that are forked from zygotes: by Parent=, and by --start-child-zygote."""

import json
import os
import pathlib
import signal

import pytest

from harness import OTHER_USER, USER, gid_of, is_preloaded, wait_for_exit
from harness.wire import Wire, WireAs

PYTHON = "/usr/bin/python3"
MODULES = " + ".join(f"['{name}'] * {is_preloaded(name)}" for name in ("csv", "decimal", "fractions"))
REPORT = ("import json, os; "
          f"print(json.dumps({{'parent': os.getppid(), 'uid': os.getuid(), 'modules': {MODULES}}}))")
RANGE = ["--uid-range-start=90000", "--uid-range-end=90009"]


def field(pid, file, name):
    lines = pathlib.Path(f"/proc/{pid}/{file}").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(f"{name}:"))


def fork(daemon, name, *options, code=REPORT, **client):
    return daemon.json("--mode=fork", f"--zygote={name}", *options, PYTHON, "-c", code, **client)


@pytest.mark.slow
@pytest.mark.parametrize("uid", [None, USER])
def test_child_zygote_loads_pandas_on_top_of_its_parents_numpy(daemon, uid):
    daemon.define("base", Runtime="python", Executable=PYTHON, Preload="numpy", Spares=0)
    daemon.define("top", Parent="base", Preload="pandas", Spares=0)
    code = (f"import json, numpy, os; print(json.dumps({{'pandas': {is_preloaded('pandas')}, "
            "'numpy': id(numpy), 'parent': os.getppid(), 'uid': os.getuid()}))")
    top, base = (fork(daemon, name, code=code, uid=uid) for name in ("top", "base"))

    assert field(top["parent"], "status", "PPid") == base["parent"]
    assert top["pandas"] and not base["pandas"]
    assert top["numpy"] == base["numpy"] and top["uid"] == (uid or 0)
    # The child zygote is now all that the parent could share its written pages with.
    assert field(base["parent"], "smaps_rollup", "Shared_Dirty") > 2048

    code = "import numpy, pandas; print([int(pandas.Series([1, 2]).sum()), numpy.random.rand()])"
    first, second = (fork(daemon, "top", code=code, uid=uid) for _ in range(2))
    assert first[0] == 3 and first[1] != second[1]


@pytest.mark.parametrize("uid", [None, USER])
def test_fork_of_a_grandchild_is_confined_as_any_other(daemon, probe, uid):
    daemon.define("a", Runtime="native", Executable=probe)
    daemon.define("b", Parent="a", Preload="libm.so.6")
    daemon.define("c", Parent="b", Preload="libz.so.1")
    plain, deep = (daemon.json("--mode=fork", f"--zygote={name}", probe, "x", uid=uid) for name in "ac")

    assert field(field(deep["parent"], "status", "PPid"), "status", "PPid") == plain["parent"]
    assert sorted(deep["fds"]) == ["0", "1", "2"] and deep["cgroup"] != plain["cgroup"]
    for key in plain.keys() - {"pid", "parent", "process_group", "session", "fds", "cgroup"}:
        assert deep[key] == plain[key], key


@pytest.mark.parametrize("uid", [None, USER])
@pytest.mark.parametrize("change", ["module", "watched", "definition"])
def test_child_zygote_is_retired_with_a_stale_parent(daemon, folder, uid, change):
    (folder / "data").mkdir()
    (folder / "data/version").write_text("1")
    (folder / "low.py").write_text("version = 1")
    keys = dict(Runtime="python", Executable=PYTHON, Watch=folder / "data")
    daemon.define("base", Preload="low", **keys)
    daemon.define("top", Parent="base", Preload="decimal")
    options = dict(code="import os, low; print([os.getppid(), low.version])",
                   env={"PYTHONPATH": folder}, uid=uid)
    old, _ = fork(daemon, "top", **options)

    if change == "definition":
        daemon.define("base", Preload="low json", **keys)
    else:
        (folder / ("low.py" if change == "module" else "data/version")).write_text("version = 22")
    new, version = fork(daemon, "top", **options)
    assert new != old and version == (22 if change == "module" else 1)
    wait_for_exit(old)


def test_child_zygote_keeps_what_its_parents_preload_did_and_looked_at(daemon, folder):
    (folder / "low.py").write_text("import os; mode = os.environ.get('MODE')\n"
                                   "os.environ['LOW'] = 'set'; kept = open(__file__)")
    daemon.define("base", Runtime="python", Executable=PYTHON, Preload="low")
    daemon.define("top", Parent="base", Preload="decimal")
    code = "import json, low, os; print(json.dumps([low.mode, os.environ['LOW'], low.kept.read(6)]))"
    for mode in "a", "b", None, "a":
        seen = fork(daemon, "top", code=code, env={"PYTHONPATH": folder, "MODE": mode})
        assert seen == [mode, "set", "import"]


def test_child_of_a_parent_that_fails_tells_why(daemon):
    daemon.define("base", Runtime="python", Executable=PYTHON, Preload="no_such_module")
    daemon.define("top", Parent="base")
    refused = daemon.run("--mode=fork", "--zygote=top", PYTHON, "-c", "")
    assert "cannot import no_such_module" in refused.stderr


def test_child_zygote_serves_on_when_its_parent_is_killed(daemon):
    daemon.define("base", Runtime="python", Executable=PYTHON)
    daemon.define("top", Parent="base", Preload="decimal")
    base = field(fork(daemon, "top")["parent"], "status", "PPid")
    os.kill(base, signal.SIGKILL)
    wait_for_exit(base)
    assert "decimal" in fork(daemon, "top")["modules"]


def test_uid_range_binds_a_child_zygote_and_its_children(daemon):
    daemon.define("base", Runtime="python", Executable=PYTHON)
    daemon.define("top", Parent="base", UidRange="90000-90009")
    daemon.define("wider", Parent="top", UidRange="0-100000")
    for name in "top", "wider":
        for uid in 90000, 90009:
            assert fork(daemon, name, f"-pUser={uid}")["uid"] == uid
        for uid in 0, 89999, 90010:
            refused = daemon.run("--mode=fork", f"--zygote={name}", f"-pUser={uid}", PYTHON, "-c", "")
            assert refused.returncode == 125 and "outside the range 90000-90009" in refused.stderr
    assert "via exec" in daemon.run("--explain", "--zygote=top", PYTHON, "-c", "", check=True).stderr


@pytest.mark.parametrize("keys, reason", [
    ({"UidRange": "1-2"}, "add Parent="), ({"UidRange": "2-1", "Parent": "base"}, "not a range")])
def test_bad_uid_range_is_named(daemon, keys, reason):
    daemon.define("base", Runtime="python", Executable=PYTHON)
    daemon.define("top", Runtime="python", Executable=PYTHON, **keys)
    assert reason in daemon.run("--mode=fork", "--zygote=top", PYTHON, "-c", "").stderr


@pytest.fixture
def wire(daemon):
    daemon.define("base", Runtime="python", Executable=PYTHON, Preload="decimal")
    with Wire(daemon.runtime / "wire") as connection:
        yield connection


def start_child(wire, name, *flags, preload="fractions"):
    pid, wrapped = wire.launch(*flags, "--start-child-zygote", PYTHON, f"--zygote-socket={name}", *RANGE,
                               "--abi-list=x86_64", f"--preload={preload}")
    assert pid > 0 and not wrapped
    return pid


def test_requested_child_zygote_forks_for_its_range_on_its_own_socket(daemon, wire):
    pid = start_child(wire, "com.example.Init/1", "--rlimit=7,77,77")
    assert field(pid, "status", "PPid") == wire.json(PYTHON, "-c", REPORT)["parent"]

    with Wire(daemon.runtime / "wire-com.example.Init_1") as child:
        assert (child.text("--get-pid"), child.number("--preload-default")) == (str(pid), 1)
        report = child.json("--setuid=90009", PYTHON, "-c", REPORT)
        assert (report["parent"], report["uid"]) == (pid, 90009)
        assert {"decimal", "fractions"} <= set(report["modules"])
        assert child.json("--setuid=90000", PYTHON, "-c", "import os; print(os.sysconf('SC_OPEN_MAX'))") == 77

        for flags in [], ["--setuid=89999"], ["--setuid=90010"]:
            assert "outside the range" in child.refusal(*flags, PYTHON, "-c", REPORT)
        assert "cannot fork" in child.refusal("--setuid=90000", "/bin/true")
        assert "only forks" in child.refusal("--invoke-with", "env", PYTHON, "-c", REPORT)


def test_socket_goes_with_its_child_zygote_and_its_name_is_free_again(daemon, wire, folder):
    path = folder / "child"
    pid = start_child(wire, path)
    assert path.stat().st_mode & 0o777 == 0o600
    again = wire.refusal("--start-child-zygote", PYTHON, f"--zygote-socket={path}", *RANGE)
    assert "another child zygote" in again
    with Wire(path) as child:
        os.kill(pid, signal.SIGTERM)
        assert child.is_closed()
    daemon.log.wait(f"Closed {path}")

    start_child(wire, path, preload="csv")
    with Wire(path) as child:
        modules = json.loads(child.run("--setuid=90000", PYTHON, "-c", REPORT)["stdout"])["modules"]
    assert "csv" in modules and "fractions" not in modules
    daemon.stop()
    assert not path.exists()


def test_requested_child_zygote_outlasts_a_reload_but_not_its_parent(daemon, wire):
    pid = start_child(wire, "a")
    daemon.bus.call("Reload")
    with Wire(daemon.runtime / "wire-a") as child:
        assert child.json("--setuid=90000", PYTHON, "-c", REPORT)["parent"] == pid
        daemon.define("base", Runtime="python", Executable=PYTHON, Preload="json")
        assert child.is_closed()
    wait_for_exit(pid)


def test_child_zygote_that_cannot_start_leaves_no_socket(daemon, wire, folder):
    def refusal(peer, program, name, *more):
        return peer.refusal("--start-child-zygote", program, f"--zygote-socket={name}", *RANGE, *more)

    (folder / "file").write_text("kept")
    user = WireAs(daemon.runtime / "wire", OTHER_USER, gid_of(OTHER_USER), [daemon.gid])
    assert "requires root" in refusal(user, PYTHON, "a")
    assert "cannot import no_such_module" in refusal(wire, PYTHON, "a", "--preload=no_such_module")
    assert "no definition" in refusal(wire, "/bin/true", "a")
    assert "in use" in refusal(wire, PYTHON, folder / "file") and (folder / "file").read_text() == "kept"
    assert not (daemon.runtime / "wire-a").exists()
    start_child(wire, "a")


@pytest.mark.parametrize("fast_exit, way", [("no", 'from zygote "base"'), ("yes", "via exec")])
def test_launch_that_a_child_cannot_serve_forks_from_the_parent_in_the_childs_sandbox(daemon, fast_exit, way):
    daemon.define("base", Runtime="native", Executable="/usr/bin/nice", FastExit=fast_exit)
    daemon.define("top", Parent="base", Preload="libmissing.so", sandbox={"Nice": 7})
    assert daemon.run("--mode=fork", "--zygote=top", "/usr/bin/nice").returncode == 125
    daemon.run("--mode=fork", "--zygote=base", "/usr/bin/nice", check=True)

    result = daemon.run("--explain", "--zygote=top", "/usr/bin/nice", check=True)
    assert result.stdout == "7\n" and way in result.stderr and 'zygote "top"' in result.stderr
