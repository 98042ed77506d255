"""A definition that cannot be read may have been meant to confine the launch."""

import os

import pytest

from harness.process import USER

ECHO = "[Zygote]\nRuntime=native\nExecutable=/bin/echo\n"
TRUE = ECHO.replace("echo", "true")
SANDBOX = "[Sandbox]\nPrivateNetwork=yes\n"
MIB = 2 ** 20


def with_drop_in(daemon):
    daemon.write("a.zygote", TRUE)
    return daemon.write("a.zygote.d/b.conf", ECHO + SANDBOX)


MISHAPS = {
    "unreadable": lambda daemon: daemon.write("a.zygote", ECHO + SANDBOX).chmod(0),
    "too large": lambda daemon: daemon.write("a.zygote", ECHO + SANDBOX + "#" * MIB),
    "too many errors": lambda daemon: daemon.write("a.zygote", "what?\n" * 100 + ECHO + SANDBOX),
    "unreadable drop-in": lambda daemon: with_drop_in(daemon).chmod(0),
    "unlisted drop-ins": lambda daemon: with_drop_in(daemon).parent.chmod(0),
    "unlisted folder": lambda daemon: daemon.write("a.zygote", ECHO + SANDBOX).parent.chmod(0o100),
    "bad key beside it": lambda daemon: daemon.write("a.zygote", ECHO + "Spares=many\n" + SANDBOX),
    "bad executable": lambda daemon: daemon.write("a.zygote", ECHO.replace("/bin/", "") + SANDBOX),
    "bad programs": lambda daemon: daemon.write("a.zygote", ECHO + "Programs=/a b.py\n" + SANDBOX),
}


@pytest.mark.parametrize("mishap", MISHAPS)
def test_launch_is_refused_rather_than_run_without_the_sandbox(make_daemon, mishap):
    daemon = make_daemon(uid=USER, bus=False)
    MISHAPS[mishap](daemon)
    result = daemon.start().run("--fallback", "/bin/echo", "ran", groups=[])
    assert (result.returncode, result.stdout) == (125, "")
    assert str(daemon.config) in result.stderr and "refused until it is fixed" in result.stderr


@pytest.mark.parametrize("make", [os.mkfifo, os.mkdir, lambda path: path.symlink_to("gone")])
def test_name_that_has_no_text_behind_it_stops_no_launch(daemon, make):
    make(daemon.config / "a.zygote")
    assert daemon.run("/bin/echo", "ran").stdout == "ran\n"
    assert "a.zygote" in daemon.bus.get("Problems")[0]


def test_app_has_a_sandbox_of_its_own_and_starts_all_the_same(apps, daemon):
    daemon.write("a.zygote", "#" * (MIB + 1))
    assert daemon.run("/bin/true").returncode == 125
    apps.install_plain("a", "/bin/sleep 1000")
    daemon.run("start", "a", program="zygotectl", check=True)

    (daemon.config / "a.zygote").unlink()
    assert daemon.run("/bin/true").returncode == 0
