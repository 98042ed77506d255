"""Each sandbox key has one effect, wherever it is set, however the launch goes and whoever asks.

The keys that need cgroup controllers or a security module are in tests/system/vm.
"""

import errno
import json
import os
import re
import signal
import socket
import tempfile

import pytest

from harness import BusError, attempts, fault
from harness.process import OTHER_USER, USER

PYTHON = "/usr/bin/python3"
CLONE_NEWUSER = 0x10000000

# Evaluates its arguments. An OSError becomes its name.
OBSERVER = """
import ctypes, errno, json, os, resource, socket, sys
def status(name):
    return dict(line.split(":", 1) for line in open("/proc/self/status"))[name].split()
def write(path):
    os.close(os.open(path, os.O_WRONLY | os.O_TMPFILE))
def connect(port):
    socket.create_connection(("127.0.0.1", port)).close()
def connect_to_itself():
    with socket.create_server(("127.0.0.1", 0)) as server:
        connect(server.getsockname()[1])
def observe(expression):
    try:
        return eval(expression)
    except OSError as error:
        return errno.errorcode[error.errno]
print("observed", os.getpid(), json.dumps([observe(expression) for expression in sys.argv[1:]]))
"""

LIMITS = {"CPU": 100, "FSIZE": 1 << 30, "DATA": 1 << 34, "STACK": 1 << 22, "CORE": 0, "RSS": 1 << 30,
          "NPROC": 1000, "NOFILE": 100, "MEMLOCK": 4096, "AS": 1 << 35, "LOCKS": 7, "SIGPENDING": 8,
          "MSGQUEUE": 9, "NICE": 0, "RTPRIO": 0, "RTTIME": 10}

# Keys, and what expressions give under them. The folder {f} holds a/b/file and storage/file, open to all.
# The test listens on {port}. An expression that gives None stands for something that must still work.
CASES = {
    "limits": ({f"Limit{name}": value for name, value in LIMITS.items()},
               {f"resource.getrlimit({number})": [value, value]
                for number, value in enumerate(LIMITS.values())}),
    "nice": ({"Nice": 19}, {"os.nice(0)": 19}),
    "policy": ({"SyscallPolicy": "no-network"},
               {"socket.socket().close()": "EPERM", "socket.socket(socket.AF_UNIX).close()": None}),
    "network": ({"PrivateNetwork": "yes"},
                {"connect({port})": "ECONNREFUSED", "connect_to_itself()": None,
                 f"os.readlink('/proc/self/ns/net') == '{os.readlink('/proc/self/ns/net')}'": False}),
    "tmp": ({"PrivateTmp": "yes"},
            {"os.listdir('/tmp')": [], "os.listdir('/var/tmp')": [], "write('/tmp')": None}),
    "system": ({"ProtectSystem": "full"},
               {"[os.statvfs(path).f_flag & 1 for path in ('/usr', '/etc', '{f}')]": [1, 1, 0]}),
    "strict": ({"ProtectSystem": "strict", "ReadWritePaths": "{f}/a/b"},
               {"write('{f}/a')": "EROFS", "write('{f}/a/b')": None}),
    "home": ({"ProtectHome": "yes"}, {"os.listdir('/home')": "EACCES"}),
    "paths": ({"ReadOnlyPaths": "{f}/a -{f}/missing", "InaccessiblePaths": "{f}/a/b/file"},
              {"write('{f}/a/b')": "EROFS", "open('{f}/a/b/file').close()": "EACCES"}),
    "bind": ({"BindPaths": "{f}/a/b:{f}/a"}, {"os.listdir('{f}/a')": ["file"]}),
    **{f"storage-{view}": ({"Storage": view},
                           {"os.listdir('{f}/storage')": files, "write('{f}/storage')": error})
       for view, files, error in [("none", [], "EROFS"), ("read", ["file"], "EROFS"),
                                  ("write", ["file"], None)]},
}
ROOT_CASES = {
    "ids": ({"User": "nobody", "Group": "tty", "SupplementaryGroups": "disk lp"},
            {"os.getresuid()": [USER] * 3, "os.getresgid()": [5] * 3,
             "sorted(set(os.getgroups()) & {0, 6, 7})": [6, 7]}),
    "log-only": ({"SyscallPolicy": "no-network", "SyscallLogOnly": "yes"}, {"socket.socket().close()": None}),
}
CONTROLLER_KEYS = {"MemoryMax": "1G", "MemoryHigh": "1G", "TasksMax": 9, "CPUWeight": 9, "CPUQuota": "50%",
                   "IOWeight": 9}
LABEL_KEYS = {"AppArmorProfile": "zygote-no-such-profile", "SELinuxContext": "no_u:no_r:no_t:s0"}
VIAS = ["spare", "fork", "exec"]


@pytest.fixture
def daemon(make_daemon, folder):
    for path in ("a", "a/b", "storage"):
        (folder / path).mkdir()
        (folder / path).chmod(0o777)
    for path in ("a/b/file", "storage/file"):
        (folder / path).touch()
    instance = make_daemon()
    instance.write("zygoted.conf", f"[Launch]\nStorageDirectory={folder}/storage\n")
    return instance.start()


@pytest.fixture
def port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield server.getsockname()[1]


@pytest.fixture
def case(folder, port):
    """Returns a case's keys and expectations by its name. Meanwhile /tmp and /var/tmp have a file to hide."""
    def fill(text):
        return str(text).replace("{f}", str(folder)).replace("{port}", str(port))

    def case(name):
        keys, expected = {**CASES, **ROOT_CASES}[name]
        return ({key: fill(value) for key, value in keys.items()},
                {fill(expression): value for expression, value in expected.items()})

    with tempfile.NamedTemporaryFile(dir="/tmp"), tempfile.NamedTemporaryFile(dir="/var/tmp"):
        yield case


def define(daemon, via, sandbox=None):
    """Only a zygote with privilege can fork a program with capabilities."""
    daemon.define("python", Runtime="python", Executable=PYTHON, Preload="ctypes json resource socket",
                  Spares=int(via == "spare"), Shared="yes" if "Capabilities" in (sandbox or {}) else "no",
                  sandbox=sandbox)


def mode_of(via):
    return "exec" if via == "exec" else "fork"


def options_of(keys):
    return [word for key, value in keys.items() for word in ("-p", f"{key}={value}")]


def observe(daemon, expressions, keys={}, source="option", via="exec", uid=0):
    """Returns {expression: value}, from a launch that went the given way."""
    define(daemon, via, keys if source == "file" else None)
    command = [PYTHON, "-c", OBSERVER, *expressions]

    # The pool fills and drains in its own time, so it may take a few launches until one goes the right way.
    for _ in attempts(f"a launch via {via}"):
        if source == "bus":
            options = {"Mode": mode_of(via), **{key: str(value) for key, value in keys.items()}}
            reply = daemon.bus.call("Spawn", command, options, uid=uid, groups=daemon.groups_of(uid))
            went, line = reply["Via"], daemon.log.wait(f"observed {reply['Pid']} ")
        else:
            options = ["--explain", f"--mode={mode_of(via)}", *options_of(keys if source == "option" else {})]
            result = daemon.run(*options, *command, uid=uid, check=True)
            went, line = re.search(r"via (\w+)", result.stderr)[1], result.stdout
        if went == via:
            return dict(zip(expressions, json.loads(line[line.index("["):])))
        assert {via, went} == {"spare", "fork"}


def test_no_expectation_holds_without_its_keys(daemon, case):
    expected = {(name, expression): value for name in (*CASES, *ROOT_CASES)
                for expression, value in case(name)[1].items() if value is not None}
    seen = observe(daemon, [expression for _, expression in expected])
    # Limits of 0 are usual, and only a key that raises them could show. The storage is visible by default.
    assert [(name, expression) for (name, expression), value in expected.items()
            if value == seen[expression] and value not in ([0, 0], ["file"])] == []


@pytest.mark.parametrize("name, uid", [*((name, uid) for name in CASES for uid in (0, USER)),
                                       *((name, 0) for name in ROOT_CASES)])
def test_keys_act_alike_from_every_source_and_on_every_path(daemon, case, name, uid):
    keys, expected = case(name)
    for via in VIAS:
        # A bind can uncover what is hidden, so it is not a user's to ask for.
        for source in ["file"] if "BindPaths" in keys and uid != 0 else ["option", "bus", "file"]:
            assert observe(daemon, expected, keys, source, via, uid) == expected, (source, via)


@pytest.mark.parametrize("via", VIAS)
def test_users_own_daemon_isolates_through_a_user_namespace(make_daemon, folder, port, via):
    folder.chmod(0o777)
    expected = {f"write('{folder}')": "EROFS", "status('CapPrm') + status('CapBnd')": ["0" * 16] * 2,
                "os.getuid()": USER, f"connect({port})": "ECONNREFUSED"}
    keys = {"ProtectSystem": "strict", "PrivateNetwork": "yes"}
    assert observe(make_daemon(uid=USER).start(), expected, keys, via=via, uid=USER) == expected


@pytest.mark.parametrize("owner", [None, USER])
def test_without_user_namespaces_isolation_takes_a_privileged_keeper_or_is_refused(make_daemon, owner):
    daemon = make_daemon(uid=owner)
    fault.inject_into(daemon, errno.EPERM, "unshare", (0, "==", CLONE_NEWUSER))
    define(daemon, "fork")
    daemon.start()
    command = ["-p", "PrivateTmp=yes", PYTHON, "-c", "import os; print(os.listdir('/tmp'))"]

    result = daemon.run("--mode=fork", *command, uid=USER)
    assert (result.returncode, result.stdout) == (125, "") and "user namespace" in result.stderr
    with tempfile.NamedTemporaryFile(dir="/tmp"):
        result = daemon.run(*command, uid=USER)
    assert (result.returncode, result.stdout) == ((125, "") if owner else (0, "[]\n"))


@pytest.mark.parametrize("via", VIAS)
def test_capabilities_come_from_a_file_and_never_from_a_request(daemon, via):
    expected = {f"status('Cap{name}')": [f"{1 << 10:016x}"] for name in ("Inh", "Prm", "Eff", "Bnd", "Amb")}
    keys = {"Capabilities": "CAP_NET_BIND_SERVICE", "User": USER}
    assert observe(daemon, expected, keys, "file", via) == expected

    result = daemon.run(*options_of(keys), "true")
    assert result.returncode == 125 and "never from a request" in result.stderr
    with pytest.raises(BusError, match="never from a request"):
        daemon.bus.call("Spawn", ["true"], {"Capabilities": "CAP_KILL"})


@pytest.mark.parametrize("uid", [0, USER])
@pytest.mark.parametrize("mode", ["fork", "exec"])
def test_program_is_ended_at_its_runtime_limit(daemon, mode, uid):
    define(daemon, mode)
    result = daemon.run(f"--mode={mode}", "-p", "RuntimeMaxSec=200ms", PYTHON, "-c",
                        "import signal; signal.pause()", uid=uid)
    assert result.returncode == -signal.SIGTERM and "RuntimeMaxSec" in result.stderr


@pytest.mark.parametrize("mode", ["fork", "exec"])
def test_key_that_cannot_be_enforced_refuses_the_launch(daemon, mode):
    # The daemon's cgroup is below one that delegates no controller.
    define(daemon, mode)
    for key, value in {**CONTROLLER_KEYS, **LABEL_KEYS, "ReadOnlyPaths": "/no/such/path"}.items():
        result = daemon.run(f"--mode={mode}", "-p", f"{key}={value}", PYTHON, "-c", "print('ran')")
        assert (result.returncode, result.stdout) == (125, "") and key in result.stderr
        assert key not in CONTROLLER_KEYS or re.search('controller "(memory|pids|cpu|io)"', result.stderr)


def test_user_cannot_undo_a_definitions_sandbox(daemon, folder):
    define(daemon, "fork", {"ProtectSystem": "strict", "PrivateNetwork": "yes", "SyscallPolicy": "strict"})
    for key, value in {"ProtectSystem": "full", "PrivateNetwork": "no", "ReadWritePaths": folder,
                       "BindPaths": f"{folder}:{folder}", "Storage": "write", "SyscallPolicy": "default",
                       "SyscallLogOnly": "yes", "User": OTHER_USER}.items():
        result = daemon.run("-p", f"{key}={value}", PYTHON, "-c", "print('ran')", uid=USER)
        assert (result.returncode, result.stdout) == (125, ""), key
        assert "permission denied" in result.stderr


def test_bind_gives_a_user_nothing_that_was_out_of_reach(daemon, folder):
    (folder / "a").chmod(0o700)
    for caller, bind in [(0, f"{folder}/a/b:{folder}/storage"), (USER, f"/:{folder}/storage:norbind")]:
        result = daemon.run("-p", f"User={USER}", "-p", f"BindPaths={bind}", "true", uid=caller)
        assert result.returncode == 125 and "denied" in result.stderr


@pytest.mark.parametrize("mode", ["fork", "exec"])
def test_hidden_working_directory_or_program_stops_the_launch(daemon, folder, mode):
    define(daemon, mode)
    for path, words in [(folder, "working directory"), (PYTHON, PYTHON)]:
        result = daemon.run(f"--mode={mode}", "-p", f"InaccessiblePaths={path}", PYTHON, "-c", "print('ran')",
                            cwd=folder / "a")
        assert result.returncode in (125, 126) and result.stdout == "" and words in result.stderr


@pytest.mark.parametrize("uid", [0, USER])
@pytest.mark.parametrize("via", VIAS)
def test_default_policy_holds_on_every_path(daemon, via, uid):
    def call(*arguments):
        return f"(ctypes.CDLL(None, use_errno=True).{arguments[0]}{arguments[1:]}, ctypes.get_errno())"

    expected = {call("unshare", CLONE_NEWUSER): [-1, 1], call("ioctl", 0, 0x5412, 0): [-1, 1],
                call("ptrace", 0, 0, 0, 0): [-1, 1], call("syscall", 435, 0): [-1, 38],
                call("syscall", 9999, 0): [-1, 38]}
    assert observe(daemon, expected, via=via, uid=uid) == expected


@pytest.mark.parametrize("via", VIAS)
def test_administrators_policy_is_applied(daemon, via):
    daemon.write("own.seccomp", "include default\ndeny getpriority\n")
    expected = {"os.getpriority(os.PRIO_PROCESS, 0)": "EPERM"}
    assert observe(daemon, expected, {"SyscallPolicy": "own"}, via=via, uid=USER) == expected
