"""zygote-kiosk with sway, judged by screenshots and by typed input."""

import os
import pathlib
import signal

import pytest

from harness import attempts, run, screen, walkthrough
from harness.apps import PYTHON, error_of, ini
from harness.toolkits import APPS

HOME, RED, GREEN, BLUE = "202020", "aa0000", "00aa00", "0000aa"
DATA = pathlib.Path("/var/lib/zygote/apps")

# Each activity has a window in the colour of its intent's data. Closing one does not end the process.
WINDOWS = """
import gi, zygote
gi.require_version("Gtk", "3.0")
from gi.repository import Gtk

class Main(zygote.Activity):
    def on_create(self, state):
        style = Gtk.CssProvider()
        style.load_from_data(f"* {{ background: #{self.intent.data} }}".encode())
        self.window = Gtk.Window()
        self.window.get_style_context().add_provider(style, 800)
        self.window.show()

    def on_destroy(self):
        self.window.destroy()

zygote.App(Main).attach_glib()
Gtk.main()
"""

# In sway's JSON, each of these characters takes six bytes.
MANY_WINDOWS = """
import gi
gi.require_version("Gtk", "3.0")
from gi.repository import GLib
GLib.set_prgname("\\1" * 4000)
from gi.repository import Gtk
for _ in range(180):
    Gtk.Window(title="a", resizable=False).show()
Gtk.main()
"""


@pytest.fixture
def kiosk(apps):
    """Has home on screen, and the terminals red, green and blue installed."""
    apps.instance.write("app.d/display.conf", "[App]\nDisplay=yes\n")
    apps.instance.write("home.app", ini({"App": {"Exec": screen.terminal(HOME)},
                                         "Activity Main": {"Actions": "org.zygote.HOME"}}))
    for name, colour in (("red", RED), ("green", GREEN), ("blue", BLUE)):
        apps.install_plain(name, screen.terminal(colour))
    with screen.kiosk() as apps.keyboard:
        screen.wait_for_colour(HOME)
        yield apps


def show(apps, name, colour, **intent):
    reply = apps.start(name, **intent)
    screen.wait_for_colour(colour)
    return reply


def takes_keys(kiosk, name):
    mark = DATA / name / "typed"
    kiosk.keyboard.type(" touch typed\n")
    for _ in attempts(f"{name} to take keys"):
        if mark.exists():
            return mark.unlink()


def test_home_back_and_a_second_start_show_the_right_window_which_takes_keys_after_a_freeze(kiosk):
    kiosk.configure(ranks={"FreezeSec": "10ms"})
    for name, colour in (("red", RED), ("green", GREEN), ("blue", BLUE)):
        show(kiosk, name, colour)
    kiosk.wait_process("red", frozen=True)
    assert show(kiosk, "red", RED)["LaunchState"] == "hot"
    takes_keys(kiosk, "red")

    kiosk.wait_process("green", frozen=True)
    for keys, name, colour in (("alt+Tab", "blue", BLUE), ("logo+h", "home", HOME),
                               ("alt+shift+Tab", "green", GREEN),
                               ("logo+BackSpace", "home", HOME)):
        kiosk.keyboard.press(keys)
        screen.wait_for_colour(colour)
        takes_keys(kiosk, name)
    assert kiosk.wait_exit("green") == "user-requested"


def test_an_unmodified_calculator_takes_keys_after_a_freeze(kiosk):
    def shows_another_number_after(key):
        before = screen.picture("600,30 670x50")
        kiosk.keyboard.type(key)
        for _ in attempts("the calculator's display to change"):
            if screen.picture("600,30 670x50") != before:
                return

    kiosk.configure(ranks={"FreezeSec": "10ms"})
    run("zygotectl", "import", "/usr/share/applications/galculator.desktop", check=True)
    kiosk.start("galculator")
    screen.wait_for_window("galculator")
    show(kiosk, "red", RED)
    show(kiosk, "green", GREEN)
    kiosk.wait_process("galculator", frozen=True)

    kiosk.start("galculator")
    screen.wait_for_window("galculator")
    shows_another_number_after("7")
    shows_another_number_after("8")


def test_a_crash_returns_to_the_one_below(kiosk):
    show(kiosk, "red", RED)
    os.kill(show(kiosk, "green", GREEN)["Pid"], signal.SIGSEGV)
    assert kiosk.wait_exit("green") == "crash"
    screen.wait_for_colour(RED)
    takes_keys(kiosk, "red")


def test_a_childs_window_is_shown_and_closing_it_finishes_the_activity(kiosk):
    kiosk.install_plain("parent", f"/bin/sh -c 'setsid {screen.terminal(RED)}; sleep 1000'")
    show(kiosk, "parent", RED)
    kiosk.keyboard.press("alt+F4")
    assert kiosk.wait_exit("parent") == "user-requested"
    screen.wait_for_colour(HOME)


def test_each_activity_of_a_process_has_its_own_window(kiosk, folder):
    (folder / "windows.py").write_text(WINDOWS)
    kiosk.install("gtk", Exec=f"{PYTHON} {folder}/windows.py")
    first = show(kiosk, "gtk", RED, Data=RED)
    second = show(kiosk, "gtk", GREEN, Data=GREEN)
    assert second["Pid"] == first["Pid"]
    show(kiosk, "gtk", BLUE, Data=BLUE)
    run("zygotectl", "back", check=True)
    screen.wait_for_colour(GREEN)

    kiosk.keyboard.press("alt+F4")
    kiosk.signals.wait("ActivityChanged", lambda *change: change[1:3] == ("destroyed", second["Activity"]))
    screen.wait_for_colour(RED)
    assert kiosk.stacks() == [["gtk/Main"], ["home/Main"]]


def test_a_window_from_the_background_takes_neither_the_screen_nor_the_keys(kiosk):
    gate = DATA / "late/gate"
    kiosk.install_plain(
        "late", f"/bin/sh -c 'while [ ! -e gate ]; do sleep 0.05; done; exec {screen.terminal(BLUE)}'")
    pid = kiosk.start("late")["Pid"]
    show(kiosk, "red", RED)
    gate.touch()
    for _ in attempts("the late window"):
        assert screen.colour() == RED
        if pid in [window["pid"] for window in screen.windows()]:
            break
    takes_keys(kiosk, "red")
    show(kiosk, "late", BLUE)


def test_the_keys_work_while_sway_has_too_many_windows_to_list(kiosk, folder):
    (folder / "many.py").write_text(MANY_WINDOWS)
    kiosk.install_plain("many", f"{PYTHON} {folder}/many.py")
    kiosk.start("many")
    kiosk.output.wait("too many windows")
    show(kiosk, "red", RED)
    takes_keys(kiosk, "red")
    kiosk.keyboard.press("logo+h")
    screen.wait_for_colour(HOME)


def test_what_is_on_screen_is_neither_frozen_nor_killed_while_the_shell_is_stopped(kiosk):
    red = show(kiosk, "red", RED)
    for _ in attempts("the shell to report red"):
        if kiosk.call("ListTasks")[0]["Activities"][0]["Visible"]:
            break
    kiosk.instance.systemctl("stop", "zygote-kiosk.service")
    kiosk.configure(ranks={"FreezeSec": "1ms", "CachedProcessesMax": 0})
    for name in ("green", "blue", "home"):
        kiosk.start(name)
    assert kiosk.wait_exit("green") == "low-memory"
    assert (kiosk.processes()["red"]["Pid"], kiosk.processes()["red"]["Rank"]) == (red["Pid"], "visible")
    assert screen.colour() == RED
    takes_keys(kiosk, "red")

    kiosk.instance.systemctl("start", "zygote-kiosk.service")
    screen.wait_for_colour(HOME)
    assert kiosk.wait_exit("red") == "low-memory"


@pytest.mark.parametrize("unit", ["zygote.service", "zygote-kiosk.service"])
def test_either_side_can_be_killed(kiosk, unit):
    pids = [show(kiosk, name, colour)["Pid"] for name, colour in (("red", RED), ("green", GREEN))]
    kiosk.instance.systemctl("kill", "--signal=KILL", unit)
    kiosk.instance.systemctl("restart", unit)
    kiosk.keyboard.press("alt+Tab")
    screen.wait_for_colour(RED)
    takes_keys(kiosk, "red")
    assert [kiosk.processes()[name]["Pid"] for name in ("red", "green")] == pids


def test_the_end_of_the_compositor_is_nobodys_crash_and_the_tasks_come_back(kiosk):
    for name, colour in (("red", RED), ("green", GREEN), ("blue", BLUE)):
        show(kiosk, name, colour)
    kiosk.output.wait("Started zygote-kiosk.service")
    for colour in (GREEN, RED, HOME):
        kiosk.instance.systemctl("kill", "--signal=KILL", "zygote-kiosk-sway.service")
        kiosk.output.wait("wait for a display: the compositor")
        kiosk.output.wait("Started zygote-kiosk.service")
        screen.wait_for_colour(colour)
    assert {each["Reason"] for each in kiosk.call("GetExitHistory", "")} == {"dependency-died"}


def test_only_apps_with_the_key_reach_the_display_and_none_the_control_socket(kiosk):
    def reaches(app, path):
        return kiosk.evaluate(f"{app}/Service", f"attempt(__import__('socket').socket(1).connect, '{path}')")

    kiosk.install("with", {"Service Service": {}})
    kiosk.install("without", {"Service Service": {}}, Display="no")
    assert reaches("with", screen.ENVIRONMENT["WAYLAND_DISPLAY"]) == "accepted"
    assert reaches("with", screen.CONTROL_SOCKET) == "Permission denied"
    assert reaches("without", screen.ENVIRONMENT["WAYLAND_DISPLAY"]) == "Permission denied"
    assert error_of(kiosk.call, "ForceStop", "with",
                    uid=int(run("id", "-u", "zygote-kiosk").stdout))[0] == "AccessDenied"


@pytest.mark.parametrize("toolkit", APPS)
def test_a_toolkit_forks_from_one_zygote_and_draws_what_a_direct_run_does(kiosk, folder, toolkit):
    (folder / "form.py").write_text(APPS[toolkit])
    pids = {}

    def bring_up(name):
        pids.setdefault(name, kiosk.start(name)["Pid"])
        for _ in attempts("its window"):
            shown = [each["pid"] for each in screen.windows() if each["focused"] and each["visible"]]
            if shown == [pids[name]]:
                return

    def settled_picture(name):
        bring_up(name)
        previous = None
        for _ in attempts("a still picture"):
            # Below the entry, whose cursor blinks.
            picture = screen.picture("0,60 1280x660")
            if picture == previous and len(set(picture)) > 50:
                return picture
            previous = picture

    for name, mode in (("executed", "exec"), ("first", "fork"), ("second", "fork")):
        kiosk.install_plain(name, f"{PYTHON} {folder}/form.py", Zygote=toolkit, Mode=mode, SessionBus="yes")
        bring_up(name)
        kiosk.output.wait("focused", _PID=pids[name])
        kiosk.keyboard.type("hello\n")
        kiosk.output.wait("typed hello", _PID=pids[name])
    # A window that gains the focus fades in, and may pause while it does.
    for _ in attempts("the same picture"):
        if len(set(map(settled_picture, list(pids)))) == 1:
            break

    assert [(each["Uid"], each["Forked"]) for each in kiosk.call("ListZygotes")
            if each["Name"] == toolkit] == [(0, 2)]
    assert "zygote:" not in str(kiosk.output)


def test_the_walk_through_prints_what_it_says_and_ends_at_home(service):
    try:
        assert walkthrough.follow("apps.md") > 5
        with screen.Keyboard() as keyboard:
            screen.wait_for_window("launcher.py")
            # The launcher was there before the keyboard, and nothing tells when it has noticed that.
            for _ in attempts("the launcher to take a key"):
                keyboard.press("Return")
                if "galculator" in run("zygotectl", "tasks", check=True).stdout:
                    break
            screen.wait_for_window("galculator")
    finally:
        service.systemctl("stop", *screen.UNITS)
