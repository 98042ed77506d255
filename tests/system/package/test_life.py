"""The packages' life on a system that never had zygote. tests/package boots it."""

import glob
import os
import pathlib

from harness import run, wait_for_exit
from harness.service import MEMBER, UNITS, Service, add_users

# The kiosk has tests/system/boot.
DEBS = [deb for deb in glob.glob("/opt/zygote/debs/*.deb") if "kiosk" not in deb]
NAMES = [os.path.basename(deb).partition("_")[0] for deb in DEBS]


def test_install_upgrade_and_purge(journal):
    service = Service()
    run("dpkg", "--install", *DEBS, check=True)
    add_users()
    assert service.show("UnitFileState", "zygote.socket") == "enabled"
    assert service.show("ActiveState") == "inactive"
    assert {"README.md", "guide.md",
            "kiosk.png"} <= {path.name for path in pathlib.Path("/usr/share/doc/zygote").rglob("*")}
    assert service.run("echo", "hello", uid=MEMBER).stdout == "hello\n"

    pid = int(service.run("--detach", "sleep", "infinity", check=True).stdout)
    cgroup = "/sys/fs/cgroup" + open(f"/proc/{pid}/cgroup").read().partition("0::")[2].strip()
    old_daemon, keeper = service.show("MainPID"), service.show("MainPID", "zygote-apps.service")
    run("dpkg", "--install", *DEBS, check=True)
    assert service.show("MainPID") not in (old_daemon, "0")
    assert service.show("MainPID", "zygote-apps.service") == keeper
    assert service.run("echo", "again", uid=MEMBER).stdout == "again\n"
    assert open(f"{cgroup}/cgroup.procs").read().split() == [str(pid)]
    assert pid in [process["Pid"] for process in service.bus.call("ListProcesses")]

    assert "(deleted)" not in open(f"/proc/{keeper}/maps").read().replace("/dev/zero (deleted)", "")

    run("dpkg", "--purge", *NAMES, check=True)
    wait_for_exit(pid)
    assert {service.show("LoadState", unit) for unit in UNITS} == {"not-found"}
    assert {service.show("ActiveState", unit) for unit in UNITS} == {"inactive"}
    assert run("pgrep", "-a", "zygote").stdout == ""
    assert run("find", "/etc", "/run", "/sys/fs/cgroup", "/usr", "/var/lib", "-name", "*zygote*").stdout == ""


def test_disabled_service_stays_off_through_an_upgrade(journal):
    service = Service()
    run("dpkg", "--install", *DEBS, check=True)
    assert service.bus.get("Version")
    service.systemctl("disable", "--now", "zygote.socket")
    run("dpkg", "--install", *DEBS, check=True)
    assert run("zygotectl", "status").returncode != 0
    assert service.show("ActiveState") == "inactive"
    run("dpkg", "--purge", *NAMES, check=True)


def test_purge_keeps_the_apps_data_and_shims_go_on_working(journal):
    service = Service()
    run("dpkg", "--install", *DEBS, check=True)
    service.write("a.app", "[App]\nExec=/bin/sleep 1000\n")
    service.bus.call("StartActivity", "a", {})
    data = pathlib.Path("/var/lib/zygote/apps/a/file")
    data.write_text("mine")
    uid = int(run("id", "-u", "app-a", check=True).stdout)
    run("zygotectl", "shim", "--dir=/opt/shims", "uname", check=True)

    assert "kept in /var/lib/zygote" in run("dpkg", "--purge", *NAMES, check=True).stdout
    assert data.read_text() == "mine" and list(pathlib.Path("/run/userdb").iterdir()) == []
    assert run("/opt/shims/uname", check=True).stdout == "Linux\n"

    run("dpkg", "--install", *DEBS, check=True)
    service.write("0.app", "[App]\nExec=/bin/sleep 1000\n")
    pid = service.bus.call("StartActivity", "a", {})["Pid"]
    assert os.stat(f"/proc/{pid}").st_uid == uid
