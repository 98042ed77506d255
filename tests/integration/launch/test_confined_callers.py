"""A launch never has more freedom than its caller."""

import contextlib
import ctypes
import errno
import os
import struct

import pytest

from harness import cgroup, fault, run
from harness.process import USER, gid_of
from harness.wire import encode

PYTHON = "/usr/bin/python3"
libc = ctypes.CDLL(None, use_errno=True)


def assert_refused(result, cause):
    assert (result.returncode, result.stdout) == (125, ""), result.stderr
    assert cause in result.stderr and "run-session" in result.stderr


def launch_in(daemon, *jail, **options):
    return run(*jail, daemon.programs / "zygote-run", "/bin/echo", "ran", env=daemon.env, **options)


@pytest.mark.parametrize("uid", [None, USER], ids=["root's", "user's"])
@pytest.mark.parametrize("option, cause", [("--uts", "UTS"), ("--ipc", "IPC"), ("--time", "time"),
                                           ("--cgroup", "cgroup"), ("--pid", "pid")])
def test_caller_with_a_namespace_of_its_own_is_refused(make_daemon, uid, option, cause):
    daemon = make_daemon(uid=uid, bus=False).start()
    become = ["setpriv", f"--reuid={uid}", f"--regid={gid_of(uid)}", "--clear-groups"] if uid else []
    assert_refused(launch_in(daemon, "unshare", option, *become), f"{cause} namespace")


def add_filter():
    fault.inject(errno.EPERM, "mknodat")


def test_caller_may_have_the_filters_that_the_service_has_and_no_more(make_daemon):
    daemon = make_daemon(bus=False)
    fault.run_first(daemon, add_filter)
    daemon.start()
    assert launch_in(daemon, preexec_fn=add_filter).stdout == "ran\n"
    assert_refused(launch_in(daemon, preexec_fn=lambda: (add_filter(), add_filter())), "system call filter")


def forbid_making_folders():
    create_ruleset, restrict_self, make_folder, set_no_new_privs = 444, 446, 1 << 7, 38
    ruleset = libc.syscall(create_ruleset, struct.pack("Q", make_folder), ctypes.c_size_t(8), 0)
    assert libc.prctl(set_no_new_privs, 1, 0, 0, 0) == 0 and libc.syscall(restrict_self, ruleset, 0) == 0


def test_caller_with_landlock_rules_is_refused_and_its_shim_keeps_them(daemon, folder):
    os.chown(folder, USER, -1)
    inside = {"uid": USER, "preexec_fn": forbid_making_folders}
    assert_refused(daemon.run("mkdir", folder / "new", **inside), "Landlock")
    assert "Permission denied" in daemon.run("--fallback", "mkdir", folder / "new", **inside).stderr


# Sends a wire request from a second thread, which may confine itself first.
THREAD = """
import ctypes, socket, struct, sys, threading
def ask():
    exec(sys.argv[3])
    wire = socket.socket(socket.AF_UNIX); wire.connect(sys.argv[1])
    socket.send_fds(wire, [bytes.fromhex(sys.argv[2])], [0, 1, 2])
    print(struct.unpack(">i", wire.recv(4))[0] > 0)
threading.Thread(target=ask).start()
"""


@pytest.mark.parametrize("code, cause", [
    ("", ""),
    ("ctypes.CDLL(None).unshare(0x40000000)", "network namespace"),
    ("import fault; fault.inject(1, 'mknodat')", "system call filter")], ids=["free", "namespace", "filter"])
def test_each_thread_of_the_caller_counts(daemon, code, cause):
    result = run(PYTHON, "-Bc", THREAD, daemon.runtime / "wire", encode("--runtime-args", "/bin/true").hex(),
                 code, env={"PYTHONPATH": os.path.dirname(fault.__file__)})
    assert result.stdout == f"{not cause}\n" and cause in result.stderr


def bpf(command, attributes):
    result = libc.syscall(fault.number_of("bpf"), command, attributes, ctypes.c_size_t(len(attributes)))
    assert result >= 0, os.strerror(ctypes.get_errno())
    return result


def attach_program(group, kind, hook):
    """One that allows everything. It stays until the group is removed."""
    load, attach, allow_multiple = 5, 8, 2
    code = ctypes.create_string_buffer(struct.pack("BBhiBBhi", 0xb7, 0, 0, 1, 0x95, 0, 0, 0))
    licence = ctypes.create_string_buffer(b"MIT")
    with contextlib.ExitStack() as stack:
        program = bpf(load, struct.pack("IIQQ", kind, 2, ctypes.addressof(code), ctypes.addressof(licence)))
        stack.callback(os.close, program)
        folder = os.open(group, os.O_RDONLY)
        stack.callback(os.close, folder)
        bpf(attach, struct.pack("4I", folder, program, hook, allow_multiple))


@pytest.mark.parametrize("kind, hook", [(8, 1), (15, 6)], ids=["packets", "devices"])
def test_caller_may_be_under_the_bpf_programs_that_the_service_is_under_and_no_others(daemon, kind, hook):
    shared = daemon.cgroup.parent
    free, bound = shared / "free", shared / "slice/unit"
    for group in (free, bound):
        group.mkdir(parents=True)
    for group in (shared, bound.parent):
        attach_program(group, kind, hook)
    assert launch_in(daemon, preexec_fn=lambda: cgroup.join(free)).stdout == "ran\n"
    assert_refused(launch_in(daemon, preexec_fn=lambda: cgroup.join(bound)), "BPF program")


@pytest.mark.parametrize("option", ["--bounding-set=-kill", "--securebits=+noroot"])
def test_definition_gives_root_no_capability_that_it_has_given_up(daemon, option):
    assert launch_in(daemon, "setpriv", option).stdout == "ran\n"
    daemon.define("echo", Runtime="native", Executable="/bin/echo", sandbox={"Capabilities": "CAP_KILL"})
    assert launch_in(daemon).stdout == "ran\n"
    result = launch_in(daemon, "setpriv", option)
    assert result.returncode == 125 and "that the caller has given up" in result.stderr
