"""A sway of one's own, whose screen exists only in memory."""

import contextlib
import json
import os
import subprocess

from .folders import temporary_folder
from .process import USER, Lines, gid_of, popen


class Sway:
    """`display` is its socket, which is open to all. `windows` has its window events, as Lines."""

    def __init__(self, folder):
        self.display = folder / "wayland-1"
        self.env = {"XDG_RUNTIME_DIR": folder, "SWAYSOCK": folder / "control"}


@contextlib.contextmanager
def headless_sway():
    with temporary_folder() as folder, contextlib.ExitStack() as stack:
        def start(*command, **options):
            process = stack.enter_context(popen(*command, **options))
            stack.callback(process.kill)
            return process

        sway = Sway(folder)
        os.chown(folder, USER, gid_of(USER))
        (folder / "config").write_text(
            "xwayland disable\nswaybg_command -\ndefault_border none\nexec echo ready\n")
        compositor = start("sway", "--config", folder / "config", uid=USER, umask=0, stderr=subprocess.STDOUT,
                           env={**sway.env, "WLR_BACKENDS": "headless", "WLR_RENDERER": "pixman"})
        Lines(compositor.stdout).wait("^ready$")
        monitor = start("swaymsg", "--raw", "--monitor", "--type=subscribe", '["window", "tick"]',
                        env=sway.env)
        sway.windows = Lines(monitor.stdout, json.loads)
        sway.windows.wait(lambda event: event.get("first"))
        yield sway
