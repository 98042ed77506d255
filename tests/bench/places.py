"""The cases about where a launch is made: under make in a private session, and at a terminal."""

import os
import pty
import shutil
import statistics
import time

from harness import USER, run
from harness.process import gid_of

from .cases import CASES, PYTHON
from .scale import define_pandas, verdict
from .timing import IDLE_GAP, ROUNDS

STEPS = 200
MAKEFILE = """\
all: $(patsubst in/%.yaml,out/%.conf,$(wildcard in/*.yaml))
out/%.conf: in/%.yaml
\t@mkdir -p out
\tpython3 render.py $< $@
"""
RENDER = """\
import sys
import jinja2
import yaml

values = yaml.safe_load(open(sys.argv[1]))
with open(sys.argv[2], "w") as output:
    output.write(jinja2.Template("server {{ name }} listens on {{ ports | join(', ') }}").render(values))
"""


def session(daemon, folder, runs):
    """make -j2 over 200 steps that each fill a template, as an ordinary user, in a session and without"""
    os.chown(folder, USER, gid_of(USER))
    (folder / "Makefile").write_text(MAKEFILE)
    (folder / "render.py").write_text(RENDER)
    (folder / "in").mkdir()
    for number in range(STEPS):
        (folder / f"in/{number}.yaml").write_text(f"name: host{number}\nports: [80, {8000 + number}]\n")
    options = {"uid": USER, "cwd": folder, "check": True, "timeout": None,
               "env": {"HOME": folder, "PATH": f"{daemon.programs}:/usr/bin:/bin"}}
    in_session = ("zygotectl", "run-session", "--")
    run(*in_session, "zygotectl", "learn", "--", "python3", "render.py", "in/0.yaml", "/dev/null", **options)

    times, outputs = {(): [], in_session: []}, set()
    for _ in range(ROUNDS):
        for prefix, samples in times.items():
            began = time.perf_counter()
            run(*prefix, "make", "-s", "-j2", **options)
            samples.append(time.perf_counter() - began)
            outputs.add(tuple((folder / f"out/{number}.conf").read_text() for number in range(STEPS)))
            shutil.rmtree(folder / "out")
    assert len(outputs) == 1, "the results differ"

    without, within = map(statistics.median, times.values())
    print(f"    {without:.2f} s without; {within:.2f} s in a session, its start and the preload included")
    print("   ", verdict(f"{without / within:.1f} times as fast", 5, without / within >= 5))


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
