"""Apps under systemd, the system bus, polkit and NSS."""

import os
import pathlib
import pwd

from harness import run, walkthrough
from harness.apps import error_of, kill
from harness.service import MEMBER, NEIGHBOUR

SERVICE = {"Activity Main": {}, "Service Service": {}}


def test_busctl_alone_takes_an_activity_through_a_kill_and_back(apps):
    for name in "ab":
        apps.install(name)
    first = apps.start("a/Main", state="page 7")
    apps.start("b/Main")
    assert apps.wait("a", "Main", "pause")["time"] < apps.wait("b", "App", "bind")["time"]
    apps.wait_state("a/Main", "stopped")
    kill(first["Pid"])

    back = apps.call("Back")
    assert (back["Component"], back["LaunchState"], back["Resumed"]) == ("a/Main", "cold", True)
    assert apps.wait("a", "Main", "restore_state")["value"] == "page 7"


def test_the_page_on_writing_apps_prints_what_it_says(service):
    assert walkthrough.follow("writing-apps.md") > 5


def test_an_apps_uid_has_a_name(apps):
    apps.install("org.example.a", SERVICE)
    uid, name = apps.evaluate("org.example.a/Service", "[os.getuid(), os.environ['USER']]")
    user = pwd.getpwnam("app-org.example.a")
    assert (user.pw_uid, user.pw_dir, name) == (uid, "/var/lib/zygote/apps/org.example.a", user.pw_name)
    assert run("id", "-gn", uid).stdout == "app-org.example.a\n"


def test_polkit_lets_one_user_start_components_and_no_more(apps, allow):
    apps.install("a")
    allow("start-components", "member")
    assert apps.call("StartActivity", "a/Main", {}, uid=MEMBER)["Resumed"]
    assert error_of(apps.call, "StartActivity", "a/Main", {}, uid=NEIGHBOUR)[0] == "AccessDenied"
    assert error_of(apps.call, "ForceStop", "a", uid=MEMBER)[0] == "AccessDenied"


def test_an_app_is_not_started_while_dpkg_replaces_it(apps, folder):
    def build(version):
        root = folder / version
        (root / "DEBIAN").mkdir(parents=True)
        (root / "DEBIAN/control").write_text(f"Package: app\nVersion: {version}\nArchitecture: all\n"
                                             "Maintainer: root\nDescription: app\n")
        (root / "DEBIAN/postrm").write_text(
            '#!/bin/sh\n[ "$1" != upgrade ] || ! busctl call org.zygote.ActivityManager1 '
            "/org/zygote/ActivityManager1 org.zygote.ActivityManager1 StartActivity 'sa{sv}' packaged 0\n")
        (root / "DEBIAN/postrm").chmod(0o755)
        (root / "usr/lib/zygote").mkdir(parents=True)
        (root / "usr/lib/zygote/packaged.app").write_text("[App]\nExec=/bin/sleep infinity\n")
        run("dpkg-deb", "--build", root, check=True)
        return f"{root}.deb"

    run("dpkg", "--install", build("1"), check=True)
    try:
        apps.start("packaged")
        assert "is being updated" in run("dpkg", "--install", build("2"), check=True).stderr
        assert apps.wait_exit("packaged") == "package-updated"
        assert apps.start("packaged")["LaunchState"] == "cold"
    finally:
        run("dpkg", "--purge", "app", check=True)


def test_a_full_disk_gives_a_clear_error_and_costs_no_uid_and_no_data(apps, service, journal):
    state = pathlib.Path("/var/lib/zygote")
    state.mkdir()
    run("mount", "-t", "tmpfs", "-o", "size=256k,mode=755", "tmpfs", state, check=True)
    try:
        apps.install("a", SERVICE)
        first = apps.evaluate("a/Service", "[open('note', 'w').write('kept'), os.getuid()][1]")
        run("dd", "if=/dev/zero", f"of={state}/filler")

        apps.install("b", SERVICE)
        name, message = error_of(apps.start, "b")
        assert name == "StartFailed" and "No space left on device" in message
        journal.wait("exit history is kept in memory only")
        assert apps.call("GetExitHistory", "b")[0]["Reason"] == "initialization-failure"
        apps.call("ForceStop", "a")
        assert apps.evaluate("a/Service", "[open('note').read(), os.getuid()]") == ["kept", first]

        os.unlink(state / "filler")
        assert apps.evaluate("b/Service", "os.getuid()") == first + 1
    finally:
        run("umount", "--lazy", state, check=True)


def test_a_session_bus_does_not_report_readiness_for_the_app(apps):
    apps.configure(AttachTimeoutSec="1s")
    apps.install_plain("a", "/bin/sleep 1000", Type="notify", SessionBus="yes")
    assert "did not attach" in error_of(apps.start, "a")[1]
