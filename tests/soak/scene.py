"""The programs and definitions that the soak launches. The driver lays them out, and the clients use them."""

import os
import shutil

from harness import OTHER_USER, USER

PYTHON = "/usr/bin/python3"
USERS = (0, USER, OTHER_USER)

# zygoted's default, and what each lasting definition has.
EXEC_SPARES = 2
SPARES = {"pooled": 2, "unpooled": 0, "python": 2}

# Each is a copy of the shell, since the wire socket chooses a definition by the program alone.
SHELLS = ("pooled", "unpooled", "undefined", "changing", "hoarded")
# These have a definition for a part of the soak only.
PASSING = ("changing", "hoarded", "stuck")


def shell(folder, name):
    return f"{folder}/{name}/sh"


def owned_by(folder, uid):
    """A file by which a program can tell cheaply whom it runs as."""
    return f"{folder}/owned-by-{uid}"


def lay_out(daemon, folder):
    for name in SHELLS:
        (folder / name).mkdir()
        shutil.copy("/bin/sh", shell(folder, name))
    for uid in USERS:
        open(owned_by(folder, uid), "x").close()
        os.chown(owned_by(folder, uid), uid, -1)

    for name, spares in SPARES.items():
        program = ({"Runtime": "python", "Executable": PYTHON, "Preload": "json"} if name == "python" else
                   {"Runtime": "native", "Executable": shell(folder, name)})
        daemon.define(name, **program, Spares=spares, IdleTimeoutSec="infinity",
                      sandbox={"TimeoutStopSec": "50ms"})


def remove_passing(daemon):
    for name in PASSING:
        (daemon.config / f"{name}.zygote").unlink(missing_ok=True)
    daemon.bus.call("Reload")
