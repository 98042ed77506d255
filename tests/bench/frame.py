"""From the StartActivity call to the first frame: sway reports a window when it has its first picture."""

import contextlib
import io
import statistics
import time

from harness import Daemon, folders
from harness.apps import PYTHON, Apps
from harness.sway import headless_sway
from harness.toolkits import APPS

TARGET = 2.5
IDLE_GAP = 0.3
# The first app is used for a while, as a real one is, and is not timed.
FIRST_USE = 1.5


def time_first_frame(call, sway, app, use=0):
    time.sleep(IDLE_GAP)
    began = time.perf_counter()
    pid = call("StartActivity", "sa{sv}", app, {})["Pid"][1]
    sway.windows.wait(lambda event: event.get("change") == "new" and event["container"]["pid"] == pid)
    seconds = time.perf_counter() - began
    time.sleep(use)
    call("ForceStop", "s", app)
    return seconds


def measure_frame(runs):
    print("\nframe: StartActivity to the first frame of a small form, in a headless sway", flush=True)
    print(f"  {'':<8} {'runs':>5} {'by exec':>10} {'forked':>10}")
    with folders.temporary_folder() as stage, headless_sway() as sway:
        folders.copy_build(stage)
        variables = f"PYTHONPATH={stage}/src/libzygote/python"
        with Daemon(stage / "src") as daemon:
            apps = Apps(daemon.start(), daemon.log, None, None)
            apps.configure(DisplaySocket=sway.display)
            for toolkit, source in APPS.items():
                (stage / "form.py").write_text(source)
                definition = (folders.SOURCE / f"definitions/{toolkit}.zygote").read_text()
                daemon.write(f"{toolkit}.zygote", f"{definition}Environment={variables}\n")
                for mode in ("exec", "fork"):
                    apps.install_plain(mode, f"{PYTHON} {stage}/form.py", Display="yes", Zygote=toolkit,
                                       Mode=mode,
                                       Environment=variables)
                with apps.connection() as call:
                    for mode in ("exec", "fork"):
                        time_first_frame(call, sway, mode, FIRST_USE)
                    pairs = [[time_first_frame(call, sway, mode) for mode in ("exec", "fork")]
                             for _ in range(min(runs, 20))]
                executed, forked = map(statistics.median, zip(*pairs))
                print(f"  {toolkit:<8} {len(pairs):>5} {executed * 1e3:>7.1f} ms {forked * 1e3:>7.1f} ms   "
                      f"{executed / forked:.1f} times as fast (target {TARGET}: "
                      f"{'met' if executed / forked >= TARGET else 'missed'})", flush=True)
            with contextlib.redirect_stdout(io.StringIO()):
                daemon.stop()
