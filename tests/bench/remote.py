"""A launch whose packages lie on a file system where inotify is blind, so each file is compared."""

from harness import folders, mounts, run

from .cases import PYTHON, Peer
from .timing import PACES, print_table, standalone, time_commands

PACKAGES = "/usr/lib/python3/dist-packages"


def measure_remote(runs):
    for module in ("requests", "pandas"):
        print(f"\nfuse: import {module}, from a bindfs mount that caches no names or attributes", flush=True)
        with folders.temporary_folder() as folder, mounts.private_namespace():
            (folder / "packages").mkdir()
            with mounts.fuse_mirror(PACKAGES, folder / "packages"), standalone() as daemon:
                daemon.define("remote", Runtime="python", Executable=PYTHON, Preload=module)
                direct = (PYTHON, "-c", f"import {module}")
                commands = {"zygote": (daemon.programs / "zygote-run", "--mode=fork", *direct),
                            "direct": direct}
                options = {"env": {**daemon.env, "PYTHONPATH": folder / "packages"}, "cwd": folder}
                run(*commands["zygote"], check=True, timeout=None, **options)
                for title, pace in PACES.items():
                    print_table(title, [Peer("direct")], time_commands(commands, pace, runs, **options))
