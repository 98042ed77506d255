"""What `./dev bench` measures. Commands run in a temporary folder that `prepare` has filled."""

import dataclasses
import re
import wave

from harness import run

from .timing import HERE

PYTHON = "/usr/bin/python3"
GROUPBY = "import pandas; pandas.DataFrame({'a': [1, 1, 2], 'b': [3, 4, 5]}).groupby('a').sum()"


@dataclasses.dataclass
class Peer:
    """What zygote is held against: the case's command behind `prefix`."""
    name: str
    prefix: tuple = ()
    target: float = None  # how many times faster zygote should be


@dataclasses.dataclass
class Case:
    command: tuple
    peers: tuple
    options: tuple = ("--mode=fork",)  # zygote-run's
    definition: dict = None            # the [Zygote] section
    prepare: object = None             # called with the instance, the folder and the case
    bare: object = None                # gives the times of a fork without sandbox or client
    in_container: bool = False         # against the installed service, not a standalone daemon


def learn(instance, folder, case):
    instance.run("learn", f"--config-dir={instance.config}", "--", *case.command, program="zygotectl",
                 env={"HOME": folder}, cwd=folder, check=True)


def bare_python(instance, case, runs, gap, **options):
    text = "".join(path.read_text() for path in sorted(instance.config.glob("*.zygote")))
    preload = " ".join(re.findall("^Preload=(.*)", text, re.M))
    code = case.command[2] if case.command[0] == PYTHON else (
        f"import sys; sys.argv = {list(case.command)}; exec(open(sys.argv[0]).read())")
    return list(map(float, run(PYTHON, HERE / "bare.py", preload, code, "latency", runs, gap, check=True,
                               **options).stdout.split()))


def bare_native(instance, case, runs, gap, env, cwd):
    run("cc", "-D_GNU_SOURCE", "-shared", "-fPIC", "-o", "bare.so", HERE / "bare.c", cwd=cwd, check=True)
    env = {**env, "BARE_RUNS": runs, "BARE_GAP_USEC": round(gap * 1e6)}
    script = 'LD_PRELOAD=./bare.so exec "$@" 3>&1 >/dev/null'
    return list(map(float, run("sh", "-c", script, "sh", *case.command, env=env, cwd=cwd,
                               check=True).stdout.split()))


def write_wav(instance, folder, case):
    with wave.open(str(folder / "small.wav"), "wb") as sound:
        sound.setparams((1, 2, 8000, 0, "NONE", ""))
        sound.writeframes(bytes(range(256)) * 64)


def write_source(instance, folder, case):
    (folder / "small.c").write_text("".join(f"int f{n}(int a){{if(a>{n})return a*2;return 0;}}\n"
                                            for n in range(20)))


def write_grid(instance, folder, case):
    (folder / "small.asc").write_text(
        "ncols 8\nnrows 8\nxllcorner 0\nyllcorner 0\ncellsize 1\n" + "1 2 3 4 5 6 7 8\n" * 8)


def native(*command, prepare):
    return Case(command=command, definition={"Runtime": "native", "Executable": command[0]}, prepare=prepare,
                peers=(Peer("direct"),))


# The peers get what every launch gets (no capabilities, no_new_privs, a filter) as far as they can. bwrap has
# no cgroup, and no filter, since it takes one only as a compiled program.
SYSTEMD_RUN = ("systemd-run", "--quiet", "--wait", "--pipe", "--collect", "-pCapabilityBoundingSet=",
               "-pNoNewPrivileges=yes", "-pSystemCallFilter=@system-service")
ISOLATED = ("-pPrivateTmp=yes", "-pPrivateNetwork=yes", "-pProtectSystem=strict")
BWRAP = ("bwrap", "--cap-drop", "ALL", "--new-session", "--die-with-parent")

CASES = {
    "pandas": Case(
        command=(PYTHON, "-c", "import pandas"),
        definition={"Runtime": "python", "Executable": PYTHON, "Preload": "numpy pandas"},
        bare=bare_python,
        peers=(Peer("direct", target=60),)),
    "groupby": Case(
        command=(PYTHON, "-c", GROUPBY),
        definition={"Runtime": "python", "Executable": PYTHON, "Preload": "numpy pandas"},
        bare=bare_python,
        peers=(Peer("direct", target=30),)),
    # All that zygote adds to a forked program's own time.
    "empty": native("/usr/bin/true", prepare=None),
    "empty-isolated": dataclasses.replace(native("/usr/bin/true", prepare=None),
                                          options=("--mode=fork", *ISOLATED)),
    "yt-dlp": Case(command=("/usr/bin/yt-dlp", "--version"), prepare=learn, bare=bare_python,
                   peers=(Peer("direct", target=5),)),
    "ansible": Case(command=("/usr/bin/ansible", "--version"), prepare=learn, bare=bare_python,
                    peers=(Peer("direct", target=5),)),
    "ffprobe": Case(
        command=("/usr/bin/ffprobe", "-show_format", "small.wav"),
        definition={"Runtime": "native", "Executable": "/usr/bin/ffprobe"},
        prepare=write_wav,
        bare=bare_native,
        peers=(Peer("direct", target=8),)),
    "ffprobe-fast-exit": Case(
        command=("/usr/bin/ffprobe", "-show_format", "small.wav"),
        definition={"Runtime": "native", "Executable": "/usr/bin/ffprobe", "FastExit": "yes"},
        prepare=write_wav,
        bare=bare_native,
        peers=(Peer("direct", target=15),)),
    "clang-format": native("/usr/bin/clang-format", "small.c", prepare=write_source),
    "ffmpeg": native("/usr/bin/ffmpeg", "-nostdin", "-v", "error", "-y", "-i", "small.wav", "small.flac",
                     prepare=write_wav),
    "gdalinfo": native("/usr/bin/gdalinfo", "small.asc", prepare=write_grid),
    "true": Case(
        command=("/bin/true",),
        options=("--mode=exec",),
        in_container=True,
        peers=(Peer("systemd-run", SYSTEMD_RUN, target=9),
               Peer("bwrap", (*BWRAP, "--dev-bind", "/", "/"), target=1.6),
               Peer("unconfined"))),
    "true-isolated": Case(
        command=("/bin/true",),
        options=("--mode=exec", *ISOLATED),
        in_container=True,
        peers=(Peer("systemd-run", (*SYSTEMD_RUN, *ISOLATED), target=6),
               Peer("bwrap", (*BWRAP, "--ro-bind", "/", "/", "--tmpfs", "/tmp", "--tmpfs", "/var/tmp",
                              "--unshare-net"), target=2))),
}
