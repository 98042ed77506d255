"""What a preload looks at or does: each launch equals a direct run, or goes by exec and says why."""

import fcntl
import json
import os
import socket
import subprocess

import pytest

from harness import USER, attempts, read_line, run
from harness.daemon import forbid_tracing

PYTHON = "/usr/bin/python3"
SHOW = [PYTHON, "-c", "import m; print(m.v)"]
IMPORTS = "import ctypes, fcntl, os, resource, signal, socket, subprocess, sys, tempfile\n"
AS_USER = {"uid": USER, "groups": [0]}


def preload(twin, code, **keys):
    """D in the code is a folder that outlasts each run."""
    data = twin.folder / "data"
    data.mkdir(exist_ok=True)
    twin.module("m", f"{IMPORTS}D = '{data}'\n{code}")
    twin.preload("m", **keys)
    return data


def forked(twin, command=SHOW, **options):
    return twin.same(*command, modes=["fork"], **options).stdout


def assert_executed(twin, *words, command=SHOW, **options):
    """The words are in the refusal, in --explain and in the list of zygotes."""
    texts = [twin.outcome("fork", *command, **options).stderr,
             twin.outcome("auto", "--explain", *command, **options).stderr,
             twin.daemon.run("zygotes", program="zygotectl").stdout]
    assert "cannot fork" in texts[0] and ("via exec" in texts[1] or "that is a parent" in texts[1])
    for text in texts:
        assert all(word in text for word in words), text


@pytest.fixture(params=["root", "user"])
def caller(request):
    return {} if request.param == "root" else AS_USER


# The preload's code, and two ways to launch for which it gives different values.
KEYED = {
    "child's environment": ("v = subprocess.getoutput('echo $MODE')", 'MODE=a "$@"', 'MODE=b "$@"'),
    "child's empty environment": ("v = subprocess.getoutput('/usr/bin/env -u _ -u SHLVL -u OLDPWD | sort')",
                                  'env -u MODE "$@"', 'MODE=b "$@"'),
    "C child's environment": ("v = ctypes.CDLL(None).system(b'exit $MODE')", 'MODE=1 "$@"', 'MODE=2 "$@"'),
    "child's directory": ("v = subprocess.getoutput('/bin/pwd')", 'cd /usr; "$@"', 'cd /etc; "$@"'),
    "umask": ("v = os.umask(0); os.umask(v)", 'umask 077; "$@"', 'umask 002; "$@"'),
    "affinity": ("v = os.sched_getaffinity(0)", 'taskset 1 "$@"', '"$@"'),
    "priority": ("v = os.getpriority(os.PRIO_PROCESS, 0)", 'nice -n 3 "$@"', 'nice -n 5 "$@"'),
    "scheduler": ("v = os.sched_getscheduler(0)", 'chrt --batch 0 "$@"', '"$@"'),
    "soft limit": ("v = os.sysconf('SC_OPEN_MAX')", 'ulimit -Sn 500; "$@"', 'ulimit -Sn 600; "$@"'),
    "hard limit": ("v = resource.getrlimit(resource.RLIMIT_CPU)", 'ulimit -t 900; "$@"', '"$@"'),
    "limits in /proc": ("v = open('/proc/self/limits').readlines()[1]", 'ulimit -t 900; "$@"', '"$@"'),
    "environment in /proc": ("v = b'MODE=a' in open('/proc/self/environ', 'rb').read()", 'MODE=a "$@"',
                             '"$@"'),
    "directory in /proc": ("v = os.readlink('/proc/self/cwd')", 'cd /usr; "$@"', 'cd /etc; "$@"'),
    "affinity in /proc": ("v = [line for line in open('/proc/self/status') if 'Cpus' in line]",
                          'taskset 1 "$@"', '"$@"'),
    "child's affinity": ("v = subprocess.getoutput('nproc')", 'taskset 1 "$@"', '"$@"'),
    "thread's affinity": ("import threading; v = []; ask = lambda: v.extend(os.sched_getaffinity(0))\n"
                          "thread = threading.Thread(target=ask); thread.start(); thread.join()",
                          'taskset 1 "$@"', '"$@"'),
    "handler of a signal": ("v = signal.getsignal(signal.SIGHUP)", 'trap "" HUP; "$@"', '"$@"'),
    "ignored signal": ("v = ctypes.CDLL(None).signal(signal.SIGHUP, 1)", 'trap "" HUP; "$@"', '"$@"'),
    "blocked signal": ("v = signal.pthread_sigmask(signal.SIG_BLOCK, [])", 'env --block-signal=HUP "$@"',
                       '"$@"'),
}


@pytest.mark.parametrize("case", KEYED)
def test_caller_who_differs_in_what_the_preload_saw_gets_another_zygote(twin, case, caller):
    code, first, second = KEYED[case]
    if "taskset" in first and len(os.sched_getaffinity(0)) < 2:
        pytest.skip("it takes two CPUs")
    preload(twin, code)
    values = [forked(twin, shell=shell, **caller) for shell in (first, second, first)]
    assert values[0] == values[2] != values[1]


def test_callers_who_differ_in_nothing_that_the_preload_saw_share_a_zygote(twin, caller):
    preload(twin, "v = subprocess.run(['/bin/true'], env={'LC_ALL': 'C'}).returncode")
    parents = {twin.outcome("fork", PYTHON, "-c", "import os; print(os.getppid())", shell=shell,
                            **caller).stdout
               for shell in ['"$@"'] * 2 + ['cd /usr; umask 077; ulimit -St 900; MODE=a nice taskset 1 "$@"']}
    # The first may have started within a clock tick of the module's file.
    assert len(parents) <= 2 and len(twin.zygotes(**({"uid": USER} if caller else {}))) == 1


def test_preload_sees_the_limits_and_the_priority_that_the_sandbox_sets(twin):
    preload(twin, "v = resource.getrlimit(resource.RLIMIT_NOFILE), os.getpriority(os.PRIO_PROCESS, 0)")
    assert twin.outcome("fork", "-pLimitNOFILE=300", "-pNice=7", *SHOW).stdout == "((300, 300), 7)\n"


def test_preload_sees_the_callers_groups(twin):
    preload(twin, "v = os.getgid(), os.getgroups()")
    assert [forked(twin, uid=0, groups=groups) for groups in ([5], [6])] == ["(0, [5])\n", "(0, [6])\n"]


def test_zygote_is_replaced_when_the_host_name_has_changed(make_twin):
    twin = make_twin(own_host_name=True)
    preload(twin, "v = socket.gethostname()")
    for name in ("one", "two"):
        inside = f"nsenter --uts=/proc/{twin.daemon.pid}/ns/uts"
        run(*inside.split(), "hostname", name, check=True)
        assert twin.outcome("fork", *SHOW, shell=f'{inside} "$@"').stdout == f"{name}\n"


def test_preload_sees_the_name_that_the_script_was_run_by(twin):
    preload(twin, "import argparse; v = argparse.ArgumentParser().prog, sys.argv[0]")
    for name in ("a.py", "b.py"):
        twin.file(name, "import m; print(m.v)")
    for name in ("a.py", "./a.py", "b.py"):
        assert name in forked(twin, [PYTHON, name])
    assert_executed(twin, "m looks at the program's name", command=[PYTHON, "-m", "a"])


def test_module_may_keep_the_list_of_arguments(twin):
    preload(twin, "from sys import argv")
    assert forked(twin, [PYTHON, "-c", "import m; print(m.argv, type(m.argv))",
                         "x"]) == "['-c', 'x'] <class 'list'>\n"


def write(name, text):
    return lambda data: (data / name).write_text(text)


# The preload's code, and a change to D, which has the file "old" and the link "link".
WATCHED = {
    "read": ("v = open(D + '/old').read()", write("old", "2")),
    "added to a listing": ("v = sorted(os.listdir(D))", write("notes.txt", "")),
    "removed from a listing": ("v = sorted(os.listdir(D))", lambda data: (data / "old").unlink()),
    "mode of a folder": ("v = os.stat(D).st_mode", lambda data: data.chmod(0o711)),
    "kept open and replaced": ("file = open(D + '/old'); v = os.fstat(file.fileno()).st_size",
                               lambda data: (write("new", "22")(data), (data / "new").rename(data / "old"))),
    "read by a child": ("v = subprocess.getoutput(f'cat {D}/old')", write("old", "2")),
    "read by a grandchild": ("v = subprocess.getoutput(f'(cd {D}; sh -c \"cat new\" 2>&1)')",
                             write("new", "2")),
    "read by a thread": ("import threading; v = []; "
                         "t = threading.Thread(target=lambda: v.append(open(D + '/old').read())); "
                         "t.start(); t.join()",
                         write("old", "2")),
    "script that a child runs": ("v = subprocess.getoutput(D + '/tool')", write("tool", "#!/bin/sh\necho 2")),
    "relative to a descriptor": ("fd = os.open(D, os.O_PATH); v = os.stat('old', dir_fd=fd).st_size; "
                                 "os.close(fd)",
                                 write("old", "22")),
    "through /proc": ("fd = os.open(D, os.O_PATH); v = open(f'/proc/self/fd/{fd}/old').read(); os.close(fd)",
                      write("old", "2")),
    "statx": ("v = ctypes.CDLL(None).statx(-100, f'{D}/new'.encode(), 0, 0, "
              "ctypes.create_string_buffer(256))",
              write("new", "")),
    "within libc": ("v = ctypes.CDLL(None).glob(f'{D}/n*'.encode(), 0, None, "
                    "ctypes.create_string_buffer(256))",
                    write("new", "")),
    "readlink": ("v = os.readlink(D + '/link')",
                 lambda data: ((data / "link").unlink(), (data / "link").symlink_to("other"))),
    "mkdir that fails": ("try: os.mkdir(D + '/old/x')\nexcept OSError as error: v = error.errno",
                         lambda data: (data / "old").unlink()),
}


def is_settled(twin, **options):
    command = [PYTHON, "-c", "import os; print(os.getppid())"]
    first, second = (twin.outcome("fork", *command, **options) for _ in range(2))
    assert first.status == 0, first
    return first == second


@pytest.mark.parametrize("case", WATCHED)
def test_change_to_a_file_that_the_preload_reached_counts_at_once(twin, case, caller):
    code, change = WATCHED[case]
    data = preload(twin, code)
    (data / "old").write_text("1")
    (data / "link").symlink_to("old")
    (data / "tool").write_text("#!/bin/sh\necho 1")
    (data / "tool").chmod(0o755)
    # A zygote that starts within a clock tick of these files is replaced in any case.
    for _ in attempts("a zygote that stays"):
        if is_settled(twin, **caller):
            break
    before = forked(twin, **caller)
    change(data)
    assert forked(twin, **caller) != before


@pytest.mark.parametrize("change", [lambda log: log.rename(log.with_name("old")), lambda log: log.unlink()])
def test_log_that_is_moved_away_is_started_anew_and_launches_fork_again(twin, change):
    data = preload(twin, "import logging; logging.basicConfig(filename=D + '/log', format='%(message)s')")
    os.chown(data, USER, -1)
    command = [PYTHON, "-c", "import logging, m, sys; logging.error(sys.argv[1])"]

    for word in "ab":
        assert twin.outcome("fork", *command, word, shell='umask 077; "$@"', **AS_USER).status == 0
    assert (data / "log").read_text() == "a\nb\n" and (data / "log").stat().st_mode & 0o777 == 0o600
    change(data / "log")
    for word in "cd":
        assert twin.outcome("fork", *command, word, **AS_USER).status == 0
    assert (data / "log").read_text() == "c\nd\n" and (data / "log").stat().st_mode & 0o777 == 0o644


# The preload's code, and the words that name the call.
PER_LAUNCH = {
    "flock": ("file = open(D + '/old'); fcntl.flock(file, fcntl.LOCK_EX)", "lock on"),
    "pid": ("name = f'/tmp/{os.getpid()}'", "process id"),
    "argument": ("v = sys.argv[1:]", "sys.argv"),
    "number of arguments": ("v = len(sys.argv)", "sys.argv"),
    "copy of the arguments": ("v = [] + sys.argv", "sys.argv"),
    "parsed arguments": ("import argparse; p = argparse.ArgumentParser(prog='p'); p.add_argument('x'); "
                         "v = p.parse_args()", "sys.argv"),
    "original arguments": ("v = list(sys.orig_argv)", "sys.argv"),
    "stderr": ("os.dup2(os.open('/dev/null', os.O_WRONLY), 2)", "standard streams"),
    "temporary folder": ("folder = tempfile.TemporaryDirectory(dir=D); v = os.path.isdir(folder.name)",
                         "mkdir"),
    "lock that is released": ("with open(D + '/old') as file: fcntl.lockf(file, fcntl.LOCK_SH)", "(fcntl)"),
    "lock in a child": ("v = subprocess.getoutput(f'flock {D}/old true')", "(flock)"),
    "pid in C": ("half = ctypes.CDLL(None).getpid() / 2", "process id"),
    "parent": ("v = os.getppid() > 0", "(getppid)"),
    "arguments in /proc": ("v = open('/proc/self/cmdline').read()", "arguments"),
    "temporary file": ("fd, name = tempfile.mkstemp(dir=D); os.close(fd); "
                       "import atexit; atexit.register(os.unlink, name)", "temporary file"),
    "write": ("with open(D + '/new', 'w') as file: file.write('x')", "(openat)"),
    "append": ("with open(D + '/old', 'a') as file: file.write('x')", "(write)"),
    "write in a child": ("os.system(f'echo x >>{D}/old')", "(write)"),
    "write through a mapping": ("import mmap\nwith open(D + '/old', 'r+b') as file, "
                                "mmap.mmap(file.fileno(), 1) as m: m[0] = 50", "(mmap)"),
    "link": ("os.link(D + '/old', D + '/new'); os.unlink(D + '/new')", "makes the link"),
    "finalizer of garbage": ("class Late:\n  def __del__(self, open=open): open(D + '/new', 'w')\n"
                             "import gc; gc.disable(); late = Late(); late.cycle = late; del late",
                             "(openat)"),
    "removal": ("os.unlink(D + '/old')", "removes"),
    "rename": ("os.rename(D + '/old', D + '/new')", "renames"),
    "chmod": ("os.chmod(D + '/old', 0o600)", "changes"),
    "stdin": ("v = sys.stdin.read()", "reads stdin"),
    "stdin by name": ("v = open('/dev/stdin').read()", "standard stream"),
    "stdin in a child": ("v = subprocess.getoutput('cat')", "reads stdin"),
    "readiness of stdin": ("import select; v = select.select([0], [], [], 0)", "standard stream"),
    "mode of a folder": ("os.fchmod(os.open(D, os.O_RDONLY), 0o700)", "(fchmod)"),
    "buffered write": ("libc = ctypes.CDLL(None); libc.fopen.restype = ctypes.c_void_p\n"
                       "libc.fputs(b'x', ctypes.c_void_p(libc.fopen(f'{D}/old'.encode(), b'a')))", "(write)"),
    "type of stdout": ("import stat; v = stat.S_ISFIFO(os.fstat(1).st_mode)", "(fstat"),
    "connection": ("with socket.socket(socket.AF_UNIX) as s: s.connect(D + '/socket')", "(connect)"),
    "limit": ("resource.setrlimit(resource.RLIMIT_CORE, (0, 0))", "changes a limit"),
    "priority": ("os.nice(1)", "scheduling"),
    "daemon": ("os.system('setsid sleep 0.5 >/dev/null 2>&1 </dev/null &')", "child process"),
    "file uid": ("v = ctypes.CDLL(None).setfsuid(77)", "changes its ids (setfsuid)"),
    "unknown call": ("v = ctypes.CDLL(None).syscall(1000)", "not known (number 1000)"),
    "call without a row": ("v = ctypes.CDLL(None).shmget(0x5a59, 1, 0)", "not known (shmget)"),
}


def content_of(folder):
    return {path.name: (path.stat().st_mode,
                        path.is_file() and path.read_bytes()) for path in folder.iterdir()}


@pytest.mark.parametrize("case", PER_LAUNCH)
def test_what_belongs_to_one_launch_is_stopped_before_it_acts_and_named(twin, case, caller):
    code, words = PER_LAUNCH[case]
    data = preload(twin, f"v = None\n{code}")
    (data / "old").write_text("1")
    command = [*SHOW, "argument"]

    with socket.socket(socket.AF_UNIX) as server:
        server.bind(str(data / "socket"))
        server.listen()
        for path in (data, data / "old", data / "socket"):
            os.chown(path, caller.get("uid", 0), -1)
        before = content_of(data)
        assert twin.outcome("fork", *command, **caller).status == 125
        assert content_of(data) == before, "the zygote's load had an effect"

        assert_executed(twin, "m ", words, command=command, **caller)
        (data / "old").write_text("1")
        os.chown(data / "old", caller.get("uid", 0), -1)
        direct = twin.outcome(None, *command, **caller)
        (data / "old").write_text("1")
        os.chown(data / "old", caller.get("uid", 0), -1)
        assert twin.outcome("auto", *command, **caller) == direct and direct.status == 0


def test_lock_that_a_module_takes_excludes_a_second_launch_and_is_free_afterwards(twin):
    data = preload(twin, "file = open(D + '/lock'); fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB); v = 1")
    (data / "lock").touch()
    assert twin.outcome("fork", *SHOW).status == 125

    first = twin.daemon.popen(PYTHON, "-c", "import m; print(flush=True); input()", env=twin.env,
                              stdin=subprocess.PIPE)
    read_line(first.stdout)
    assert "BlockingIOError" in twin.outcome("auto", *SHOW).stderr
    first.communicate("\n")
    with open(data / "lock") as file:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


PURE = {
    "temporary file that is gone again": "v = tempfile.gettempdir()",
    "test for a protocol": "with socket.socket() as s: s.bind(('127.0.0.1', 0))\nv = 1",
    "file uid that it has": "v = ctypes.CDLL(None).setfsuid(os.getuid())",
    "folder that exists": "os.makedirs(D, exist_ok=True); v = 1",
    "write that fails": "try: open(D + '/none/file', 'w')\nexcept OSError as error: v = error.errno",
    "connection that fails": "with socket.socket(socket.AF_UNIX) as s: v = s.connect_ex(D + '/none')",
    "tool": "import ctypes.util, platform; v = ctypes.util.find_library('z'), platform.processor()",
    "semaphore that is gone again": "import _multiprocessing; _multiprocessing.SemLock(1, 1, 1, "
                                    "'/' + os.urandom(8).hex(), True); v = 1",
    "bash": "v = subprocess.check_output(['bash', '-c', 'echo 1'], stdin=subprocess.DEVNULL)",
    "library that is missing": "import ctypes.util; v = ctypes.util.find_library('missing')",
    "fork-aware modules": "import multiprocessing, uuid, logging, asyncio; v = 1",
}


@pytest.mark.parametrize("case", PURE)
def test_what_has_no_effect_costs_no_fork(twin, case, caller):
    preload(twin, PURE[case])
    forked(twin, **caller)


@pytest.mark.slow
def test_mercurial_which_copies_the_arguments_gives_the_status(twin):
    twin.preload("mercurial.util")
    assert "mercurial.pycompat (for mercurial.util) looks at the arguments" in twin.refusal("hg", "version")
    assert "Mercurial Distributed SCM (version" in twin.outcome("auto", "hg", "version").stdout


def test_refusal_names_the_innermost_module(twin):
    twin.module("inner", "import os; name = str(os.getpid())")
    preload(twin, "import inner; v = 1")
    assert_executed(twin, "inner (for m) keeps the process id")


def test_administrator_can_vouch_for_a_module_that_keeps_the_pid(twin):
    preload(twin, "name = str(os.getpid()); v = 1")
    assert_executed(twin, "m keeps the process id")
    twin.daemon.write("fork-aware.map.d/own.conf", "pid other m\n")
    assert forked(twin) == "1\n"

    twin.daemon.write("fork-aware.map.d/own.conf", "pids m\n")
    assert ["own.conf:1: " in problem for problem in twin.daemon.bus.get("Problems")] == [True]


LIBRARY = """
    #include <fcntl.h>
    #include <stdio.h>
    #include <stdlib.h>
    #include <sys/file.h>
    #include <sys/stat.h>
    #include <unistd.h>
    static long v;
    __attribute__((constructor)) static void load(void) { %s }
    int show(void) { printf("%%ld\\n", v); return 0; }"""


def native_program(twin, library):
    program = twin.compile("program", "int show(void); int main(void) { return show(); }", library)
    twin.daemon.define("native", Runtime="native", Executable=program)
    return [program]


def library_app(twin, library):
    twin.daemon.define("library", Runtime="library", Preload=library)
    return [twin.daemon.programs / "zygote-library", f"{library}:show"]


def child_zygote(twin, library):
    twin.daemon.define("parent", Runtime="library")
    twin.daemon.define("child", Parent="parent", Preload=library)
    return [twin.daemon.programs / "zygote-library", f"{library}:show"]


@pytest.fixture(params=[native_program, library_app, child_zygote])
def with_constructor(request, twin):
    """Returns the command of a program whose library runs some C while it loads."""
    return lambda code: request.param(twin, twin.compile("libm1.so", LIBRARY % code, "-shared", "-fPIC"))


def test_library_is_keyed_and_watched_in_each_kind_of_zygote(twin, with_constructor, caller):
    path = twin.folder / "file"
    command = with_constructor(f"""
        struct statx status;
        umask(v = umask(0));
        v += 1000 * (statx(AT_FDCWD, "{path}", 0, 0, &status) == 0) + 10000 * (system("exit $MODE") >> 8);""")
    assert forked(twin, command, shell='umask 7; MODE=1 "$@"', **caller) == "10007\n"
    assert forked(twin, command, shell='umask 2; MODE=1 "$@"', **caller) == "10002\n"
    assert forked(twin, command, shell='umask 2; MODE=2 "$@"', **caller) == "20002\n"
    path.touch()
    assert forked(twin, command, shell='umask 2; MODE=2 "$@"', **caller) == "21002\n"


@pytest.mark.parametrize("code, words", [
    ('flock(open("/etc/passwd", O_RDONLY), LOCK_SH);', "takes a lock on /etc/passwd (flock)"),
    ("static volatile long twice; twice = 2 * getpid();", "keeps the process id")], ids=["lock", "pid"])
def test_library_is_refused_in_each_kind_of_zygote(twin, with_constructor, code, words):
    command = with_constructor(code)
    assert_executed(twin, "libm1.so", words, command=command)
    twin.same(*command, modes=["auto"])


def test_without_tracing_launches_are_executed_and_nothing_is_loaded(make_twin, caller):
    twin = make_twin(may_trace=False)
    data = preload(twin, "with open(D + '/log', 'a') as log: v = log.write('x')")
    data.chmod(0o777)
    assert twin.outcome("fork", *SHOW, **caller).status == 125 and not (data / "log").exists()
    assert_executed(twin, "ptrace() is forbidden here", **caller)
    assert (data / "log").read_text() == "x"
    assert twin.same(*SHOW, modes=["auto"], **caller).stdout == "1\n"


@pytest.mark.parametrize("may_trace", [True, False])
def test_doctor_tells_whether_loads_can_be_observed(daemon, may_trace):
    result = daemon.run("--json", "doctor", program="zygotectl", env={"ASAN_OPTIONS": "detect_leaks=0"},
                        preexec_fn=None if may_trace else forbid_tracing)
    row, = (row for row in json.loads(result.stdout) if row["Check"] == "tracing")
    assert row["State"] == ("ok" if may_trace else "limited")
    assert may_trace or "no launch is forked" in row["Mend"]
