"""Closing a descriptor and reading /proc can wait for as long as a user likes. The event loop never does."""

import array
import contextlib
import ctypes
import os
import pathlib
import re
import resource
import signal
import socket
import struct

import pytest

from harness import OTHER_USER, USER, attempts, fault, popen, read_line
from harness.apps import PYTHON
from harness.process import TIMEOUT
from harness.wire import encode

PIDFD_GETFD, ZYGOTE_CONTROL_FD, ZYGOTE_READY = 438, 3, 7


def closing_thread(daemon):
    for _ in attempts("a thread to wait in close()"):
        for thread in pathlib.Path(f"/proc/{daemon.pid}/task").iterdir():
            with contextlib.suppress(OSError):
                if "tcp_close" in (thread / "stack").read_text():
                    return int(thread.name)


def assert_only_a_thread_waits(daemon):
    assert closing_thread(daemon) != daemon.pid
    assert daemon.run("true", uid=OTHER_USER).returncode == 0


@pytest.fixture
def send_lingering(make_daemon):
    """Sends a daemon the last copy of a socket whose close() waits until just before that is stopped."""
    def send(daemon, peer, data, flags=0, before=(), then=b""):
        with socket.create_connection(server.getsockname()) as lingering:
            lingering.setblocking(False)
            with contextlib.suppress(BlockingIOError):
                while True:
                    lingering.send(bytes(65536))
            lingering.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 3600))
            os.kill(daemon.pid, signal.SIGSTOP)
            os.waitid(os.P_PID, daemon.pid, os.WSTOPPED)
            fds = array.array("i", [*before, lingering.fileno()])
            peer.sendmsg([data], [(socket.SOL_SOCKET, socket.SCM_RIGHTS, fds)], flags)
        if then:
            peer.send(then)
        os.kill(daemon.pid, signal.SIGCONT)

    with socket.create_server(("127.0.0.1", 0)) as server:
        yield send


def socket_of(pid, number):
    with open(os.pidfd_open(pid)) as process:
        return socket.socket(fileno=ctypes.CDLL(None).syscall(PIDFD_GETFD, process.fileno(), number, 0))


def test_zygote_that_sends_a_lingering_socket_for_its_inotify_descriptor(twin, send_lingering):
    twin.module("slow", "import signal; signal.pause()")
    twin.preload("slow")
    twin.daemon.popen("--mode=fork", PYTHON, "-c", "", env=twin.env, uid=USER)
    zygote = twin.await_load()
    for _ in attempts("the preload to wait"):
        if "pause" in pathlib.Path(f"/proc/{zygote}/stack").read_text():
            break
    with socket_of(zygote, ZYGOTE_CONTROL_FD) as control:
        send_lingering(twin.daemon, control, struct.pack("=HHI", 1, ZYGOTE_READY, 0))
    assert_only_a_thread_waits(twin.daemon)


@pytest.mark.parametrize("door", ["run", "wire"])
def test_lingering_socket_that_comes_out_of_band(daemon, send_lingering, door):
    with socket.socket(socket.AF_UNIX) as peer:
        peer.connect(str(daemon.runtime / door))
        send_lingering(daemon, peer, b"x", socket.MSG_OOB, then=b"nonsense\n")
        assert_only_a_thread_waits(daemon)


def test_lingering_socket_for_which_no_number_is_left(make_daemon, send_lingering):
    daemon = make_daemon(bus=False)
    fault.run_first(daemon, lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (200, 200)))
    with daemon.start().connect() as peer, open("/dev/null") as null:
        send_lingering(daemon, peer, b"x", before=[null.fileno()] * 250)
        assert_only_a_thread_waits(daemon)


def test_lingering_socket_that_a_wrapper_sends(daemon, send_lingering, folder):
    os.mkfifo(folder / "pid")
    with socket.socket(socket.AF_UNIX) as wire:
        wire.settimeout(TIMEOUT)
        wire.connect(str(daemon.runtime / "wire"))
        wrapper = f"/bin/sh -c 'echo $$ >{folder}/pid; sleep 1000'"
        wire.sendall(encode("--runtime-args", "--invoke-with", wrapper, "/bin/true"))
        with socket_of(int((folder / "pid").read_text()), 3) as report:
            send_lingering(daemon, report, b"x")
        assert_only_a_thread_waits(daemon)


def test_loop_reads_no_file_of_proc_that_waits_for_execve(daemon, folder):
    """Whether a user can stall execve() while it holds their lock depends on the kernel's version."""
    with popen("strace", "-p", daemon.pid, "-e", "trace=%file", "-o", folder / "calls") as tracer:
        assert "attached" in read_line(tracer.stderr)
        daemon.run("true", uid=USER, check=True)
        daemon.bus.call("Spawn", ["true"], {})
        with socket.socket(socket.AF_UNIX) as wire:
            wire.connect(str(daemon.runtime / "wire"))
            wire.sendall(encode("--runtime-args", "/bin/true"))
            assert struct.unpack(">i", wire.recv(4))[0] > 0
        tracer.terminate()

    names = set(re.findall(r'"(?:/proc/\d+/|(?=ns/|root"))([^"]*)"', (folder / "calls").read_text()))
    assert "status" in names and names <= {"status", "limits", "cgroup", "oom_score_adj", "loginuid"}
