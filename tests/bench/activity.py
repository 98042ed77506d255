"""From the StartActivity call to its reply, which comes when the activity is resumed."""

import contextlib
import io
import statistics
import time

from harness import Daemon, folders
from harness.apps import PYTHON, Apps

TARGET = 10
# Lets the zygote make its next spare, and the activity before stop, as they would between two touches.
IDLE_GAP = 0.05
APP = "import numpy, zygote\nzygote.App(Main=zygote.Activity).run()\n"


def time_starts(call, runs):
    def start(app):
        time.sleep(IDLE_GAP)
        began = time.perf_counter()
        reply = call("StartActivity", "sa{sv}", app, {})
        return time.perf_counter() - began, reply["LaunchState"][1], reply["Via"][1] == "exec"

    def cold(app):
        call("ForceStop", "s", app)
        return start(app)

    def warm():
        call("Back")
        return start("forked")

    def hot():
        start("other")
        return start("forked")

    ways = {"cold, by exec": (lambda: cold("executed"), "cold", True),
            "cold, forked": (lambda: cold("forked"), "cold", False),
            "warm": (warm, "warm", False),
            "hot": (hot, "hot", False)}
    times = {name: [] for name in ways}
    for _ in range(runs + 1):
        for name, (way, *expected) in ways.items():
            start("other" if name.startswith("cold") else "forked")
            seconds, *how = way()
            assert how == expected, (name, how)
            times[name].append(seconds)
    return {name: samples[1:] for name, samples in times.items()}


def measure_activity(runs):
    print("\nactivity: StartActivity of a Python app that imports numpy, over another app", flush=True)
    with folders.temporary_folder() as stage:
        folders.copy_build(stage)
        (stage / "app.py").write_text(APP)
        with Daemon(stage / "src") as daemon:
            apps = Apps(daemon.start(), daemon.log, None, stage / "app.py", stage / "src/libzygote/python")
            daemon.define("apps", Runtime="python", Executable=PYTHON, Preload="numpy zygote",
                          Environment=f"PYTHONPATH={stage}/src/libzygote/python")
            for name, mode in (("executed", "exec"), ("forked", "fork"), ("other", "fork")):
                apps.install(name, Mode=mode)
            with apps.connection() as call:
                times = time_starts(call, min(runs, 30))
            with contextlib.redirect_stdout(io.StringIO()):
                daemon.stop()

    print(f"  {'':<18} {'runs':>5} {'median':>10} {'worst':>10}")
    for name, samples in times.items():
        ratio = statistics.median(times["cold, by exec"]) / statistics.median(samples)
        verdict = "" if name == "cold, by exec" else f"{ratio:.1f} times as fast"
        if name == "cold, forked":
            verdict += f" (target {TARGET}: {'met' if ratio >= TARGET else 'missed'})"
        print(f"    {name:<16} {len(samples):>5} {statistics.median(samples) * 1e3:>7.2f} ms "
              f"{max(samples) * 1e3:>7.2f} ms   {verdict}", flush=True)
