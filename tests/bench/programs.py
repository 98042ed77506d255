"""Real programs on small jobs, directly and from the definition that `zygotectl learn` writes."""

import statistics
import subprocess
import time

from harness import ENVIRONMENT, folders, programs, run

from .timing import standalone

PAUSE = 0.2
RUNS_MAX = 11
TARGETS = {"torch": 30, "sklearn": 20}
TARGET_EACH, TARGET_MEAN = 1.3, 7


def seconds(program, prefix, folder, env):
    """Not by harness.run(), whose pipes and session would count."""
    program.clean(folder)
    time.sleep(PAUSE)
    start = time.perf_counter()
    subprocess.call([*prefix, *program.command()], cwd=folder, env=env, stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    return time.perf_counter() - start


def measure(program, runs):
    """Returns the medians, directly and forked."""
    with standalone() as daemon, folders.temporary_folder() as home:
        env = {name: str(value) for name, value in
               {**ENVIRONMENT, **daemon.env, **programs.ENVIRONMENT, "HOME": home}.items() if value}
        folder, forked = home / "work", (daemon.programs / "zygote-run", "--mode=fork")
        program.lay_out(folder, env)
        # The first run of all fills the program's own caches.
        program.outcome((), folder, env)
        program.clean(folder)
        daemon.run("learn", f"--config-dir={daemon.config}", "--", *program.command(), program="zygotectl",
                   env=env, cwd=folder, check=True, timeout=None)
        assert program.outcome(forked, folder, env) == program.outcome((), folder, env)
        if program.varies.startswith("drawn"):
            assert len({run(*forked, *program.command(), cwd=folder, env=env).stdout for _ in range(2)}) == 2

        pairs = [[seconds(program, prefix, folder, env) for prefix in ((), forked)] for _ in range(runs)]
        return map(statistics.median, zip(*pairs))


def verdict(ratio, target):
    return f"{ratio:>6.1f}   (target {target}: {'met' if ratio >= target else 'missed'})"


def measure_programs(runs):
    print(f"\nprograms: medians in ms, with {PAUSE * 1e3:.0f} ms before each run", flush=True)
    print(f"  {'':<14} {'direct':>8} {'zygote':>8}  times as fast")
    ratios = []
    for name, program in programs.PROGRAMS.items():
        direct, forked = measure(program, min(runs, RUNS_MAX))
        ratios.append(direct / forked)
        print(f"  {name:<14} {direct * 1e3:>8.0f} {forked * 1e3:>8.1f} "
              f"{verdict(ratios[-1], TARGETS.get(name, TARGET_EACH))}", flush=True)
    print(f"  {'geometric mean':<32} {verdict(statistics.geometric_mean(ratios), TARGET_MEAN)}", flush=True)
