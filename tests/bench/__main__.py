"""Measures launches beside their peers."""

import argparse
import shlex
import subprocess
import sys

from harness import folders, run
from harness.service import Service

from .activity import measure_activity
from .apps import measure_apps, measure_service
from .cases import CASES
from .cost import print_cost
from .frame import measure_frame
from .load import measure_load
from .places import PLACES
from .programs import measure_programs
from .remote import measure_remote
from .scale import SCALE
from .timing import IDLE_GAP, PACES, ROUNDS, print_table, standalone, time_commands


def measure(name, instance, runs):
    case = CASES[name]
    print(f"\n{name}: zygote-run {shlex.join(case.options + case.command)}", flush=True)
    commands = {"zygote": (instance.programs / "zygote-run", *case.options, *case.command),
                **{peer.name: peer.prefix + case.command for peer in case.peers}}
    with folders.temporary_folder() as folder:
        options = {"env": {**instance.env, "HOME": folder}, "cwd": folder}
        if case.definition:
            instance.define(name, **case.definition)
        if case.prepare:
            case.prepare(instance, folder, case)
        run(*commands["zygote"], check=True, **options)
        for title, pace in PACES.items():
            times = time_commands(commands, pace, runs, **options)
            if case.bare:
                times["bare fork"] = case.bare(instance, case, min(runs, 30), IDLE_GAP, **options)
            print_table(title, case.peers, times)
        if not case.in_container:
            print_cost(commands["zygote"], instance, options)


def measure_in_container(name, runs):
    if subprocess.call([sys.executable, "-B", "-m", "harness.guest", "container", sys.executable,
                        "-m", "bench", "--in-guest", f"--runs={runs}", name]) != 0:
        sys.exit(1)


def main():
    names = [*CASES, *SCALE, *PLACES, "programs", "load", "fuse", "activity", "frame", "apps"]
    parser = argparse.ArgumentParser(prog="./dev bench", description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of: {' '.join(names)}; default: all")
    parser.add_argument("--runs", type=int, default=200, help=f"at most, in each of {ROUNDS} rounds")
    parser.add_argument("--in-guest", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := set(options.cases) - set(names):
        parser.error(f"no case is called {unknown.pop()}; there are: {' '.join(names)}")

    for name in options.cases or names:
        if case := SCALE.get(name) or PLACES.get(name):
            print(f"\n{name}: {case.__doc__}", flush=True)
            with standalone() as daemon, folders.temporary_folder() as folder:
                case(daemon, folder, options.runs)
        elif name == "programs":
            measure_programs(options.runs)
        elif name == "load":
            measure_load(options.runs)
        elif name == "fuse":
            measure_remote(options.runs)
        elif name == "activity":
            measure_activity(options.runs)
        elif name == "frame":
            measure_frame(options.runs)
        elif name == "apps" and options.in_guest:
            measure_service()
        elif name == "apps":
            measure_apps(options.runs)
            measure_in_container(name, options.runs)
        elif options.in_guest:
            with Service() as service:
                measure(name, service, options.runs)
        elif not CASES[name].in_container:
            with standalone() as daemon:
                measure(name, daemon, options.runs)
        else:
            measure_in_container(name, options.runs)


main()
