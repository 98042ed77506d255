"""Starting processes, and waiting on them without sleeping."""

import errno
import itertools
import os
import pwd
import re
import select
import subprocess
import threading
import time

# Only a hang reaches this, even on a loaded machine or in the VM.
TIMEOUT = 120
# For one of our programs that runs confined, where LeakSanitizer may not trace.
NO_LEAK_CHECK = {"ASAN_OPTIONS": "detect_leaks=0"}

# Debian's nobody and daemon: dbus-daemon turns away a uid that has no passwd entry.
USER, OTHER_USER = 65534, 1

ENVIRONMENT = {"PATH": "/usr/local/bin:/usr/bin:/bin:/usr/sbin:/sbin", "LANG": "C.UTF-8"}
# Where these are set, OpenBLAS misjudges the processor without them.
ENVIRONMENT.update({name: value for name, value in os.environ.items() if name.startswith("OPENBLAS_")})

SANITIZER_REPORT = re.compile(r"(Address|Leak|UndefinedBehavior)Sanitizer|:\d+:\d+: runtime error: ")

# Python code that waits until a signal handler of Python's has run. Put the announcement in place of READY.
# input() and signal.pause() will not do: if the signal comes just before they block, the handler has to wait.
AWAIT_SIGNAL = ("woken, wake = os.pipe(); os.set_blocking(wake, False); signal.set_wakeup_fd(wake); READY\n"
                "while True: os.read(woken, 1)")


def gid_of(uid):
    try:
        return pwd.getpwuid(uid).pw_gid
    except KeyError:
        return uid


def attempts(what):
    """For a loop that asks until something holds, where no event tells. Fails once TIMEOUT has passed."""
    end = time.monotonic() + TIMEOUT
    while time.monotonic() < end:
        yield
    raise AssertionError(f"gave up waiting for {what}")


def is_readable(file, timeout=TIMEOUT):
    """Waits until a read would not block."""
    poll = select.poll()
    poll.register(file, select.POLLIN)
    return bool(poll.poll(max(timeout, 0) * 1000))


class Process(subprocess.Popen):
    """Its waits end after TIMEOUT by default. An exception that leaves its `with` block kills it."""

    def wait(self, timeout=TIMEOUT):
        # With a timeout, Popen.wait() polls and sleeps.
        if timeout is not None and self.poll() is None and not has_exited(self.pid, timeout):
            raise subprocess.TimeoutExpired(self.args, timeout)
        return super().wait()

    def communicate(self, input=None, timeout=TIMEOUT):
        return super().communicate(input, timeout)

    def __exit__(self, kind, *rest):
        if kind:
            self.kill()
        try:
            super().__exit__(kind, *rest)
        finally:
            self.kill()


def popen(*argv, env=None, uid=None, gid=None, groups=(), **options):
    """Starts a Process in a session of its own, with text pipes for output and a small environment.

    `env` is laid over that environment, and a value of None removes a variable.
    """
    environment = {name: str(value) for name, value in {**ENVIRONMENT, **(env or {})}.items()
                   if value is not None}
    defaults = dict(stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True,
                    cwd="/", start_new_session=True)
    if uid is not None:
        defaults.update(user=uid, group=gid_of(uid) if gid is None else gid, extra_groups=list(groups))
    words = [word if isinstance(word, bytes) else str(word) for word in argv]
    return Process(words, env=environment, **{**defaults, **options})


def run(*argv, input=None, check=False, timeout=TIMEOUT, **options):
    """Runs a command to its end, with popen()'s options. Gives a CompletedProcess."""
    if input is not None:
        options["stdin"] = subprocess.PIPE
    with popen(*argv, **options) as process:
        stdout, stderr = process.communicate(input, timeout)
    assert not SANITIZER_REPORT.search(str(stderr)), stderr
    assert not check or process.returncode == 0, f"{argv} ended with {process.returncode}: {stdout}{stderr}"
    return subprocess.CompletedProcess(argv, process.returncode, stdout, stderr)


def read_line(pipe):
    """Returns the next line without its end. Reads no further, so communicate() still gets the rest."""
    line = b""
    while not line.endswith(b"\n"):
        assert is_readable(pipe), f"no whole line came, only {line!r}"
        byte = os.read(pipe.fileno(), 1)
        assert byte, f"the output ended after {line!r}"
        line += byte
    return line[:-1].decode()


def has_exited(pid, timeout):
    try:
        pidfd = os.pidfd_open(pid)
    except OSError as error:
        # While the process is being reaped, the kernel gives one of the other two.
        assert error.errno in (errno.ESRCH, errno.ENOENT, errno.EINVAL), error
        return True
    try:
        return is_readable(pidfd, timeout)
    finally:
        os.close(pidfd)


def wait_for_exit(pid):
    """Waits for the end of any process, a child or not."""
    assert has_exited(pid, TIMEOUT), f"process {pid} did not end"


def open_gate(fifo):
    """Opens a FIFO for writing, which waits until a process opens it for reading."""
    stand_ins = []
    timer = threading.Timer(TIMEOUT, lambda: stand_ins.append(os.open(fifo, os.O_RDONLY | os.O_NONBLOCK)))
    timer.start()
    try:
        gate = open(fifo, "w")
    finally:
        timer.cancel()
        timer.join()
    if stand_ins:
        gate.close()
        os.close(stand_ins[0])
        raise AssertionError(f"no process opened {fifo}")
    return gate


class Lines:
    """Collects a pipe's lines in the background, each passed through `parse`."""

    def __init__(self, pipe, parse=str):
        self.lines = []
        self._taken = set()
        self._ended, self._error = False, None
        self._changed = threading.Condition()
        threading.Thread(target=self._collect, args=(pipe, parse), daemon=True).start()

    def __str__(self):
        return "\n".join(map(str, self.lines))

    def _collect(self, pipe, parse):
        try:
            with pipe:
                for line in getattr(pipe, "buffer", pipe):
                    # A writer that is killed may leave half a record.
                    if parse is not str and not line.endswith(b"\n"):
                        break
                    with self._changed:
                        self.lines.append(parse(line.decode(errors="backslashreplace").rstrip("\n")))
                        self._changed.notify_all()
        except Exception as error:
            self._error = error
        with self._changed:
            self._ended = True
            self._changed.notify_all()

    def wait(self, wanted):
        """Returns the first line, past or to come, that fits a regular expression or a predicate.

        A line is given once, so waiting twice for the same thing waits for two lines.
        """
        fits = wanted if callable(wanted) else re.compile(wanted).search
        end = time.monotonic() + TIMEOUT

        with self._changed:
            for index in itertools.count():
                self._changed.wait_for(lambda: index < len(self.lines) or self._ended, end - time.monotonic())
                assert index < len(self.lines), self._error or f"no line fits {wanted!r} among:\n{self}"
                if index not in self._taken and fits(self.lines[index]):
                    self._taken.add(index)
                    return self.lines[index]

    def wait_for_end(self):
        with self._changed:
            assert self._changed.wait_for(lambda: self._ended, TIMEOUT), "something still holds the pipe"
        if self._error:
            raise self._error
