"""zygote_spawn(), through the Python module that wraps it."""

import textwrap

import pytest

PYTHON = "/usr/bin/python3"


@pytest.fixture
def server(twin, programs):
    """Runs code in a process of its own that has the module. Gives what it and its programs print."""
    def server(code, **env):
        outcome = twin.outcome(None, PYTHON, "-uc",
                               "import errno, os, select, sys, zygote\n" + textwrap.dedent(code),
                               env={"PYTHONPATH": programs / "libzygote/python", **env})
        assert (outcome.status, outcome.stderr) == (0, "")
        return outcome.stdout
    return server


def test_program_is_forked_with_its_own_environment_directory_and_descriptors(server):
    assert server("""
        read, write = os.pipe()
        code = "from os import *; write(7, f'{getpid()} {getcwd()} {getenv(chr(65))}'.encode()); exit(3)"
        with zygote.spawn([sys.executable, "-c", code], env={"A": "b"}, cwd="/usr", fds={7: write},
                          Mode="fork") as job:
            os.close(write)
            print(job.wait(), job.poll(), job.via in ("spare", "fork"), job.reason)
            print(open(read).read().replace(str(job.pid), "PID"))""") == "3 3 True None\nPID /usr b\n"


def test_sandbox_keys_apply_and_signals_start_at_their_defaults(server):
    assert server("""
        job = zygote.spawn(["sh", "-c", "ulimit -n; grep SigIgn /proc/$$/status"], LimitNOFILE=99,
                           PrivateTmp=False)
        job.wait()
        print(job.via, "no definition" in job.reason)""") == "99\nSigIgn:\t0000000000000000\nexec True\n"


def test_descriptor_tells_of_the_end_and_a_signal_brings_it(server):
    assert server("""
        job = zygote.spawn(["sleep", "1000"])
        print(job.poll(), select.select([job], [], [], 0)[0])
        try: job.wait(0.01)
        except TimeoutError: print("still runs")
        job.send_signal()
        select.select([job], [], [])
        print(job.poll())
        job.send_signal()""") == "None []\nstill runs\n-15\n"


def test_closing_kills_the_program(server):
    assert server("""
        with zygote.spawn(["sleep", "1000"]) as job:
            pidfd = os.pidfd_open(job.pid)
        print(select.select([pidfd], [], [])[0] == [pidfd])""") == "True\n"


def test_threads_spawn_side_by_side(server):
    assert server("""
        from concurrent.futures import ThreadPoolExecutor
        def job(n): return zygote.spawn([sys.executable, "-c", f"exit({n})"], Mode="fork").wait()
        print(list(ThreadPoolExecutor(8).map(job, range(40))) == list(range(40)))""") == "True\n"


@pytest.mark.parametrize("call, code, words", [
    ("['missing']", "ENOENT", "missing: No such file"),
    ("[]", "EINVAL", "no command"),
    ("['true'], Mode='fast'", "EINVAL", "unknown mode"),
    ("['true'], MemoryMx='1G'", "EINVAL", "MemoryMax"),
    ("['true'], cwd='/missing'", "ENOENT", "working directory /missing"),
    ("['true'], stdout=99", "EBADF", "Bad file descriptor"),
    ("['true'], Mode='fork'", "ENOTSUP", "cannot fork"),
    ("['true'], Instance='user'", "ENOTCONN", "XDG_RUNTIME_DIR"),
])
def test_failure_raises_with_its_cause(server, call, code, words):
    assert words in server(f"""
        try: zygote.spawn({call})
        except OSError as error: print(error.errno == errno.{code} and error.strerror)""")
