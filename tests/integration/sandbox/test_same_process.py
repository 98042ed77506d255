"""What a process inherits is the caller's: by exec, and from either runtime."""

import ctypes
import json
import os
import signal
import subprocess

import pytest

from harness import USER, fault, read_line, wait_for_exit
from harness.process import AWAIT_SIGNAL

PYTHON = "/usr/bin/python3"
PR_CAPBSET_DROP, CAP_DAC_OVERRIDE, CAP_DAC_READ_SEARCH = 24, 1, 2


@pytest.fixture(params=["python", "native"])
def launch(request, twin):
    """Runs Python code that the Python runtime forks, or that a forked interpreter starts from scratch."""
    if request.param == "native":
        twin.daemon.define("python", Runtime="native", Executable=PYTHON)
    return twin.python


@pytest.fixture(params=["fork", "exec"])
def start(request, twin):
    """Starts Python code that prints its pid and then runs. Gives the client and the pid."""
    def start(code, *options):
        client = twin.daemon.popen(f"--mode={request.param}", *options, PYTHON, "-uc",
                                   f"import os, signal, sys\n{code}".replace("READY", "print(os.getpid())"),
                                   stdin=subprocess.PIPE)
        pid = int(read_line(client.stdout))
        # The client has been told by now. Before that, a signal may act on the client itself.
        twin.daemon.log.wait(rf"Started .*\[{pid}\]")
        return client, pid
    return start


def test_arguments_arrive_unchanged(launch):
    arguments = ["", "a\nb", "$$", "%i", "--mode=exec", b"\xff\xfe", " ", "'\"\\"]
    outcome = launch("import os, sys; print([os.fsencode(word) for word in sys.argv[1:]])", *arguments)
    assert outcome.stdout == f"{[os.fsencode(word) for word in arguments]}\n"


@pytest.mark.parametrize("count, size", [(10, 100000), (100000, 9)])
def test_a_megabyte_of_arguments_arrives(launch, count, size):
    code = "import sys; print(sum(map(len, sys.argv[1:])), len(open('/proc/self/cmdline').read()))"
    assert launch(code, *["x" * size] * count).stdout.startswith(f"{count * size} ")


def test_environment_is_the_callers_and_nothing_else(launch):
    code = "import os; print(os.environb, open('/proc/self/environ', 'rb').read()); os.system('env')"
    outcome = launch(code, env={"EMPTY": "", "ODD": "a=b\n\udcff"})
    assert (outcome.status, outcome.stdout.count("EMPTY")) == (0, 3)
    assert "LD_PRELOAD" not in outcome.stdout and "NOTIFY_SOCKET" not in outcome.stdout


@pytest.mark.parametrize("uid", [None, USER])
@pytest.mark.parametrize("prefix", [
    "", "umask 077;", "ulimit -S -n 77; ulimit -c 0; ulimit -t 999;", "ulimit -n 200;", "ulimit -s 2048;",
    "nice -n 7", "taskset 1", "ionice -c 3", "chrt --batch 0", "choom -n 300 --", "cd /usr;",
    "env --block-signal=USR1,TERM --ignore-signal=HUP,CHLD", "setarch -R"])
def test_context_is_the_callers(launch, prefix, uid):
    code = """
        import os, re, subprocess
        print(os.getcwd(), os.nice(0), os.sched_getaffinity(0), os.sched_getscheduler(0), os.getgroups())
        print(re.findall(r"(?:Umask|SigBlk|SigIgn|Uid|Gid):.*", open("/proc/self/status").read()))
        print(*(open(f"/proc/self/{name}").read() for name in ("limits", "oom_score_adj", "personality")))
        os.system("ionice")"""
    modes = ["auto"] if prefix.startswith("setarch") else ["fork", "exec"]
    launch("pass", uid=uid, groups=[0])
    launch(code, shell=f'{prefix} "$@"', uid=uid, groups=[0], modes=modes)


def test_deleted_working_directory_stays_the_working_directory(launch):
    code = "import os; print(os.listdir('.'), os.stat('.').st_nlink)"
    launch(code, shell='mkdir gone; cd gone; rmdir ../gone; "$@"')


@pytest.mark.parametrize("redirections, expected", [
    ("", [0, 1, 2]), ("<&-", [1, 2]), ("2>&- 3>a 9>b 200>c", [0, 1, 3, 9, 200]), ("63<&0", [0, 1, 2, 63])])
def test_open_descriptors_are_exactly_the_callers(launch, redirections, expected):
    code = """
        import os
        def is_open(fd):
            try: return os.get_inheritable(fd) or "close-on-exec"
            except OSError: return False
        fds = [fd for fd in range(2048) if is_open(fd)]
        for fd in fds: fd in (3, 9, 200) and os.write(fd, b"%d" % fd)
        print(fds, {is_open(fd) for fd in fds})"""
    assert launch(code, shell=f'"$@" {redirections}').stdout == f"{expected} {{True}}\n"


def test_process_substitution_is_readable(twin):
    twin.daemon.define("cat", Runtime="native", Executable="/usr/bin/cat")
    assert twin.same("cat", shell='"$@" <(echo hi) /dev/stdin <<<there').stdout == "hi\nthere\n"


def test_input_offset_is_shared_with_the_caller(launch, twin):
    twin.file("data", "abcdef")
    assert launch("import os; os.read(0, 2)", shell='{ "$@"; cat; } <data').stdout == "cdef"


def test_pipe_ends_when_the_program_closes_it(start):
    client, _ = start("READY; os.close(1); sys.stdin.read(); os._exit(0)")
    assert client.stdout.read() == ""
    assert client.poll() is None


@pytest.mark.parametrize("options, status", [
    (["/missing"], 127), (["missing"], 127), (["/etc/passwd"], 126), (["/usr"], 126),
    (["./bad-interpreter"], 127),
    (["-p", "Nonsense=1", "true"], 125), (["--zygote=missing", "true"], 125), (["--mode=fork", "true"], 125),
    (["-p", "InaccessiblePaths=/missing", "true"], 125), (["--nonsense", "true"], 125), ([], 125)])
def test_each_failure_has_its_status_and_ends_the_pipe(twin, options, status):
    twin.file("bad-interpreter", "#!/missing\n")
    outcome = twin.outcome("auto", *options, shell='set -o pipefail; "$@" | cat')
    assert (outcome.status, outcome.stdout) == (status, "")
    assert outcome.stderr.startswith("zygote-run: ") and outcome.stderr.count("\n") == 1


def test_file_without_an_interpreter_line_runs_in_the_shell(twin):
    twin.file("plain", "echo $0 $1")
    assert twin.same("./plain", "a", shell='env "$@"', modes=["auto"]).stdout == "./plain a\n"


def test_closed_pipe_kills_the_writer(twin):
    twin.daemon.define("yes", Runtime="native", Executable="/usr/bin/yes")
    assert twin.same("yes", shell='"$@" | head -1; echo ${PIPESTATUS[0]}').stdout == "y\n141\n"


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP, signal.SIGINT, signal.SIGUSR1,
                                    signal.SIGRTMIN])
def test_signal_reaches_the_handler_or_kills(start, number):
    client, _ = start(f"signal.signal({number}, lambda *a: sys.exit(42)); {AWAIT_SIGNAL}")
    client.send_signal(number)
    assert client.wait() == 42

    client, _ = start(f"signal.signal({number}, signal.SIG_DFL); READY; sys.stdin.read()")
    client.send_signal(number)
    assert client.wait() == -number


def test_client_stops_and_continues_with_the_program(start):
    client, _ = start("READY; os.kill(os.getpid(), signal.SIGSTOP); sys.exit(3)")
    assert os.WSTOPSIG(os.waitpid(client.pid, os.WUNTRACED)[1]) == signal.SIGSTOP
    client.send_signal(signal.SIGCONT)
    assert client.wait() == 3


def test_stopped_client_ends_when_someone_kills_the_program(start):
    client, pid = start("READY; os.kill(os.getpid(), signal.SIGSTOP)")
    os.waitpid(client.pid, os.WUNTRACED)
    os.kill(pid, signal.SIGKILL)
    assert client.wait() == -signal.SIGKILL


def test_killed_client_takes_the_program_and_its_descendants(start, twin):
    client, pid = start("READY\nif not os.fork(): os.setsid(); READY\nsignal.pause()")
    descendant = int(read_line(client.stdout))
    client.kill()
    wait_for_exit(pid)
    wait_for_exit(descendant)
    twin.daemon.log.wait(rf"\[{pid}\] was killed")
    assert twin.daemon.bus.call("ListProcesses") == []


def test_detached_program_outlives_the_client_and_its_output_is_logged(twin):
    code = "import signal; print('hello\\x1b', flush=True); signal.pause()"
    pid = int(twin.daemon.run("--detach", "--mode=fork", PYTHON, "-c", code, check=True).stdout)
    twin.daemon.log.wait(r"python3: hello\\x1b$")
    assert [process["Pid"] for process in twin.daemon.bus.call("ListProcesses")] == [pid]


def test_new_system_calls_give_enosys(launch):
    code = """
        import ctypes, threading
        libc = ctypes.CDLL(None, use_errno=True)
        print(libc.syscall(999), ctypes.get_errno())
        thread = threading.Thread(target=print, args=["thread"]); thread.start(); thread.join()"""
    assert launch(code).stdout == "-1 38\nthread\n"


def test_program_is_confined_on_every_way(twin, python_probe):
    for mode in ("fork", "exec"):
        state = json.loads(twin.outcome(mode, PYTHON, python_probe).stdout)
        assert (state["seccomp"], state["no_new_privs"]) == (2, 1)
        assert set(state["capabilities"].values()) == {0}


def test_scheduling_that_is_to_be_reset_at_a_fork_is(daemon):
    def be_granted_priority():
        os.sched_setscheduler(0, os.SCHED_BATCH | os.SCHED_RESET_ON_FORK, os.sched_param(0))
        os.setpriority(os.PRIO_PROCESS, 0, -5)

    code = "import os; print(os.sched_getscheduler(0), os.nice(0))"
    assert daemon.run(PYTHON, "-c", code, preexec_fn=be_granted_priority).stdout == f"{os.SCHED_BATCH} 0\n"


@pytest.mark.parametrize("keys", [[], ["-pPrivateTmp=yes"]])
def test_working_directory_that_is_closed_to_root_is_entered_as_the_user(make_daemon, folder, keys):
    """As on FUSE, or on NFS with root_squash."""
    def lose_access():
        for capability in (CAP_DAC_OVERRIDE, CAP_DAC_READ_SEARCH):
            assert ctypes.CDLL(None).prctl(PR_CAPBSET_DROP, capability, 0, 0, 0) == 0

    daemon = make_daemon(bus=False)
    fault.run_first(daemon, lose_access)
    folder.chmod(0o700)
    os.chown(folder, USER, -1)
    assert daemon.start().run(*keys, "/bin/pwd", uid=USER, cwd=folder, check=True).stdout == f"{folder}\n"
