"""What an app is given: its runtime folder, the display, devices and a bus, and the defaults of app.d."""

import grp
import os
import signal
import socket
import subprocess

import pytest

from harness import USER, Typed, popen, read_line
from harness.apps import PYTHON, error_of, ini

SERVICE = {"Activity Main": {}, "Service Service": {}, "Service ServiceApart": {"Isolated": "yes"}}


def listen(path):
    compositor = socket.socket(socket.AF_UNIX)
    compositor.bind(str(path))
    compositor.listen()
    return compositor


@pytest.mark.parametrize("uid", [None, USER])
def test_the_runtime_folder_is_private_and_ends_with_the_process(make_daemon, make_apps, uid):
    apps = make_apps(make_daemon(uid=uid).start())
    for name in "ab":
        apps.install(name, SERVICE, sandbox={"ProtectSystem": "strict"})
    path, mode, is_own = apps.evaluate("a/Service", """[
        p := os.environ['XDG_RUNTIME_DIR'], os.stat(p).st_mode, os.stat(p).st_uid == os.getuid(),
        os.mkdir(p + '/x')][:3]""")
    assert (mode, is_own) == (0o40700, True)
    listing = "os.listdir(os.environ['XDG_RUNTIME_DIR'])"
    assert (apps.evaluate("a/Service", listing), apps.evaluate("b/Service", listing),
            os.listdir(path)) == (["x"], [], [])
    apps.call("ForceStop", "a")
    assert apps.evaluate("a/Service", listing) == []


def test_a_manifests_own_variables_and_directory_win(apps, folder):
    apps.install("a", SERVICE, WorkingDirectory=folder, Display="yes")
    apps.instance.write("a.app.d/own.conf", "[App]\nEnvironment=XDG_RUNTIME_DIR=/mine WAYLAND_DISPLAY=mine\n")
    apps.configure(DisplaySocket=folder / "display")
    with listen(folder / "display"):
        assert apps.evaluate("a/Service",
                             "[os.getcwd(), *map(os.getenv, ('XDG_RUNTIME_DIR', 'WAYLAND_DISPLAY'))]") == [
            str(folder), "/mine", "mine"]


def test_sound_gives_its_group_but_not_to_an_isolated_process(apps):
    audio = grp.getgrnam("audio").gr_gid
    apps.install("a", SERVICE, Sound="yes")
    apps.install("b", SERVICE, GPU="yes")
    assert audio in apps.evaluate("a/Service", "os.getgroups()")
    assert apps.evaluate("a/ServiceApart", "os.getgroups()") == []
    assert set(apps.evaluate("b/Service", "os.getgroups()")) == {
        group.gr_gid for group in grp.getgrall() if group.gr_name == "render"}


@pytest.mark.parametrize("mode", ["exec", "fork"])
def test_a_session_bus_is_the_apps_own_and_shares_its_sandbox(apps, mode):
    apps.instance.define("python", Runtime="python", Executable="/usr/bin/python3", Preload="json")
    apps.install("a", SERVICE, SessionBus="yes", Mode=mode, sandbox={"User": USER, "PrivateNetwork": "yes"})
    ask = ("busctl --user call org.freedesktop.DBus / org.freedesktop.DBus GetConnectionUnixProcessID "
           "s org.freedesktop.DBus")
    pid, bus = apps.evaluate("a/Service", f"[os.getpid(), int(os.popen('{ask}').read()[2:])]")

    assert open(f"/proc/{bus}/cgroup").read() == open(f"/proc/{pid}/cgroup").read()
    assert os.readlink(f"/proc/{bus}/ns/net") == os.readlink(f"/proc/{pid}/ns/net")
    assert "Seccomp:\t2" in open(f"/proc/{bus}/status").read()
    assert apps.call("GetAppProcessByPID", bus)["Pid"] == pid
    apps.call("ForceStop", "a")
    assert error_of(apps.call, "GetAppProcessByPID", bus)[0] == "NoSuchProcess"


def test_a_session_bus_that_cannot_start_fails_the_launch(apps):
    apps.install_plain("a", "/bin/sleep 1000", {"InaccessiblePaths": "/usr/bin/dbus-daemon"},
                       SessionBus="yes")
    name, message = error_of(apps.start, "a")
    assert name == "StartFailed" and "cannot run /usr/bin/dbus-daemon" in message


def test_home_waits_for_the_display_and_a_caller_is_told(apps, folder):
    apps.configure(DisplaySocket=folder / "later/display", AttachTimeoutSec="100ms")
    apps.install_plain("keeps", "/bin/sleep 1000", Display="yes", Persistent="yes")
    apps.install_plain("a", "/bin/sleep 1000", Display="yes")
    apps.instance.write("home.app", ini({"App": {"Exec": "/bin/sleep 1000", "Display": "yes"},
                                         "Activity Main": {"Actions": "org.zygote.HOME"}}))
    name, message = error_of(apps.start, "a")
    assert name == "NoDisplay" and f"{folder}/later/display: No such file" in message
    assert {process["State"] for process in apps.processes().values()} == {"held"}

    (folder / "later").mkdir()
    for _ in range(3):
        with listen(folder / "later/display"):
            apps.wait_state("home/Main", "resumed")
            apps.wait_process("keeps")
        os.unlink(folder / "later/display")
        assert apps.wait_exit("home") == "dependency-died"


def test_an_app_that_notices_the_compositors_end_first_has_not_crashed(apps, folder):
    """A child keeps the socket open, as the kernel does for a moment while the compositor exits."""
    code = (f"import os, socket; s = socket.socket(1); s.bind('{folder}/display'); s.listen(); "
            "os.fork() and print(flush=True); os.read(0, 1)")
    with popen(PYTHON, "-c", code, stdin=subprocess.PIPE) as compositor:
        read_line(compositor.stdout)
        apps.configure(DisplaySocket=folder / "display")
        apps.install_plain("a", "/bin/sleep 1000", Display="yes")
        pid = apps.start("a")["Pid"]
        compositor.kill()
        os.waitid(os.P_PID, compositor.pid, os.WEXITED | os.WNOWAIT)
        os.kill(pid, signal.SIGABRT)
        assert apps.wait_exit("a") == "dependency-died"


def test_zygoted_follows_no_symlink_to_the_display(apps, folder):
    (folder / "display").symlink_to(folder / "other")
    with listen(folder / "other"):
        apps.configure(DisplaySocket=folder / "display", AttachTimeoutSec="10ms")
        apps.install_plain("a", "/bin/sleep 1000", Display="yes")
        assert "symlink" in error_of(apps.start, "a")[1]


def test_app_d_holds_defaults_which_a_manifest_overrides(apps):
    apps.instance.write("app.d/all.conf", "[App]\nEnvironment=A=default\n[Sandbox]\nNice=3\n")
    apps.install("a", SERVICE)
    apps.install("b", SERVICE, sandbox={"Nice": 5})
    assert [apps.evaluate(f"{name}/Service", "[os.nice(0), os.environ['A']]") for name in "ab"] == [
        [3, "default"], [5, "default"]]

    apps.instance.write("app.d/all.conf", "[Sandbox]\nNice=x\n")
    problem, = apps.instance.bus.get("Problems")
    assert "app.d/all.conf:2" in problem and apps.evaluate("a/Service", "os.nice(0)") == 3
    apps.instance.write("app.d/all.conf", "[Sandbox]\nNice=4\n")
    assert apps.evaluate("a/Service", "os.nice(0)") == 4
    (apps.instance.config / "app.d/all.conf").chmod(0o666)
    assert "other than root" in apps.instance.bus.get("Problems")[0]


def test_a_visible_activity_is_not_cached_and_a_task_can_be_brought_to_the_front(apps):
    replies = {}
    for name in "abc":
        apps.install_plain(name, "/bin/sleep 1000")
        replies[name] = apps.start(name)
    apps.call("SetVisibleActivities", Typed("at", [replies["a"]["Activity"], 999999]))
    assert apps.processes()["a"]["Rank"] == "visible"
    apps.call("SetVisibleActivities", Typed("at", []))
    assert apps.processes()["a"]["Rank"] == "cached"

    assert apps.call("MoveTaskToFront", Typed("t", replies["a"]["Task"]))["Resumed"]
    assert apps.stacks() == [["a/Main"], ["c/Main"], ["b/Main"]]
    assert error_of(apps.call, "MoveTaskToFront", Typed("t", 999999))[0] == "NoSuchTask"
