"""Puts a standalone daemon through many launches and mishaps, and checks that it is left as it was.
Then floods the service under systemd."""

import argparse
import collections
import contextlib
import io
import os
import resource
import subprocess
import sys
import time

from harness import Daemon, folders

from . import census, scene
from .agents import ask_all, copy_sources, start_agent
from .crowd import run_crowd
from .fairness import PEAK_RESIDUE, measure_fairness, print_fairness

# Launches between two lines of progress.
ROUND = 2000
WRONG_MAX = 20


def run_mix(daemon, agents, launches):
    """Returns what went wrong."""
    tally, wrong, done, began = collections.Counter(), [], 0, time.monotonic()
    while done < launches and len(wrong) < WRONG_MAX:
        count = min(ROUND, launches - done)
        for number, agent in enumerate(agents):
            agent.order("mix", len(range(number, count, len(agents))))
        for agent in agents:
            answer = agent.answer()
            tally.update(answer["tally"])
            wrong += answer["wrong"]
        done += count
        print(f"    {done:>7} launches in {time.monotonic() - began:4.0f} s, {len(wrong)} wrong; zygoted has "
              f"{census.memory_of(daemon.pid)} KiB and {census.descriptors_of(daemon.pid)} descriptors")

    for kind in ("step", "door", "via", "runtime"):
        counts = (f"{name.partition(' ')[2]} {count}" for name, count in tally.most_common()
                  if name.startswith(kind))
        print(f"    {kind}: {', '.join(counts)}")
    return wrong


def rest(daemon, agents):
    scene.remove_passing(daemon)
    ask_all(agents, "rest")


def compare(daemon, agents, baseline, slack):
    """Returns what has not come back to the baseline."""
    rest(daemon, agents)
    now = census.settle(daemon, lambda now: not census.differences(baseline, now, slack))
    print(f"    {'':<34} {'baseline':>9} {'now':>9}")
    for name, count in baseline.counts.items():
        print(f"    {name:<34} {count:>9} {now.counts[name]:>9}")
    for name, size in baseline.memory.items():
        print(f"    {f'KiB of {name}':<34} {size:>9} {now.memory[name]:>9}")
    return census.differences(baseline, now, slack)


def soak(daemon, stage, agents, options):
    """Returns what went wrong."""
    print("Warming up")
    wrong = [line for answer in ask_all(agents, "mix", 30) for line in answer["wrong"]]
    rest(daemon, agents)
    baseline = census.take_baseline(daemon)

    print(f"{options.launches} mixed launches by {len(agents)} users, seed {options.seed}")
    wrong += run_mix(daemon, agents, options.launches)
    print(f"{options.crowd} attached launches at once")
    wrong += run_crowd(daemon, stage, options.crowd)
    wrong += compare(daemon, agents, baseline, census.MEMORY_SLACK)

    if options.quotas:
        print(f"Another user's launch, with quotas at {options.quotas}% of the defaults")
        print_fairness(measure_fairness(daemon, stage, agents[-1], options.quotas, 3 * options.quotas))
        slack = census.MEMORY_SLACK + PEAK_RESIDUE * options.quotas // 100
        wrong += compare(daemon, agents, baseline, slack)
    return wrong


def main():
    parser = argparse.ArgumentParser(prog="./dev soak", description=__doc__,
                                     formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--launches", type=int, default=100_000, help="mixed launches")
    parser.add_argument("--crowd", type=int, default=300, help="attached launches at once")
    parser.add_argument("--quotas", type=int, default=100, metavar="PERCENT",
                        help="of the default quotas, for one user to fill; 0 leaves that out")
    parser.add_argument("--floods", type=int, default=3, metavar="ROUNDS",
                        help="of flooding the bus under systemd, beside managed apps; 0 leaves that out")
    parser.add_argument("--seed", type=int, default=1, help="fixes each user's steps, but not their timing")
    options = parser.parse_args()
    if min(options.launches, options.crowd, options.quotas, options.floods) < 0:
        parser.error("a number cannot be negative")

    sys.stdout.reconfigure(line_buffering=True)
    os.umask(0o022)
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    with contextlib.ExitStack() as stack:
        stage = stack.enter_context(folders.temporary_folder())
        folders.copy_build(stage)
        copy_sources(stage)
        daemon = Daemon(stage / "src")
        stack.push(lambda *exception: stop(daemon, exception))
        scene.lay_out(daemon, stage)
        daemon.start()
        agents = [stack.enter_context(start_agent(daemon, stage, uid, options.seed)) for uid in scene.USERS]
        wrong = soak(daemon, stage, agents, options)

    if options.floods:
        print("Another user's launch under systemd, with apps, while the bus is flooded")
        if subprocess.call([sys.executable, "-B", "-m", "harness.guest", "container", sys.executable,
                            "-m", "soak.systemd", str(options.floods)]) != 0:
            wrong.append("the part under systemd")
    print(*(f"FAILED: {line}" for line in wrong) if wrong else ["Passed"], sep="\n")
    return 1 if wrong else 0


def stop(daemon, exception):
    """The harness prints the whole log, which has two lines for each launch."""
    if exception[0] and daemon.log:
        print("The end of zygoted's log:", *daemon.log.lines[-30:], sep="\n")
    with contextlib.redirect_stdout(io.StringIO()):
        daemon.__exit__(*exception)


sys.exit(main())
