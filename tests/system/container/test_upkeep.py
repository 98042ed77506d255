"""Upgrading, disabling and stopping the service, and what polkit is told."""

import os
import pathlib
import shutil
import subprocess

import pytest

from harness import BusError, attempts, flood, read_line, run, wait_for_exit
from harness.service import MEMBER, NEIGHBOUR, OUTSIDER

PYTHON = "/usr/bin/python3"
KEEPER = "/usr/libexec/zygote/zygote-keeper"
RULES = pathlib.Path("/etc/polkit-1/rules.d/10-test.rules")


def test_keeper_becomes_the_new_file_and_keeps_its_children(service):
    client = service.popen("sh", "-c", "echo up; read x; exit 7", stdin=subprocess.PIPE, uid=MEMBER)
    read_line(client.stdout)
    keeper = service.show("MainPID", "zygote-apps.service")
    os.rename(shutil.copy(KEEPER, KEEPER + ".new"), KEEPER)
    assert os.readlink(f"/proc/{keeper}/exe").endswith("(deleted)")

    service.systemctl("restart", "zygote.service")
    assert (service.show("MainPID", "zygote-apps.service"), os.readlink(f"/proc/{keeper}/exe")) == (keeper,
                                                                                                    KEEPER)
    assert "zygote-apps.service/user-0/p-" in service.run("cat", "/proc/self/cgroup").stdout
    client.communicate("\n")
    assert client.returncode == 7


def test_bus_call_does_not_start_a_disabled_service(service):
    assert service.bus.get("Version", uid=OUTSIDER)
    service.systemctl("disable", "--now", "zygote.socket")
    with pytest.raises(BusError):
        service.bus.get("Version", uid=OUTSIDER)
    assert service.show("ActiveState") == service.show("ActiveState", "zygote.socket") == "inactive"


def test_frozen_app_is_thawed_to_save_at_shutdown(apps, service):
    apps.configure(ranks={"FreezeSec": "1ms"})
    code = ("import signal; signal.pthread_sigmask(0, [15]); print('waiting', flush=True); "
            "signal.sigwait([15]); open('saved', 'w')")
    apps.install_plain("a", f'{PYTHON} -c "{code}"')
    for other in "bc":
        apps.install_plain(other, "/bin/sleep 1000")
    apps.start("a")
    apps.output.wait("waiting", SYSLOG_IDENTIFIER="a")
    apps.start("b")
    apps.start("c")
    apps.wait_process("a", frozen=True)

    service.systemctl("stop", "zygote.socket", "zygote.service", "zygote-apps.service")
    assert pathlib.Path("/var/lib/zygote/apps/a/saved").exists()


def test_deadlines_hold_while_zygoted_is_stopped(service):
    limited = int(service.run("--detach", "-pRuntimeMaxSec=4", "sleep", "1000", check=True).stdout)
    left = int(service.run("sh", "-c", "sleep 1000 >/dev/null 2>&1 & echo $!", check=True).stdout)
    # The keeper comes to this connection once zygoted is gone. It must refuse it, and forget nothing.
    service.run(PYTHON, "-c", "import socket; socket.socket(socket.AF_UNIX).connect('/run/zygote/keeper')",
                check=True)
    service.systemctl("stop", "zygote.service")
    wait_for_exit(limited)
    wait_for_exit(left)
    assert service.show("ActiveState") == "inactive"
    assert any("RuntimeMaxSec" in exit["Description"] for exit in service.bus.call("GetExitHistory", ""))


def test_daemon_that_was_left_running_is_still_listed_after_a_restart(service):
    pid = int(service.run("-pKillMode=process", "sh", "-c", "sleep 1000 >/dev/null 2>&1 & echo $!").stdout)
    service.systemctl("restart", "zygote.service")
    assert [(each["Pid"], each["State"])
            for each in service.bus.call("ListProcesses")] == [(pid, "left-running")]
    run("zygotectl", "stop", pid, check=True)
    wait_for_exit(pid)


@pytest.fixture
def rule(allow):
    """Returns polkit the body of one rule."""
    def write(body):
        RULES.write_text(f"polkit.addRule(function(action, subject) {{ {body} }});")
        run("systemctl", "stop", "polkit.service", check=True)
    return write


def test_polkit_rule_sees_the_command_and_the_user(service, rule):
    rule('''if (action.lookup("user") == "neighbour" && action.lookup("uid") == "1001" &&
                action.lookup("command_line") == "/usr/bin/id -u") return polkit.Result.YES;''')
    assert service.run("-pUser=neighbour", "id", "-u", uid=MEMBER).stdout == f"{NEIGHBOUR}\n"
    assert "permission denied" in service.run("-pUser=neighbour", "id", "-g", uid=MEMBER).stderr
    assert "permission denied" in service.run("-pUser=root", "id", "-u", uid=MEMBER).stderr


def test_password_for_another_user_is_not_remembered():
    for action in ("launch-as-other-user", "loosen-sandbox", "manage-app-data"):
        assert "auth_admin_keep" not in run("pkaction", "-va", f"org.zygote.{action}", check=True).stdout


def test_managing_processes_does_not_grant_the_apps_data(service, allow):
    service.write("a.app", "[App]\nExec=/bin/sleep 1000\n")
    allow("manage-processes", "member")
    assert run("zygotectl", "stop", "a", uid=MEMBER).returncode == 0
    assert "manage-app-data" in run("zygotectl", "backup", "a", "-", uid=MEMBER, text=False).stderr.decode()
    allow("manage-app-data", "member")
    assert run("zygotectl", "backup", "a", "-", uid=MEMBER, text=False).returncode == 0


def stop_polkit():
    run("systemctl", "start", "polkit.service", check=True)
    run("systemctl", "kill", "--signal=STOP", "polkit.service", check=True)


def continue_polkit():
    run("systemctl", "kill", "--signal=CONT", "polkit.service", check=True)


def test_one_users_questions_leave_room_for_anothers(service, allow):
    allow("launch-as-other-user", "member")
    service.bus.get("Version")
    stop_polkit()
    flooder = service.popen("-c", pathlib.Path(flood.__file__).read_text(), "/run/dbus/system_bus_socket",
                            "GetExitHistory", 1, 200, program=PYTHON, uid=OUTSIDER, stdin=subprocess.PIPE)
    read_line(flooder.stdout)
    for _ in range(200 // 16 + 1):
        service.bus.get("Version")
    client = service.popen("-pUser=neighbour", "id", "-u", uid=MEMBER)
    await_question(client)
    continue_polkit()
    assert client.communicate() == (f"{NEIGHBOUR}\n", "")
    # Else the flood's questions would start polkit again while it is being stopped.
    service.systemctl("stop", "zygote.service")


def await_question(client):
    """The client waits, and zygoted has since handled a later launch."""
    for _ in attempts("the request"):
        if client.poll() is not None or "poll" in pathlib.Path(f"/proc/{client.pid}/wchan").read_text():
            return run("zygote-run", "true", check=True)


def test_sandbox_that_is_tightened_while_polkit_waits_is_not_missed(service, allow):
    allow("launch-as-other-user", "member")
    service.bus.get("Version")
    stop_polkit()
    client = service.popen("-pUser=neighbour", "id", uid=MEMBER)
    await_question(client)
    service.define("id", Runtime="native", Executable="/usr/bin/id", sandbox={"PrivateNetwork": "yes"})
    continue_polkit()
    output, errors = client.communicate()
    assert output == "" and "[Sandbox] changed" in errors
