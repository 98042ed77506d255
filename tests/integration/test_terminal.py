"""A launch from an interactive shell on a real pseudo-terminal. Each test also runs without the service,
which shows that it asks for nothing but what a direct run does."""

import fcntl
import os
import re
import shlex
import signal
import struct
import termios

import pytest

from harness import open_gate, popen, read_line
from harness.process import AWAIT_SIGNAL, is_readable

PYTHON = "/usr/bin/python3"
PROMPT = "prompt> "


class Shell:
    def __init__(self, twin, mode):
        self.twin, self.seen = twin, ""
        self.launcher = f"{twin.daemon.programs}/zygote-run --mode={mode} " if mode else ""
        self.master, slave = os.openpty()
        self.resize(24, 200)
        self.process = popen(
            "bash", "--norc", "--noediting", "-i", stdin=slave, stdout=slave, stderr=slave, cwd=twin.work,
            env={**twin.daemon.env, **twin.env, "PS1": PROMPT, "TERM": "xterm", "HISTFILE": ""},
            preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0))
        os.close(slave)
        self.expect(PROMPT)

    def resize(self, rows, columns):
        fcntl.ioctl(self.master, termios.TIOCSWINSZ, struct.pack("4H", rows, columns, 0, 0))

    def type(self, text):
        os.write(self.master, text.encode())

    def expect(self, pattern):
        """Gives all that was shown up to and with the pattern."""
        while not (match := re.search(pattern, self.seen)):
            assert is_readable(self.master), f"no {pattern!r} in {self.seen!r}"
            self.seen += os.read(self.master, 4096).decode()
        shown, self.seen = self.seen[:match.end()], self.seen[match.end():]
        return shown

    def start(self, code, rest=""):
        script = self.twin.file("script.py", "import os, signal, sys\n" + code)
        self.type(f"{self.launcher}{PYTHON} {shlex.quote(str(script))} {rest}\n")
        self.expect("\r\n")
        # The client has been told by then. Before that, a signal may act on the client itself.
        if self.launcher:
            self.twin.daemon.log.wait("Started ")

    def status(self):
        self.expect(PROMPT)
        self.type("echo status=$?.\n")
        return int(re.search(r"status=(\d+)", self.expect(r"status=\d+\."))[1])


@pytest.fixture(params=[None, "fork", "exec"], ids=["direct", "fork", "exec"])
def shell(request, twin):
    shell = Shell(twin, request.param)
    with shell.process:
        yield shell
        os.close(shell.master)


def test_ctrl_c_interrupts_the_program_and_its_children_but_no_other_launch(shell, twin):
    other = twin.daemon.popen("--mode=fork", PYTHON, "-uc", "print('up'); print(input())", stdin=-1)
    read_line(other.stdout)
    twin.daemon.log.wait("Started ")
    # It is cat that says "ready", since sh may lose a signal that comes while it executes a program.
    twin.file("word", "ready\n")
    shell.start("sys.exit(100 + os.system('exec cat word -'))")
    shell.expect("ready")
    shell.type("\x03")
    assert shell.status() == 100 + signal.SIGINT

    shell.start(AWAIT_SIGNAL.replace("READY", "print('ready')"))
    shell.expect("ready")
    shell.type("\x03")
    assert shell.status() == 130
    assert other.communicate("alive\n")[0] == "alive\n"


@pytest.mark.parametrize("rest", ["", "</dev/null | cat"])
def test_ctrl_z_stops_and_fg_continues(shell, rest):
    shell.start("signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGCONT])\n"
                "print('ready', os.getpid(), flush=True); signal.sigwait([signal.SIGCONT]); print('again')",
                rest)
    pid = int(shell.expect(r"ready \d+\r").split()[-1])
    shell.type("\x1a")
    shell.expect("Stopped")
    assert open(f"/proc/{pid}/stat").read().rpartition(") ")[2][0] == "T"
    shell.expect(PROMPT)
    shell.type("fg\n")
    shell.expect("again")
    assert shell.status() == 0


def test_program_that_tidies_up_and_suspends_itself_stops(shell):
    shell.start("signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTSTP])\n"
                "print('ready'); signal.sigwait([signal.SIGTSTP]); print('tidy')\n"
                "signal.pthread_sigmask(signal.SIG_SETMASK, []); os.kill(0, signal.SIGTSTP); print('again')")
    shell.expect("ready")
    shell.type("\x1a")
    assert re.search("tidy", shell.expect("Stopped")) and "again" not in shell.expect(PROMPT)
    shell.type("fg\n")
    shell.expect("again")
    assert shell.status() == 0


def test_resize_is_signalled_and_seen(shell):
    shell.start("signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGWINCH])\n"
                "print('ready'); signal.sigwait([signal.SIGWINCH])\n"
                "print(*os.get_terminal_size(), *os.get_terminal_size(os.open('/dev/tty', os.O_RDONLY)))")
    shell.expect("ready")
    shell.resize(30, 100)
    shell.expect("100 30 100 30")


@pytest.mark.parametrize("source", ["0", "os.open('/dev/tty', os.O_RDWR)"])
def test_raw_mode_gives_single_keys(shell, source):
    shell.start(f"import termios, tty; fd = {source}; saved = termios.tcgetattr(fd); tty.setraw(fd)\n"
                "os.write(fd, b'ready'); keys = os.read(fd, 1) + os.read(fd, 1)\n"
                "termios.tcsetattr(fd, termios.TCSADRAIN, saved); print(keys)")
    shell.expect("ready")
    shell.type("q\x03")
    assert shell.expect(r"b'.*'") == r"b'q\x03'"
    assert shell.status() == 0


@pytest.mark.parametrize("rest", ["", "</dev/null 2>&1 | cat"])
def test_password_prompt_reads_the_terminal_without_echo(shell, rest):
    shell.start("import getpass; print(getpass.getpass('Word: ')[::-1])", rest)
    shell.expect("Word: ")
    shell.type("secrex\x7ft\n")
    assert shell.expect("terces").strip() == "terces"
    assert shell.status() == 0
    assert termios.tcgetattr(shell.master)[3] & termios.ECHO


def test_end_of_file_reaches_a_reader_of_the_terminal(shell):
    shell.start("terminal = open('/dev/tty'); print('ready'); print(terminal.readlines())")
    shell.expect("ready")
    shell.type("one\n")
    shell.expect("one")
    shell.type("\x04")
    shell.expect(re.escape(r"['one\n']"))


def test_what_is_typed_ahead_is_left_for_the_shell(shell):
    os.mkfifo(shell.twin.folder / "fifo")
    shell.start(f"print('ready'); open('{shell.twin.folder}/fifo').read()")
    shell.expect("ready")
    shell.type("echo $((6 * 7))\n")
    shell.expect(r"7\)\)")
    open_gate(shell.twin.folder / "fifo").close()
    shell.expect("42")


def test_standard_streams_are_terminals_and_line_buffered(shell):
    shell.start("print([os.isatty(fd) for fd in range(3)], sys.stdout.line_buffering); os.setpgrp()")
    shell.expect(re.escape("[True, True, True] True"))
    assert shell.status() == 0


def test_preload_that_asks_for_a_terminal_is_not_forked_at_one(twin):
    twin.module("colours", "import sys; wanted = sys.stdout.isatty()")
    twin.preload("colours")
    assert twin.python("import colours; print(colours.wanted)").stdout == "False\n"
    shell = Shell(twin, "auto")
    with shell.process:
        shell.start("import colours; print('wanted', colours.wanted)")
        assert shell.expect(r"wanted \w+\r").endswith("True\r")
        os.close(shell.master)
