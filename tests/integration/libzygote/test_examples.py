"""The apps in docs/examples, and the library runtime that they show."""

import re

import pytest

from harness import run
from harness.apps import error_of, kill
from harness.folders import BUILD, SOURCE


@pytest.fixture
def kiosk(apps, stage):
    examples = stage / "docs/examples"
    for path in (*examples.glob("*.zygote"), *examples.glob("*.app")):
        text = re.sub(r"/\S*/examples/", f"{examples}/", path.read_text())
        text = re.sub(r"PYTHONPATH=\S*", f"PYTHONPATH={stage}/src/libzygote/python", text)
        text = re.sub(r"/\S*/libzygote.so", f"{stage}/src/libzygote/libzygote.so", text)
        apps.instance.write(path.name, text.replace("[App]\n", "[App]\nMode=fork\n" if "home" not in path.name
                                                    else "[App]\n"))
    apps.wait_state("org.example.home/Main", "resumed")
    return apps


def test_home_opens_what_its_permission_lets_it(kiosk):
    kiosk.start("org.example.home", open="org.example.notes/Main")
    kiosk.wait_state("org.example.notes/Main", "resumed")
    kiosk.start("org.example.home", open="org.example.nothing")
    kiosk.output.wait("Cannot open that: there is no app")


def test_the_counter_keeps_count_across_a_kill(kiosk):
    pid = kiosk.start("org.example.counter")["Pid"]
    kiosk.call("Home")
    kiosk.wait_state("org.example.counter/Main", "stopped")
    kill(pid)
    assert kiosk.start("org.example.counter")["LaunchState"] == "cold"
    kiosk.output.wait("Visit 2")


def test_notes_are_added_read_and_reset(kiosk):
    for text in ("milk", "eggs"):
        kiosk.start_service("org.example.notes/Store", text=text)
    with kiosk.connect("BindService", "org.example.notes/Store") as link:
        assert link.makefile().read() == "milk\neggs\n"
    assert kiosk.broadcast("org.example.RESET", Ordered=True)["ResultCode"] == 2


def test_library_apps_share_one_zygote(kiosk, stage):
    kiosk.install("twin", Exec=f"{stage}/docs/examples/counter.so:counter_main", Mode="fork")
    replies = [kiosk.start(name) for name in ("org.example.counter", "twin")]
    assert all(reply["Via"] != "exec" for reply in replies)
    assert [each["Forked"] for each in kiosk.call("ListZygotes") if each["Name"] == "kiosk-c"] == [2]


def test_a_library_app_runs_without_a_zygote_too_and_a_missing_symbol_is_named(apps, stage):
    apps.install("good", Exec=f"{stage}/docs/examples/counter.so:counter_main")
    apps.install("bad", Exec=f"{stage}/docs/examples/counter.so:no_such_main")
    assert apps.start("good")["Via"] == "exec"
    assert error_of(apps.start, "bad")[0] == "StartFailed"
    apps.output.wait("undefined symbol: no_such_main")


def test_an_app_builds_against_the_installed_library_with_pkg_config(apps, folder):
    run("meson", "install", "-C", BUILD, "--no-rebuild", "--quiet", "--destdir", folder, check=True)
    [description] = folder.rglob("libzygote.pc")
    flags = run("pkg-config", "--cflags", "--libs", "libzygote", check=True,
                env={"PKG_CONFIG_LIBDIR": description.parent, "PKG_CONFIG_SYSROOT_DIR": folder}).stdout
    run("cc", "-std=c99", "-Werror", "-shared", "-fPIC", "-o", folder / "app.so",
        SOURCE / "docs/examples/counter.c", *flags.split(), f"-Wl,-rpath,{description.parents[1]}",
        check=True)

    assert "zygote_app_new@LIBZYGOTE_1" in run("nm", "--dynamic", folder / "app.so", check=True).stdout
    apps.install("a", Exec=f"{folder}/app.so:counter_main")
    assert apps.start("a")["Resumed"]
