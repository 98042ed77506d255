"""Preloads put together at random, and launched under random contexts, equal a direct run or are executed.

ZYGOTE_PROPERTY_SEEDS=N tries N seeds.
"""

import os
import random
import shutil

import pytest

from harness import USER

PYTHON = "/usr/bin/python3"
N_LAUNCHES = 8

# Each is an expression. D is a folder whose files change between launches.
LOOKS = [
    "os.environ.get('A')", "os.getenv('B', 'unset')", "'A' in os.environ", "libc.getenv(b'B') == 0",
    "subprocess.getoutput('echo $A')", "subprocess.getoutput(f'cat {D}/one 2>&1')", "os.getcwd()",
    "os.path.exists('one')", "os.path.abspath('x')", "os.umask(mask := os.umask(0)) or mask",
    "sorted(os.sched_getaffinity(0))", "os.getpriority(os.PRIO_PROCESS, 0)", "os.getuid()", "os.getgroups()",
    "resource.getrlimit(resource.RLIMIT_NOFILE)[0]", "resource.getrlimit(resource.RLIMIT_CPU)",
    "sorted(os.listdir(D))", "os.path.exists(D + '/two')", "os.path.realpath(D + '/link')",
    "os.path.isfile(D + '/one') and open(D + '/one').read()", "os.access(D + '/one', os.X_OK)",
    "[entry.stat(follow_symlinks=False).st_size for entry in sorted(os.scandir(D), key=lambda e: e.name)]",
    "libc.eaccess(f'{D}/two'.encode(), 0)", "sys.argv[0]", "tempfile.gettempdir()", "os.isatty(1)",
    "signal.pthread_sigmask(signal.SIG_BLOCK, [])",
]
# W is a folder that is emptied before each run, and compared after it.
EFFECTS = [
    "sys.argv[1:]", "os.getpid() == int(os.readlink('/proc/self'))", "sys.stdin.read()", "print('loading')",
    "open(W + '/made', 'w').write('x')", "os.mkdir(W + '/folder')", "os.system(f'echo x >>{W}/appended')",
    "fcntl.flock(os.open(W, os.O_RDONLY), fcntl.LOCK_SH)", "os.nice(1)", "os.chdir('/')",
    "bool(kept := tempfile.TemporaryDirectory(dir=W))",
]
CONTEXTS = [
    ["", "export A=1", "export A=2"], ["", "export B=1"], ["", "cd {data}", "cd /usr"], ["", "umask 077"],
    ["", "ulimit -Sn 700"], ["", "ulimit -t 900"],
]
PREFIXES = ["", "", "nice -n 2", "taskset 1", "env --block-signal=USR1"]


def change_a_file(data, chance):
    path = data / chance.choice(["one", "two", "link"])
    if path.is_file() and not path.is_symlink() and chance.random() < 0.5:
        chance.choice([lambda: path.write_text("changed" * chance.randrange(3)), lambda: path.chmod(0o755)])()
    elif os.path.lexists(path):
        path.unlink()
    elif path.name == "link":
        path.symlink_to(chance.choice(["one", "two"]))
    else:
        path.write_text("new")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(int(os.environ.get("ZYGOTE_PROPERTY_SEEDS", 12))))
def test_random_preload_equals_a_direct_run_or_is_executed(twin, seed):
    chance = random.Random(seed)
    data, scratch = twin.folder / "data", twin.folder / "scratch"
    data.mkdir()
    has_effect = seed % 3 == 0
    parts = chance.sample(LOOKS, 5) + chance.sample(EFFECTS, has_effect)
    chance.shuffle(parts)

    head = ("import ctypes, fcntl, os, resource, signal, subprocess, sys, tempfile\n"
            f"D, W, libc = '{data}', '{scratch}', ctypes.CDLL(None)\n")
    twin.module("inner", head + f"v = [{', '.join(parts[:2])}]")
    twin.module("outer", head + f"import inner; v = inner.v + [{', '.join(parts[2:])}]")
    scripts = [twin.module(name, "import outer; print(outer.v)") for name in ("first", "second")]
    twin.preload("outer")

    def run(mode, script, **options):
        shutil.rmtree(scratch, ignore_errors=True)
        scratch.mkdir()
        os.chown(scratch, options["uid"], -1)
        outcome = twin.outcome(mode, PYTHON, script, "argument", input="typed", **options)
        return outcome, sorted((path.name, path.is_file() and path.read_text()) for path in scratch.iterdir())

    for _ in range(N_LAUNCHES):
        for _ in range(chance.randrange(3)):
            change_a_file(data, chance)
        settings = [chance.choice(choices).format(data=data) for choices in CONTEXTS]
        options = {"shell": "; ".join([*filter(None, settings), f'{chance.choice(PREFIXES)} "$@"']),
                   "uid": chance.choice([0, USER]), "groups": chance.choice([[0], [0, 5]])}
        script = chance.choice(scripts)

        direct = run(None, script, **options)
        assert direct[0].status == 0, direct
        if has_effect:
            refused, left = run("fork", script, **options)
            assert (refused.status, left) == (125, []), (parts, options, refused)
        assert run("auto" if has_effect else "fork", script, **options) == direct, (parts, options)
