"""A standalone zygoted with a folder, a cgroup and a bus of its own."""

import contextlib
import ctypes
import errno
import os
import select
import socket
import subprocess

from . import cgroup, fault
from .bus import private_bus
from .folders import temporary_folder
from .instance import Instance
from .process import SANITIZER_REPORT, TIMEOUT, Lines, gid_of, popen

CLONE_NEWUTS = 0x4000000
_libc = ctypes.CDLL(None)


def forbid_tracing():
    """Returns this process of root's a filter that refuses ptrace(), as some containers have."""
    fault.inject(errno.EPERM, "ptrace")


class Daemon(Instance):
    """Runs as root, or as `uid`. Leaving its `with` block stops it and checks that it left nothing behind.

    runtime  the --standalone folder     config  the --config-dir folder     cgroup  the --cgroup folder
    log      its stderr, as Lines        bus     its Bus, or None            env     what a client needs
    """

    def __init__(self, programs, uid=None, bus=True, env=None, arguments=(), may_trace=True,
                 own_host_name=False):
        super().__init__(programs, uid)
        self.process = self.log = None
        self._arguments, self._may_trace, self._own_host_name = arguments, may_trace, own_host_name
        with contextlib.ExitStack() as stack:
            self._folder = stack.enter_context(temporary_folder())
            self.bus = stack.enter_context(private_bus(self._folder)) if bus else None
            self._top = stack.enter_context(cgroup.temporary_cgroup())
            self._lay_out()
            self._resources = stack.pop_all()
        self.env = {"ZYGOTE_RUNTIME_DIR": self.runtime,
                    "DBUS_SESSION_BUS_ADDRESS": self.bus.address if bus else None}
        self._daemon_env = env or {}

    def _lay_out(self):
        self.runtime, self.config = self._folder / "runtime", self._folder / "config"
        self.cgroup, self._reports = self._top / "apps", self._folder / "reports"
        for folder in (self.runtime, self.config, self._reports, self.cgroup, self._top / "daemon"):
            folder.mkdir()
        self._reports.chmod(0o1777)
        self.gid = os.getgid() if self.uid is None else gid_of(self.uid)
        if self.uid is not None:
            # A move between cgroups takes write access to cgroup.procs of their common ancestor.
            for path in (self.runtime, self.config, self._top / "cgroup.procs", self.cgroup,
                         *self.cgroup.iterdir()):
                os.chown(path, self.uid, self.gid)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        with self._resources:
            self.end_clients()
            if self.process:
                self.stop()

    def _enter_child(self):
        cgroup.join(self._top / "daemon")
        if not self._may_trace:
            forbid_tracing()
        if self._own_host_name:
            assert _libc.unshare(CLONE_NEWUTS) == 0
        if self.uid is not None:
            os.setgroups([])
            os.setgid(self.gid)
            os.setuid(self.uid)

    def start(self):
        """Returns once the daemon is ready. After stop(), starts it again on the same folders."""
        address = self._folder / "notify"
        address.unlink(missing_ok=True)
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notify:
            notify.bind(str(address))
            address.chmod(0o666)
            sanitizer = f"log_path={self._reports}/report:print_stacktrace=1"
            # LeakSanitizer stops the process with ptrace() to look at it.
            leaks = f":detect_leaks={self._may_trace:d}"
            self.process = popen(
                self.programs / "zygoted", f"--standalone={self.runtime}", f"--config-dir={self.config}",
                f"--cgroup={self.cgroup}", *self._arguments, stderr=subprocess.STDOUT,
                preexec_fn=self._enter_child,
                env={"DBUS_SESSION_BUS_ADDRESS": self.env["DBUS_SESSION_BUS_ADDRESS"],
                     "NOTIFY_SOCKET": address, "ASAN_OPTIONS": sanitizer + leaks, "UBSAN_OPTIONS": sanitizer,
                     **self._daemon_env})
            self.pid, self.log = self.process.pid, Lines(self.process.stdout)
            with open(os.pidfd_open(self.pid)) as ended:
                while notify in select.select([notify, ended], [], [], TIMEOUT)[0]:
                    if b"READY=1" in notify.recv(4096).split(b"\n"):
                        return self
        raise AssertionError(f"zygoted did not get ready:\n{self.log}")

    def stop(self, expected_status=0):
        """Sends SIGTERM, unless the daemon has ended already, and checks what it left."""
        process, self.process = self.process, None
        process.terminate()
        try:
            status = process.wait(TIMEOUT)
            left = cgroup.processes(self._top)
        finally:
            (self._top / "cgroup.kill").write_text("1")
            process.wait()
            self.log.wait_for_end()
            print(f"zygoted's log:\n{self.log}")
        reports = "".join(report.read_text() for report in self._reports.iterdir())
        assert not reports, reports
        assert not SANITIZER_REPORT.search(str(self.log)), self.log
        assert status == expected_status
        if status == 0:
            assert left == [], "processes outlived the daemon"
            assert cgroup.subgroups(self.cgroup) == []
            assert [path for path in self.runtime.rglob("*") if path.is_socket()] == []

    def connect(self):
        """Returns a connection to the run socket."""
        connection = socket.socket(socket.AF_UNIX)
        connection.settimeout(TIMEOUT)
        connection.connect(str(self.runtime / "run"))
        return connection

    def groups_of(self, uid):
        """A client is in the sockets' group, unless the test says otherwise."""
        return [self.gid]
