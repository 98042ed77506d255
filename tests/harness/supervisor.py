"""Makes one chosen call of one process fail, through seccomp's user notification."""

import collections
import contextlib
import errno
import fcntl
import os
import pathlib
import re
import select
import socket
import struct
import threading

from . import fault
from .process import TIMEOUT

NOTIFY, CONTINUE = 0x7fc00000, 1
RECEIVE, SEND = 0xc0502100, 0xc0182101
HANDOVER_FD = 900
# The kernel needs space only to add to an epoll set, and sd-event relies on that.
EPOLL_CTL_ADD = 1
CONDITIONS = {"sendmsg": [(0, "!=", HANDOVER_FD)], "epoll_ctl": [(1, "==", EPOLL_CTL_ADD)]}

# The `nth` `call` of a process or thread since watch().
Point = collections.namedtuple("Point", "role call nth")


def control(listener, request, argument):
    """Python does not repeat an interrupted ioctl(), and a call without an answer would wait for ever."""
    while True:
        with contextlib.suppress(InterruptedError):
            return fcntl.ioctl(listener, request, argument)


class Supervisor:
    """Sees the `calls` of each process that runs enter(), and of its descendants. Programs are left alone."""

    def __init__(self, calls):
        self._calls = {fault.number_of(call): call for call in (*calls, "seccomp", "execve", "sendmsg")}
        self._counted = set(calls)
        self._inbox, self._outbox = socket.socketpair(type=socket.SOCK_SEQPACKET)
        self._lock = threading.Lock()
        self._roles, self._programs = {}, set()
        self._seen = self._failure = None
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self._outbox.close()
        self._thread.join(TIMEOUT)
        assert not self._thread.is_alive(), "the supervisor's thread did not end"
        if self._failure:
            raise self._failure

    def enter(self):
        """For preexec_fn."""
        rules = fault.Rules()
        for number, call in self._calls.items():
            rules.add(NOTIFY, number, *CONDITIONS.get(call, ()))
        outbox = socket.socket(fileno=os.dup2(self._outbox.fileno(), HANDOVER_FD, inheritable=False))
        # Until the listener has been sent, nobody would answer a call. socket.send_fds() may import a module.
        listener = rules.load()
        outbox.sendmsg([b"."], [(socket.SOL_SOCKET, socket.SCM_RIGHTS, struct.pack("i", listener))])
        # If the supervisor fails and closes its copy, calls must fail and not wait.
        os.close(listener)

    @contextlib.contextmanager
    def watch(self, victim=None, error=errno.EIO):
        """Returns the list of the Points that are passed meanwhile. `victim` fails with `error`."""
        with self._lock:
            self._roles = {thread: role.replace("new", "old") for thread, role in self._roles.items()
                           if os.path.exists(f"/proc/{thread}")}
            self._programs &= self._roles.keys()
            self._counts, self._seen = collections.Counter(), []
            self._victim, self._error = victim, error
        try:
            yield self._seen
        finally:
            with self._lock:
                self._seen = None

    def _role_of(self, thread):
        """Is the same from launch to launch, as a pid is not. None for a fork of ours before execve()."""
        status = pathlib.Path(f"/proc/{thread}/status").read_text()
        name, process, parent = re.findall(r"^(?:Name|Tgid|PPid):\t(.*)", status, re.MULTILINE)
        if int(parent) == os.getpid() and not name.startswith("zygote"):
            return None
        if int(process) != thread:
            return f"thread {len(self._roles)} of {name}"
        self._counts[name] += 1
        return f"new {name} {self._counts[name]}"

    def _judge(self, thread, call, first_argument):
        if self._seen is None or (thread in self._programs and call not in ("sendmsg", "execve")):
            return 0
        role = self._roles.get(thread) or self._role_of(thread)
        if not role:
            return 0
        self._roles[thread] = role
        # Only files fail in the ways that are tried here; pipes and eventfds do not.
        if call in ("read", "write") and os.readlink(f"/proc/{thread}/fd/{first_argument}")[0] != "/":
            return 0
        if call == "seccomp":
            self._programs.add(thread)
        # Until then the loader may be at work, or a sanitizer.
        if "zygote-run" in role and call != "socket" and not self._counts[role, "socket"]:
            return 0

        self._counts[role, call] += 1
        if call not in self._counted:
            return 0
        self._seen.append(Point(role, call, self._counts[role, call]))
        return self._error if self._seen[-1] == self._victim else 0

    def _answer(self, listener):
        request = bytearray(80)
        # The process may be killed at any moment.
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            control(listener, RECEIVE, request)
            cookie, thread, _, number, _, _, first_argument = struct.unpack_from("QIIiIQi", request)
            error = 0
            with self._lock, contextlib.suppress(OSError):
                error = self._judge(thread, self._calls[number], first_argument)
            control(listener, SEND, struct.pack("QqiI", cookie, 0, -error, 0 if error else CONTINUE))

    def _answer_all(self, listeners):
        poll = select.poll()
        poll.register(self._inbox, select.POLLIN)
        while True:
            for fd, events in poll.poll():
                if fd == self._inbox.fileno():
                    _, received, _, _ = socket.recv_fds(self._inbox, 1, 1)
                    if not received:
                        return
                    listeners.add(received[0])
                    poll.register(received[0], select.POLLIN)
                elif events & select.POLLIN:
                    self._answer(fd)
                # POLLERR only means that a signal interrupted the kernel's check.
                elif events & select.POLLHUP:
                    poll.unregister(fd)
                    listeners.remove(fd)
                    os.close(fd)

    def _serve(self):
        listeners = set()
        try:
            self._answer_all(listeners)
        except Exception as error:
            self._failure = error
        # Calls that wait for an answer, and all later ones, now fail with ENOSYS.
        self._inbox.close()
        for listener in listeners:
            os.close(listener)
