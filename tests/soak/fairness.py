"""Measures how much a user who is at every quota slows the launches of another."""

import statistics

from harness import USER
from harness.apps import ini

from . import scene
from .agents import start_agent

TARGET = 2
DEFAULT_QUOTAS = {"ConnectionsMax": 1024, "PendingLaunchesMax": 512, "LargeRequestsMax": 32,
                  "ProcessesMax": 4096}
# In KiB. The tables of zygoted and of its event loop keep the size that the full quotas gave them, and the
# few allocations that were made at the peak and still live each keep a page.
PEAK_RESIDUE = 3072


def measure_fairness(daemon, stage, other, percent, runs):
    """Returns the median seconds of `other`'s launches in each situation."""
    quotas = {key: max(2, count * percent // 100) for key, count in DEFAULT_QUOTAS.items()}
    quotas["ZygotesMax"] = 16
    # At its default, this quota is reached before those on the number of requests.
    quotas["RequestBytesMax"] = "32M"
    daemon.write("zygoted.conf", ini({"Launch": {"PreloadTimeoutSec": "1h"}, "Quota": quotas}))
    daemon.define("hoarded", Runtime="native", Executable=scene.shell(stage, "hoarded"))
    (stage / "never_loads.py").write_text("import signal\nsignal.pause()\n")
    daemon.define("stuck", Runtime="python", Executable=scene.PYTHON, Preload="never_loads",
                  Environment=f"PYTHONPATH={stage}")
    daemon.bus.call("Reload")

    times = {"alone": other.ask("time", runs)}
    with start_agent(daemon, stage, USER, 0) as hog:
        hog.ask("fill", quotas)
        times["beside a user at every quota"] = other.ask("time", runs)
        hog.ask("retry")
        times["who also retries without a pause"] = other.ask("time", runs)
    (daemon.config / "zygoted.conf").unlink()
    return {name: statistics.median(samples) for name, samples in times.items()}


def print_fairness(medians):
    for name, median in medians.items():
        ratio = median / medians["alone"]
        verdict = f"{ratio:.2f} times (target {TARGET}: {'met' if ratio <= TARGET else 'missed'})"
        print(f"    {name:<34} {median * 1e3:>7.2f} ms   {'' if name == 'alone' else verdict}".rstrip())
