"""The cases about where a launch is made: under make in a private session, and at a terminal."""

import os
import pty
import statistics
import time

from harness import USER, run
from harness.process import gid_of

from .cases import CASES, PYTHON
from .scale import define_pandas, verdict
from .timing import IDLE_GAP, ROUNDS

STEPS = 200
MAKEFILE = """\
all: $(patsubst in/%,out/%,$(wildcard in/*))
out/%: in/%
\tpython3 step.py $< $@
"""
# The script, and the input of step N.
KINDS = {
    "a template, with jinja2 and yaml": ("""\
import sys, jinja2, yaml
values = yaml.safe_load(open(sys.argv[1]))
with open(sys.argv[2], "w") as output:
    output.write(jinja2.Template("server {{ name }} listens on {{ ports | join(', ') }}").render(values))
""", "name: hostN\nports: [80, 8N]\n"),
    "a table's sums, with pandas": ("""\
import sys, pandas
pandas.read_csv(sys.argv[1]).groupby("kind").sum().to_csv(sys.argv[2])
""", "kind,count\na,1\nb,N\na,3\n"),
}


def time_make(programs, folder, script, text, rounds):
    """Returns the median seconds without a session and in one."""
    for path in (folder, folder / "in", folder / "out"):
        path.mkdir()
        os.chown(path, USER, gid_of(USER))
    (folder / "Makefile").write_text(MAKEFILE)
    (folder / "step.py").write_text(script)
    for number in range(STEPS):
        (folder / f"in/{number}").write_text(text.replace("N", str(number)))
    options = {"uid": USER, "cwd": folder, "check": True, "timeout": None,
               "env": {"HOME": folder, "PATH": f"{programs}:/usr/bin:/bin"}}
    in_session = ("zygotectl", "run-session", "--")
    run(*in_session, "zygotectl", "learn", "--", "python3", "step.py", "in/0", "out/0", **options)

    times, outputs = {(): [], in_session: []}, set()
    for _ in range(rounds):
        for prefix, samples in times.items():
            for path in (folder / "out").iterdir():
                path.unlink()
            began = time.perf_counter()
            run(*prefix, "make", "-s", "-j2", **options)
            samples.append(time.perf_counter() - began)
            outputs.add(tuple((folder / f"out/{number}").read_text() for number in range(STEPS)))
    assert len(outputs) == 1, "the results differ"
    return map(statistics.median, times.values())


def session(daemon, folder, runs):
    """make -j2 over 200 Python steps, as an ordinary user. A session's time includes its start and preload"""
    for number, (title, kind) in enumerate(KINDS.items()):
        without, within = time_make(daemon.programs, folder / str(number), *kind, min(runs, ROUNDS))
        print(f"    {title:<34} {without:.1f} s without, {within:.1f} s in a session:",
              verdict(f"{without / within:.1f} times as fast", 5, without / within >= 5), flush=True)


def time_at(terminal, argv, env):
    """From a new session, which has the terminal as its own and as stdio, or else has /dev/null."""
    stdio = [(os.POSIX_SPAWN_OPEN, fd, terminal or os.devnull, os.O_RDWR, 0) for fd in range(3)]
    time.sleep(IDLE_GAP)
    began = time.perf_counter()
    status = os.waitpid(os.posix_spawn(argv[0], argv, env, file_actions=stdio, setsid=True), 0)[1]
    assert status == 0, f"{argv} failed"
    return time.perf_counter() - began


def terminal(daemon, folder, runs):
    """launches at a terminal and without one, after idle gaps"""
    define_pandas(daemon)
    env = {name: str(value) for name, value in daemon.env.items()}
    master, slave = pty.openpty()
    for title, command in (("import pandas", ("--mode=fork", PYTHON, *CASES["pandas"].command[1:])),
                           ("/bin/true", ("/bin/true",))):
        argv = [str(daemon.programs / "zygote-run"), *command]
        pairs = [[time_at(place, argv, env) for place in (os.ttyname(slave), None)] for _ in range(runs + 5)]
        at, without = (statistics.median(samples[5:]) * 1e3 for samples in zip(*pairs))
        print(f"    {title:<16} {at:.2f} ms at a terminal, {without:.2f} ms without: "
              f"{at / without:.2f} times as long")
    os.close(slave)
    os.close(master)


PLACES = {case.__name__: case for case in (session, terminal)}
