"""The cases that are more than one command's latency. Each takes a running standalone daemon and a folder."""

import pathlib
import re
import statistics
import subprocess
import time

from harness import cgroup, popen, read_line, run

from .cases import CASES, GROUPBY, PYTHON, Peer
from .timing import HERE, IDLE_GAP, PACES, ROUNDS, print_table, standalone, time_commands


def verdict(value, target, met):
    return f"{value} (target {target}: {'met' if met else 'missed'})"


def define_pandas(daemon):
    daemon.define("pandas", **CASES["pandas"].definition)
    for _ in range(10):
        daemon.run("--mode=fork", PYTHON, "-c", GROUPBY, check=True)


def pss(pids):
    """In MiB."""
    return sum(int(re.search(r"^Pss: +(\d+)", pathlib.Path(f"/proc/{pid}/smaps_rollup").read_text(), re.M)[1])
               for pid in pids) / 1024


def await_spares_trimmed():
    """The extra spares of a burst go after five seconds."""
    time.sleep(7)


def spawn(daemon, folder, runs):
    """a pandas job from a server, by zygote_spawn() and by multiprocessing's forkserver"""
    define_pandas(daemon)
    env = {**daemon.env, "PYTHONPATH": daemon.programs / "libzygote/python"}
    for title, pace in PACES.items():
        times = {"zygote": [], "forkserver": []}
        for _ in range(ROUNDS):
            for way, samples in times.items():
                samples += map(float, run(PYTHON, HERE / "server.py", way, GROUPBY, min(runs, 30),
                                          IDLE_GAP if pace else 0,
                                          env=env, cwd=folder, check=True).stdout.split())
        print_table(title, [Peer("forkserver", target=1)], times)


def memory(daemon, folder, runs):
    """total PSS of 20 live pandas processes"""
    code = "import pandas; print(flush=True); input()"

    def measure(start, others):
        processes = [start(PYTHON, "-c", code, stdin=subprocess.PIPE) for _ in range(20)]
        for process in processes:
            read_line(process.stdout)
        await_spares_trimmed()
        total = pss([process.pid for process in processes] + others())
        for process in processes:
            process.communicate("\n")
        return total

    direct = measure(popen, lambda: [])
    define_pandas(daemon)
    forked = measure(lambda *argv, **options: daemon.popen("--mode=fork", *argv, **options),
                     lambda: [daemon.pid, *cgroup.processes(daemon.cgroup)])
    print(f"    direct {direct:.0f} MiB; forked {forked:.0f} MiB with clients and the whole service")
    print("   ", verdict(f"{direct / forked:.1f} times less", 4.5, direct / forked >= 4.5))


def throughput(daemon, folder, runs):
    """pandas jobs through xargs -P4"""
    def through_xargs(count, *prefix):
        began = time.perf_counter()
        run("xargs", "-P4", "-n1", *prefix, PYTHON, "-c", GROUPBY, input="job\n" * count, env=daemon.env,
            cwd=folder,
            check=True, timeout=None)
        return count / (time.perf_counter() - began)

    define_pandas(daemon)
    direct = through_xargs(40)
    forked = through_xargs(2000, daemon.programs / "zygote-run", "--mode=fork")
    bare = 2000 / float(run(PYTHON, HERE / "bare.py", "numpy pandas", GROUPBY, "rate", 2000, 4, check=True,
                            timeout=None).stdout)
    print(f"    jobs a second: direct {direct:.1f} (of 40), zygote {forked:.1f}, bare forks {bare:.1f}")
    print(f"    {forked / direct:.1f} times direct;",
          verdict(f"{forked / bare:.0%} of the bare loop's rate", "70%", forked / bare >= 0.7))


def children(daemon, folder, runs):
    """/bin/true with 5,000 live children, and with 10"""
    with standalone() as other:
        commands = {}
        for name, instance, count in (("zygote", daemon, 5000), ("with 10", other, 10)):
            run("xargs", "-P2", "-n1", instance.programs / "zygote-run", "--detach", "sleep",
                input="1000\n" * count,
                env=instance.env, check=True, timeout=None)
            commands[name] = ("env", f"ZYGOTE_RUNTIME_DIR={instance.runtime}",
                              instance.programs / "zygote-run",
                              "/bin/true")
        for title, pace in PACES.items():
            times = time_commands(commands, pace, runs, cwd=folder)
            print_table(title, [], times)
            ratio = statistics.median(times["zygote"]) / statistics.median(times["with 10"])
            print("   ", verdict(f"{ratio:.2f} times the latency", 1.2, ratio <= 1.2))


def idle(daemon, folder, runs):
    """wake-ups of the daemon, the keeper, a zygote and the spares in 20 idle seconds"""
    def switches():
        return sum(int(count) for pid in (daemon.pid, *cgroup.processes(daemon.cgroup))
                   for status in pathlib.Path(f"/proc/{pid}/task").glob("*/status")
                   for count in re.findall(r"ctxt_switches:\s+(\d+)", status.read_text()))

    define_pandas(daemon)
    await_spares_trimmed()
    before = switches()
    time.sleep(20)
    count, size = switches() - before, pss([daemon.pid])
    print("   ", verdict(f"{count} wake-ups", 0, count == 0) + ";",
          verdict(f"zygoted {size:.1f} MiB PSS", 5, size < 5))


SCALE = {case.__name__: case for case in (spawn, memory, throughput, children, idle)}
