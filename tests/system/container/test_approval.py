"""What polkit approves is what runs."""

import os
import pathlib
import shutil
import socket
import struct

import pytest

from harness import run
from harness.service import MEMBER, OUTSIDER
from harness.wire import encode

PYTHON = "/usr/bin/python3"
RULES = pathlib.Path("/etc/polkit-1/rules.d/10-approval.rules")
OTHER = "-pUser=outsider"


@pytest.fixture
def approve(service):
    """approve(action, **details) lets the member do that, if polkit is told these details."""
    def write(action, **details):
        tests = "".join(f' && action.lookup("{key}") == "{value}"' for key, value in details.items())
        with RULES.open("a") as rules:
            rules.write(f"""polkit.addRule(function(action, subject) {{
                if (action.id == "org.zygote.{action}" && subject.user == "member"{tests})
                    return polkit.Result.YES;
            }});""")
        run("systemctl", "stop", "polkit.service", check=True)

    yield write
    RULES.unlink()
    run("systemctl", "stop", "polkit.service", check=True)


def launch(service, *argv, **options):
    return service.run(*argv, uid=MEMBER, **options)


def assert_refused(result, words):
    assert (result.returncode, result.stdout) == (125, "") and words in result.stderr, result.stderr


def send(service, door, data):
    """Returns what the program prints."""
    code = f"""if True:
        import socket
        peer = socket.socket(socket.AF_UNIX); peer.connect("/run/zygote/{door}")
        socket.send_fds(peer, [{data!r}], [0, 1, 2]); peer.recv(999)"""
    return service.run("-c", code, program=PYTHON, uid=MEMBER, check=True).stdout


def field(tag, value):
    return struct.pack("=II", tag, len(value)) + value


def test_program_with_other_ids_gets_nothing_of_the_callers_but_what_is_shown(service, approve, folder):
    approve("launch-as-other-user")
    mine = {"LD_PRELOAD": "mine.so", "PATH": f"{folder}:/usr/bin", "HOME": folder, "TERM": "vt100",
            "LC_TIME": "../mine", "LANG": "C"}
    expected = {"PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", "HOME=/home/outsider",
                "USER=outsider", "LOGNAME=outsider", "SHELL=/bin/sh", "TERM=vt100", "LANG=C"}
    assert set(launch(service, OTHER, "env", env=mine).stdout.split()) == expected
    assert "HOME=/home/outsider" in send(service, "wire", encode(
        "--runtime-args", f"--setuid={OUTSIDER}", f"--app-data-dir={folder}", "/usr/bin/env")).split()
    assert "LD_PRELOAD=mine.so" in service.run(OTHER, "env", env=mine).stdout

    pid = service.bus.call("Spawn", ["sleep", "1000"], {"User": "outsider", "Name": "/mine/python",
                                                        "Environment": ["LD_PRELOAD=mine.so"]},
                           uid=MEMBER, groups=service.groups_of(MEMBER))["Pid"]
    assert "mine.so" not in pathlib.Path(f"/proc/{pid}/environ").read_text()
    assert pathlib.Path(f"/proc/{pid}/cmdline").read_text() == "/usr/bin/sleep\x001000\0"

    with socket.socket() as extra:
        shown = launch(service, OTHER, "sh", "-c", "umask; ls /proc/$$/fd", umask=0,
                       pass_fds=[extra.fileno()])
    assert shown.stdout.split() == ["0022", "0", "1", "2"]

    (folder / "python3").symlink_to("/bin/false")
    (folder / "script").write_text("#!/usr/bin/env python3\nprint('genuine')")
    (folder / "script").chmod(0o755)
    assert launch(service, OTHER, "script", env=mine).stdout == "genuine\n"


def test_peer_that_starts_an_app_does_not_choose_its_home(service, apps, approve, folder):
    approve("launch-as-other-user")
    apps.install_plain("a", "/usr/bin/printenv HOME ZYGOTE_APP")
    request = encode("--runtime-args", "--package-name=a", f"--app-data-dir={folder}",
                     "android.app.ActivityThread")
    assert send(service, "wire", request).split() == ["/var/lib/zygote/apps/a", "a"]


def test_polkit_is_told_what_a_peer_changes_about_an_app(service, apps, approve):
    def start(*words):
        return send(service, "wire", encode("--runtime-args", "--package-name=a", *words,
                                            "android.app.ActivityThread"))

    apps.install_plain("a", "/usr/bin/echo genuine", Debuggable="yes")
    wrapped = ("--invoke-with", "/usr/bin/env -i")
    approve("launch-as-other-user", app="a", command_line="a", properties="of its manifest")
    approve("launch-as-other-user", program="/usr/bin/echo")
    assert start(f"--setuid={MEMBER}") == start(*wrapped) == ""
    assert start() == "genuine\n"

    approve("launch-as-other-user", app="a", command_line="/usr/bin/env -i a")
    apps.call("ForceStop", "a")
    assert start(*wrapped) == ""
    approve("launch-as-other-user", command_line="/usr/bin/env -i /usr/bin/echo genuine")
    approve("loosen-sandbox")
    assert start(*wrapped) == "genuine\n"


def test_program_with_capabilities_does_not_get_the_callers_environment(service, approve):
    service.define("env", Runtime="native", Executable="/usr/bin/env", sandbox={"Capabilities": "CAP_KILL"})
    approve("loosen-sandbox", program="/usr/bin/env")
    assert "mine.so" not in launch(service, "env", env={"LD_PRELOAD": "mine.so"}, check=True).stdout


def test_polkit_is_told_the_file_the_directory_and_the_groups(service, approve):
    approve("launch-as-other-user", command_line="/usr/bin/pwd", directory="/usr/bin", groups="outsider adm")
    command = (OTHER, "-pSupplementaryGroups=adm")
    assert launch(service, *command, "./pwd", cwd="/usr/bin").stdout == "/usr/bin\n"
    assert_refused(launch(service, *command, "pwd", cwd="/etc"), "another user")
    assert_refused(launch(service, *command, "-pGroup=root", "./pwd", cwd="/usr/bin"), "another user")
    assert_refused(launch(service, *command, "/usr/bin/../bin/pwd", cwd="/usr/bin"), '".."')


def test_changing_the_files_of_another_users_program_loosens_its_sandbox(service, approve, folder):
    approve("launch-as-other-user", program="/usr/bin/id")
    mine = shutil.copy("/bin/echo", folder)
    service.define("other", Runtime="native", Executable="/bin/true")
    for option in (f"-pBindPaths={mine}:/usr/bin/id", "-pInaccessiblePaths=/etc/group", "-pPrivateTmp=yes",
                   "-pReadOnlyPaths=/var", "-pProtectHome=tmpfs", "-pStorage=none", "--zygote=other"):
        assert_refused(launch(service, OTHER, option, "/usr/bin/id"), "org.zygote.loosen-sandbox")
        assert service.run(OTHER, option, "/usr/bin/id").returncode == 0
    assert launch(service, OTHER, "-pPrivateNetwork=yes", "/usr/bin/id", "-u").stdout == f"{OUTSIDER}\n"

    approve("loosen-sandbox", properties="User=outsider Zygote=other")
    assert launch(service, OTHER, "--zygote=other", "/usr/bin/id", "-u").stdout == f"{OUTSIDER}\n"


def test_false_target_does_not_get_another_users_program_out_of_its_sandbox(service, approve):
    approve("launch-as-other-user", program="/usr/bin/readlink")
    service.define("a", Runtime="native", Executable="/usr/bin/readlink", sandbox={"PrivateNetwork": "yes"})
    body = (field(0, b"readlink\0/proc/self/ns/net\0") +
            field(2, field(0, b"/usr/bin/readlink\0") + field(1, b"an obstacle\0")) +
            field(5, b"User=outsider\0") + field(6, b"\1") + field(7, struct.pack("3i", 0, 1, 2)))
    network = send(service, "run", struct.pack("=HHI", 1, 1, len(body)) + body).strip()
    assert network.startswith("net:") and network != os.readlink("/proc/self/ns/net")
