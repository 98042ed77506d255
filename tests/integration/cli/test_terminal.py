"""A launch from an interactive shell on a real pseudo-terminal. Each test also runs without the service,
which shows that it asks for nothing but what a direct run does."""

import os
import re
import signal
import termios

import pytest

from harness import attempts, open_gate, read_line, wait_for_exit
from harness.process import AWAIT_SIGNAL
from harness.shell import PROMPT, Shell, forbid_putting_back

PYTHON = "/usr/bin/python3"


@pytest.fixture(params=[None, "fork", "exec"], ids=["direct", "fork", "exec"])
def shell(request, twin):
    with Shell(twin, request.param) as shell:
        yield shell


@pytest.fixture(params=[None, "fork"], ids=["direct", "fork"])
def strict_shell(request, make_twin):
    """Input that zygote-run has taken needlessly would be lost here."""
    with Shell(make_twin(forbid_putting_back), request.param, forbid_putting_back) as shell:
        yield shell


def gate(shell):
    """Returns code that waits until release() is called."""
    os.mkfifo(shell.twin.folder / "fifo")
    return f"open('{shell.twin.folder}/fifo').read()"


def release(shell):
    open_gate(shell.twin.folder / "fifo").close()


def await_job(shell, state):
    for _ in attempts(f"the job to be {state}"):
        shell.type("jobs -l; echo end$?\n")
        if state in shell.expect("end0"):
            return shell.expect(PROMPT)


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


IDLE = {
    "blocked": "GATE",
    "polling-something-else": "import select, threading; r, w = os.pipe()\n"
                              "threading.Thread(target=lambda: (GATE, os.close(w))).start()\n"
                              "select.select([r], [], [])",
    "holding-the-terminal": "t = open('/dev/tty', 'w'); GATE",
}


@pytest.mark.parametrize("idle", IDLE)
def test_what_is_typed_ahead_is_left_for_the_shell(strict_shell, idle):
    shell = strict_shell
    shell.start("print('ready'); " + IDLE[idle].replace("GATE", gate(shell)))
    shell.expect("ready")
    shell.type("echo $((6 * 7))\necho $((6 * ")
    shell.expect(r"7\)\)\s+echo")
    release(shell)
    shell.expect("42")
    shell.type("8))\n")
    shell.expect("48")


READERS = {
    "input": "line = input()",
    "tty": "line = open('/dev/tty').readline()",
    "select": "import select; select.select([0], [], []); line = input()",
    "poll": "import select; p = select.poll(); p.register(0, select.POLLIN); p.poll(); line = input()",
    "epoll": "import select; p = select.epoll(); p.register(0, select.EPOLLIN); p.poll(); line = input()",
    "child": "line = os.popen('bash -c \\'read -t 100 x; echo $x\\'').read()",
    "readline": "import readline; line = input()",
    "non-blocking": "os.set_blocking(0, False)\nwhile not (line := sys.stdin.buffer.raw.read(99)): pass\n"
                    "os.set_blocking(0, True); line = line.decode()",
}


@pytest.mark.parametrize("reader", READERS)
def test_program_gets_the_line_that_it_reads_later_and_the_shell_the_next(strict_shell, reader):
    shell = strict_shell
    shell.start(f"t = open('/dev/tty', 'w'); print('ready'); {gate(shell)}\n{READERS[reader]}\n"
                "print('got', line.strip().upper())")
    shell.expect("ready")
    shell.type("mine\n" + ("" if reader in ("readline", "non-blocking") else "echo $((6 * 7))\n"))
    shell.expect("mine")
    release(shell)
    shell.expect("got MINE")
    if reader not in ("readline", "non-blocking"):
        shell.expect("42")


def test_program_that_only_tests_for_input_gets_it(shell):
    shell.start("import select; print('ready')\nwhile not select.select([0], [], [], 0)[0]: pass\n"
                "print(input().upper())")
    shell.expect("ready")
    shell.type("mine\n")
    shell.expect("MINE")


def test_rest_of_a_line_goes_to_the_shell(shell):
    shell.start(f"print('ready'); os.read(0, 2); print('read'); {gate(shell)}")
    shell.expect("ready")
    shell.type("xxecho $((6 * 7))\necho $((6 * 8))\necho $((6 * ")
    shell.expect("read\r")
    release(shell)
    assert "echo" not in shell.expect("42").replace("xxecho", "").replace("echo $((6 *", "")
    shell.expect("48")
    shell.type("9))\n")
    shell.expect("54")


def test_input_that_cannot_be_put_back_is_reported(make_twin):
    with Shell(make_twin(forbid_putting_back), "fork", forbid_putting_back) as shell:
        shell.start("print('ready'); os.read(0, 2)")
        shell.expect("ready")
        shell.type("secret\n")
        assert "cret" not in shell.expect("zygote-run: 5 typed bytes are lost.*\n").replace("secret", "")


@pytest.mark.parametrize("touch, cause", [
    ("", "tty input"), ("import termios; termios.tcsetattr(0, 0, termios.tcgetattr(0)); ", "tty output")])
@pytest.mark.parametrize("rest", ["&", "| cat &"])
def test_background_job_that_reads_or_sets_the_terminal_stops(shell, touch, cause, rest):
    shell.start(f"{touch}print('got', input().upper())", rest)
    await_job(shell, f"Stopped ({cause})")
    shell.type("echo $((6 * 7))\n")
    shell.expect("42")
    shell.type("fg\n")
    shell.expect("script.py.*\n")
    shell.type("mine\n")
    shell.expect("got MINE")
    assert shell.status() == 0


def test_reader_that_is_sent_to_the_background_stops_again(shell):
    shell.start("print('ready'); print('got', input().upper())")
    shell.expect("ready")
    shell.type("\x1a")
    shell.expect("Stopped")
    shell.type("bg\n")
    await_job(shell, "Stopped (tty input)")
    shell.type("fg\n")
    shell.expect("script.py.*\n")
    shell.type("mine\n")
    shell.expect("got MINE")


def test_running_job_that_is_brought_to_the_foreground_can_read(shell):
    shell.start(f"print('ready'); {gate(shell)}; print('asking'); print('got', input().upper())", "&")
    shell.expect("ready")
    shell.type("fg\n")
    for _ in attempts("the job to have the terminal"):
        if os.tcgetpgrp(shell.master) != shell.process.pid:
            break
    release(shell)
    shell.expect("asking")
    shell.type("mine\n")
    shell.expect("got MINE")
    assert shell.status() == 0


@pytest.mark.parametrize("is_late", [False, True], ids=["at-once", "after-the-start"])
def test_background_job_whose_shell_is_gone_ends_instead_of_waiting(shell, is_late):
    parting = shell.twin.folder / "parting"
    os.mkfifo(parting)
    shell.start(f"print('ready'); {gate(shell)}\ntry: input()\nexcept (OSError, EOFError): print('no input')",
                f"</dev/tty & {f'read <{parting}' if is_late else ''} )", before="( ")
    shell.expect("ready")
    if is_late:
        open_gate(parting).close()
        shell.expect(PROMPT)
    else:
        shell.type("echo $((6 * 7))\n")
        shell.expect("42")
    release(shell)
    shell.expect("no input")


def test_each_signal_of_the_terminal_arrives_once(shell):
    shell.start("wanted = [signal.SIGWINCH, signal.SIGINT, signal.SIGQUIT, signal.SIGTSTP]\n"
                "signal.pthread_sigmask(signal.SIG_BLOCK, wanted); print('ready')\n"
                "for _ in wanted: print('got', signal.sigwait(wanted).name)\n"
                "input(); print('more:', [*signal.sigpending()])")
    shell.expect("ready")
    shell.resize(30, 100)
    for key, name in (("", "WINCH"), ("\x03", "INT"), ("\x1c", "QUIT"), ("\x1a", "TSTP")):
        shell.type(key)
        assert shell.expect(r"got \w+\r").endswith(f"got SIG{name}\r")
    shell.type("\n")
    assert shell.expect(r"more: .*\]").endswith("more: []")


def test_hang_up_ends_a_reader(shell, twin):
    shell.start("signal.signal(signal.SIGHUP, signal.SIG_IGN); print('ready', os.getpid())\n"
                "try: input()\nexcept (OSError, EOFError): open('ended', 'w')")
    pid = int(shell.expect(r"ready \d+\r").split()[-1])
    shell.hang_up()
    wait_for_exit(pid)
    assert (twin.work / "ended").exists()


def test_interactive_shell_has_job_control(shell):
    shell.type(f"PS1='inner''> ' {shell.launcher.replace('fork', 'auto')}bash --norc -i\n")
    assert "job control" not in shell.expect("inner> ")
    shell.type("sh -c 'echo rea\"\"dy; exec cat'\n")
    shell.expect("ready")
    shell.type("\x1a")
    shell.expect("Stopped")
    shell.type("bg\n")
    for _ in attempts("the inner job to stop"):
        shell.type("jobs -l; echo end$?\n")
        if "tty input" in shell.expect("end0"):
            break
    shell.type("kill -9 %1; disown; exit 7\n")
    assert shell.status() == 7


@pytest.mark.parametrize("rest", ["", "| cat", "2>&1 | cat", "</dev/null | cat"])
def test_output_keeps_its_order(shell, rest):
    shell.start("tty = os.open('/dev/tty', os.O_WRONLY)\n"
                "for n in range(300): os.write(tty, b't%d\\n' % n); os.write(2, b'e%d\\n' % n); "
                "os.write(1, b'o%d\\n' % n)", rest)
    lines = shell.expect(PROMPT).split("\r\n")[:-1]
    assert sorted(lines) == sorted(f"{stream}{n}" for n in range(300) for stream in "teo")
    assert all(lines.index(f"t{n}") < lines.index(f"e{n}") < lines.index(f"o{n}") for n in range(300))
    assert rest or lines == [f"{stream}{n}" for n in range(300) for stream in "teo"]


@pytest.mark.parametrize("lines, writes", [(1, 20000), (5, 300)], ids=["flood", "messages"])
def test_programs_that_share_the_terminal_do_not_write_into_each_others_output(shell, lines, writes):
    def messages(name):
        return ["".join(f"{name}{n}.{line}\n" for line in range(lines)) for n in range(writes)]

    # Each waits for the other at the FIFO, so that they write at the same time.
    os.mkfifo(shell.twin.folder / "meeting")
    for name in "rw":
        (shell.twin.folder / name).write_text("|".join(messages(name)))
    script = shell.twin.file("writer.py", "import os, sys; name = sys.argv[1]\n"
                             "messages = open(name, 'rb').read().split(b'|'); open('meeting', name)\n"
                             "for message in messages: os.write(1, message)")
    command = f"{shell.launcher}{PYTHON} {script}"
    shell.type(f"(cd {shell.twin.folder}; {command} r & {command} w; wait)\n")
    shell.expect("\r\n")
    shown = shell.expect(PROMPT).split("\r\n")[:-1]
    whole = ["\n".join(shown[at:at + lines]) + "\n" for at in range(0, len(shown), lines)]
    wrong = set(whole) ^ set(messages("r") + messages("w"))
    assert (sorted(wrong)[:5], len(whole)) == ([], 2 * writes)


def test_signals_arrive_while_the_terminal_takes_no_output(shell):
    written = shell.twin.folder / "written"
    os.mkfifo(written)
    shell.start(f"print('ready', os.getpid()); {gate(shell)}\n"
                "try: os.write(os.open('/dev/tty', os.O_WRONLY | os.O_NONBLOCK), b'held')\n"
                "except BlockingIOError: pass\n"
                f"open('{written}').read(); signal.pause()")
    pid = int(shell.expect(r"ready \d+\r\n").split()[-1])
    shell.type("\x13")
    release(shell)
    open_gate(written).close()
    os.kill(os.tcgetpgrp(shell.master), signal.SIGTERM)
    wait_for_exit(pid)
    shell.type("\x11")
    assert shell.status() == 128 + signal.SIGTERM


def test_much_output_arrives_byte_for_byte_and_before_the_prompt(shell):
    shell.start("for n in range(30000): sys.stdout.buffer.write(b'x' * (n % 7) + b'\\r' * (n % 3) + b'\\n')")
    assert shell.expect(PROMPT) == "".join("x" * (n % 7) + "\r" * (n % 3) + "\r\n"
                                           for n in range(30000)) + PROMPT


def test_pipe_takes_all_output_in_order_and_its_end_kills_the_writer(shell):
    shell.start("for n in range(200000): print(n)", "; echo 200000; } | cksum; seq 0 200000 | cksum",
                before="{ ")
    ours, theirs = shell.expect(PROMPT).split("\r\n")[:2]
    assert ours == theirs
    shell.start("signal.signal(signal.SIGPIPE, signal.SIG_DFL)\nwhile True: print('y')",
                "| head -1; echo status=${PIPESTATUS[0]}.")
    shell.expect("status=141")


def test_keys_go_to_the_other_reader_in_a_pipeline(strict_shell):
    shell = strict_shell
    pager = shell.twin.file("pager", f"""#!{PYTHON}
import os, termios, tty
fd = os.open('/dev/tty', os.O_RDWR); input(); saved = termios.tcgetattr(fd); tty.setcbreak(fd)
print('paging')
{gate(shell)}; keys = os.read(fd, 9); termios.tcsetattr(fd, 0, saved); print('keys', keys)""")
    shell.start("import select; print(flush=True); p = select.poll(); p.register(1, 0); p.poll()",
                f"| {pager}")
    shell.expect("paging")
    shell.type("q")
    release(shell)
    shell.expect("keys b'q'")
    assert shell.status() == 0


def test_keys_go_to_the_writer_of_a_pipe_before_the_program(strict_shell):
    strict_shell.start("print('ready'); print(sys.stdin.read().upper())", before="cat | ")
    strict_shell.expect("ready")
    strict_shell.type("one\n\x04")
    strict_shell.expect("ONE")


def test_settings_and_size_are_the_callers_and_stay_as_the_program_leaves_them(shell):
    shell.type("stty erase ^H -ixon; stty -g; stty size\n")
    before = shell.expect(PROMPT).split("\r\n")[1:]
    shell.start("os.system('stty -g; stty size; stty sane && stty kill ^B rows 50')")
    assert shell.expect(PROMPT).split("\r\n") == before
    shell.type("stty -a\n")
    assert re.search(r"rows 50.*kill = \^B.*-extproc", shell.expect(PROMPT), re.S)


def test_what_the_program_left_running_still_reaches_the_terminal(shell):
    shell.start(f"if not os.fork(): {gate(shell)}; print('late')")
    assert shell.status() == 0
    release(shell)
    shell.expect("late")


def test_forked_program_has_a_working_libc_beside_its_leader(shell):
    """The two share their memory, with the records that libc keeps for the kernel."""
    shell.start("import ctypes, threading; libc = ctypes.CDLL(None)\n"
                "cpus = sorted(os.sched_getaffinity(0))\n"
                "seen = [(os.sched_setaffinity(0, [cpu]), libc.sched_getcpu())[1] for cpu in cpus]\n"
                "signal.signal(signal.SIGUSR1, lambda *a: print('handled', seen == cpus))\n"
                "main = threading.get_ident()\n"
                "t = threading.Thread(target=signal.pthread_kill, args=(main, signal.SIGUSR1))\n"
                "t.start(); t.join(); os.abort()")
    shell.expect("handled True")
    assert shell.status() == 128 + signal.SIGABRT


def test_standard_streams_are_terminals_and_line_buffered(shell):
    shell.start("print([os.isatty(fd) for fd in range(3)], sys.stdout.line_buffering); os.setpgrp()")
    shell.expect(re.escape("[True, True, True] True"))
    assert shell.status() == 0


def test_preload_that_asks_for_a_terminal_is_not_forked_at_one(twin):
    twin.module("colours", "import sys; wanted = sys.stdout.isatty()")
    twin.preload("colours")
    assert twin.python("import colours; print(colours.wanted)").stdout == "False\n"
    with Shell(twin, "auto") as shell:
        shell.start("import colours; print('wanted', colours.wanted)")
        assert shell.expect(r"wanted \w+\r").endswith("True\r")


def test_leader_that_shares_memory_is_more_confined_than_the_program(twin):
    with Shell(twin, "fork") as shell:
        shell.start("status = lambda pid: open(f'/proc/{pid}/status').read()\n"
                    "filters = lambda pid: status(pid).split('filters:')[1].split()[0]\n"
                    "os.kill(0, signal.SIGSTOP)\n"
                    "print('more', int(filters(os.getppid())) - int(filters('self')))")
        shell.expect("Stopped")
        shell.type("fg\n")
        shell.expect("more 1")


@pytest.mark.parametrize("call", ["wait4", "rt_sigtimedwait", "close_range"])
def test_policy_that_refuses_what_a_leader_needs_still_lets_the_program_end(twin, call):
    twin.daemon.write("narrow.seccomp", f"include default\ndeny {call}\n")
    with Shell(twin, "auto -p SyscallPolicy=narrow") as shell:
        shell.start("sys.exit(int(input()))")
        shell.type("7\n")
        assert shell.status() == 7
