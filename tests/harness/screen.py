"""The kiosk's screen and keyboard, in a guest that has booted systemd."""

import contextlib
import json

from .process import attempts, popen, run

UNITS = ("zygote-kiosk.service", "zygote-kiosk-sway.service")
CONTROL_SOCKET = "/run/zygote-kiosk/control/sway"
ENVIRONMENT = {"WAYLAND_DISPLAY": "/run/zygote-kiosk/wayland-1", "SWAYSOCK": CONTROL_SOCKET,
               "XDG_RUNTIME_DIR": "/run"}


def terminal(colour):
    """The command of a terminal that can be told by its colour."""
    return f"/usr/bin/foot --log-level=error --override=colors.background={colour}"


def sway(*words):
    return json.loads(run("swaymsg", "--raw", *words, env=ENVIRONMENT, check=True).stdout)


def picture(area="0,0 1280x720"):
    """The pixels of a screenshot."""
    return run("grim", "-t", "ppm", "-g", area, "-", env=ENVIRONMENT, text=False, check=True).stdout


def colour(place="1200,600"):
    return picture(f"{place} 1x1")[-3:].hex()


def windows(node=None):
    node = node or sway("--type=get_tree")
    found = [node] if "pid" in node else []
    return found + [window for child in node["nodes"] + node["floating_nodes"] for window in windows(child)]


def wait_for_colour(wanted):
    for _ in attempts(f"the screen to turn {wanted}"):
        if colour() == wanted:
            return


def wait_for_window(app_id):
    """Waits until this window has the focus, and is the only one that can be seen."""
    for _ in attempts(f"the window of {app_id}"):
        seen = [window for window in windows() if window["visible"]]
        if [(window["app_id"], window["focused"]) for window in seen] == [(app_id, True)]:
            return seen[0]


class Keyboard(contextlib.ExitStack):
    """Each wtype is a keyboard with a layout of its own. It stays plugged in, since GTK looks a key up in the
    current layout, and since a client misses the keys that come before it has noticed any keyboard."""

    def __enter__(self):
        self._plug_in("-k", "Shift_L")
        for _ in attempts("the keyboard"):
            if sway("--type=get_inputs"):
                return self

    def _plug_in(self, *words):
        process = self.enter_context(popen("wtype", *words, "-s", "1000000", "-k", "Shift_L",
                                           env=ENVIRONMENT))
        self.callback(process.kill)

    def press(self, keys):
        """press("logo+h")"""
        *modifiers, key = keys.split("+")
        self._plug_in(*(word for each in modifiers for word in ("-M", each)), "-k", key,
                      *(word for each in modifiers for word in ("-m", each)))

    def type(self, text):
        self._plug_in(text)


@contextlib.contextmanager
def kiosk():
    run("systemctl", "start", UNITS[0], check=True)
    try:
        with Keyboard() as keyboard:
            yield keyboard
    finally:
        run("systemctl", "stop", *UNITS, check=True)
