"""What it costs to start a zygote, beside a direct run that loads the same."""

import statistics
import time

from harness import USER, run

from .timing import standalone

PYTHON = "/usr/bin/python3"
LOADS = {
    "pandas": ({"Runtime": "python", "Executable": PYTHON, "Preload": "pandas"},
               (PYTHON, "-c", "import pandas")),
    "yt-dlp": ({"Runtime": "python", "Executable": PYTHON, "Preload": "yt_dlp"},
               (PYTHON, "-c", "import yt_dlp")),
    "PyQt6": ({"Runtime": "python", "Executable": PYTHON, "Preload": "PyQt6.QtWidgets"},
              (PYTHON, "-c", "import PyQt6.QtWidgets")),
    "gdalinfo": ({"Runtime": "native", "Executable": "/usr/bin/gdalinfo"},
                 ("/usr/bin/gdalinfo", "--version")),
    "clang-format": ({"Runtime": "native", "Executable": "/usr/bin/clang-format"},
                     ("/usr/bin/clang-format", "--version")),
    "ffprobe": ({"Runtime": "native", "Executable": "/usr/bin/ffprobe"}, ("/usr/bin/ffprobe", "-version")),
}
RUNS_MAX = 7


def seconds(function, *arguments, **options):
    start = time.perf_counter()
    function(*arguments, check=True, cwd="/", **options)
    return time.perf_counter() - start


def measure_load(runs):
    """The first zygote of a definition loads again if its preload reads a variable that the caller has. A
    further one, here for another time zone, is started with those at once."""
    print("\nload: until a zygote can fork, in ms and as a multiple of a direct run", flush=True)
    print(f"  {'':<20} {'direct':>8} {'first zygote':>16} {'a further one':>16}")

    for name, (keys, command) in LOADS.items():
        for uid in (0, USER):
            samples = []
            with standalone() as daemon:
                for number in range(min(runs, RUNS_MAX)):
                    definition = daemon.define(f"load{number}", Spares=0, **keys)
                    load = ("--mode=fork", "--dry-run", f"--zygote=load{number}", *command)
                    samples.append((seconds(run, *command, uid=uid), seconds(daemon.run, *load, uid=uid),
                                    seconds(daemon.run, *load, uid=uid, env={"TZ": "UTC"})))
                    definition.unlink()
            direct, *others = map(statistics.median, zip(*samples))
            print(f"  {name + (', root' if uid == 0 else ', a user'):<20} {direct * 1e3:>8.0f}",
                  *(f"{other * 1e3:>10.0f} {other / direct:>5.2f}" for other in others), flush=True)
