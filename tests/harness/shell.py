"""An interactive bash on a real pseudo-terminal."""

import errno
import fcntl
import os
import re
import shlex
import struct
import termios

from . import fault
from .process import is_readable, popen

PYTHON = "/usr/bin/python3"
PROMPT = "prompt> "


def forbid_putting_back():
    """As a kernel with dev.tty.legacy_tiocsti=0 does."""
    fault.inject(errno.EIO, "ioctl", (1, "==", termios.TIOCSTI))


class Shell:
    """`mode` is that of zygote-run, or None for direct runs. `prepare` is called in the shell's process."""

    def __init__(self, twin, mode, prepare=lambda: None):
        self.twin, self.seen = twin, ""
        self.launcher = f"{twin.daemon.programs}/zygote-run --mode={mode} " if mode else ""
        self.master, slave = os.openpty()
        self.resize(24, 200)
        self.process = popen(
            "bash", "--norc", "--noediting", "-i", stdin=slave, stdout=slave, stderr=slave, cwd=twin.work,
            env={**twin.daemon.env, **twin.env, "PS1": PROMPT, "TERM": "xterm", "HISTFILE": ""},
            preexec_fn=lambda: (fcntl.ioctl(0, termios.TIOCSCTTY, 0), prepare()))
        os.close(slave)
        self.expect(PROMPT)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        with self.process:
            self.hang_up()

    def hang_up(self):
        if self.master is not None:
            os.close(self.master)
        self.master = None

    def resize(self, rows, columns):
        fcntl.ioctl(self.master, termios.TIOCSWINSZ, struct.pack("4H", rows, columns, 0, 0))

    def type(self, text):
        os.write(self.master, text.encode())

    def expect(self, pattern):
        """Returns all that was shown up to and with the pattern."""
        while not (match := re.search(pattern, self.seen)):
            assert is_readable(self.master), f"no {pattern!r} in {self.seen!r}"
            self.seen += os.read(self.master, 4096).decode()
        shown, self.seen = self.seen[:match.end()], self.seen[match.end():]
        return shown

    def start(self, code, rest="", before=""):
        script = self.twin.file("script.py", "import os, signal, sys\n" + code)
        self.type(f"{before}{self.launcher}{PYTHON} {shlex.quote(str(script))} {rest}\n")
        self.expect("\r\n")
        # The client has been told by then. Before that, a signal may act on the client itself.
        if self.launcher:
            self.twin.daemon.log.wait("Started ")

    def status(self):
        self.expect(PROMPT)
        self.type("echo status=$?.\n")
        return int(re.search(r"status=(\d+)", self.expect(r"status=\d+\."))[1])
