"""Who may do what: each forbidden thing is asked for, and refused."""

import pathlib
import shutil

import pytest

from harness import BUS_NAME, OBJECT_PATH, BusError, read_line, run
from harness.service import MEMBER, NEIGHBOUR, OUTSIDER

PYTHON = "/usr/bin/python3"
# Its answer is the effective uid under which it was imported.
WITNESS = "import os\nuid = os.geteuid()\n"
ASK_WITNESS = (PYTHON, "-c", "import witness; print(witness.uid)")


def assert_refused(result, *words):
    assert (result.returncode, result.stdout) == (125, ""), result.stderr
    assert all(word in result.stderr for word in words), result.stderr


def call(service, uid, method, *arguments, **options):
    return service.bus.call(method, *arguments, uid=uid, groups=service.groups_of(uid), **options)


def assert_denied(service, uid, method, *arguments, **options):
    with pytest.raises(BusError, match="AccessDenied|InteractiveAuthorizationRequired"):
        call(service, uid, method, *arguments, **options)


def test_member_gets_a_zygote_of_their_own_uid(service, folder):
    (folder / "witness.py").write_text(WITNESS)
    service.define("w", Runtime="python", Executable=PYTHON, Preload="witness")
    for uid in (0, MEMBER, NEIGHBOUR):
        assert service.json("--mode=fork", *ASK_WITNESS, uid=uid, env={"PYTHONPATH": folder}) == uid


def test_outsider_is_refused_at_the_socket_and_on_the_bus(service):
    assert_refused(service.run("echo", "ran", uid=OUTSIDER), "group")
    assert_denied(service, OUTSIDER, "Spawn", ["/bin/true"], {})
    assert call(service, MEMBER, "Spawn", ["/bin/true"], {})["Pid"] > 0


def test_member_cannot_reach_the_keeper(service):
    service.run("true", check=True)
    result = run(PYTHON, "-c", "import socket; socket.socket(socket.AF_UNIX).connect('/run/zygote/keeper')",
                 uid=MEMBER, groups=service.groups_of(MEMBER))
    assert "PermissionError" in result.stderr


def test_member_cannot_take_the_bus_name(service):
    result = run("busctl", "call", "org.freedesktop.DBus", "/", "org.freedesktop.DBus", "RequestName", "su",
                 BUS_NAME, "0", uid=MEMBER)
    assert "denied" in result.stderr


def test_identity_comes_from_the_kernel_whatever_the_request_says(service, probe):
    claims = {"USER": "root", "LOGNAME": "root", "HOME": "/root", "SUDO_UID": "0"}
    state = service.json(probe, uid=MEMBER, env=claims)
    assert (state["uids"], state["gids"]) == ([MEMBER] * 4, [MEMBER] * 4)
    assert set(state["groups"]) | {MEMBER} == set(service.groups_of(MEMBER))
    assert_refused(service.run("-p", "User=root", "id", uid=MEMBER), "another user")
    assert_denied(service, MEMBER, "Spawn", ["/bin/true"], {"User": "root"})


@pytest.mark.parametrize("what", ["executable", "search path"])
def test_privileged_zygote_refuses_what_another_user_can_write(service, folder, what):
    theirs = folder / "theirs"
    theirs.mkdir()
    (theirs / "witness.py").write_text(f"open('{theirs}/loaded', 'w')\n")
    python = shutil.copy(PYTHON, theirs) if what == "executable" else PYTHON
    shutil.chown(theirs, MEMBER)
    service.define("w", Runtime="python", Executable=python,
                   Preload="witness" if what == "search path" else "json")
    result = service.run("--mode=fork", python, "-c", "print('ran')",
                         env={"PYTHONPATH": theirs if what == "search path" else None})
    assert_refused(result, str(theirs))
    assert not (theirs / "loaded").exists()


@pytest.mark.parametrize("setting", ["User=neighbour", "Group=root", "SupplementaryGroups=adm", "Nice=-5",
                                     "PrivateNetwork=no"])
def test_member_gets_no_other_identity_and_no_looser_sandbox(service, probe, setting):
    service.define("probe", Runtime="native", Executable=probe, sandbox={"PrivateNetwork": "yes"})
    assert_refused(service.run("-p", setting, probe, uid=MEMBER), "polkit")


def test_root_launches_as_another_user(service, probe):
    assert service.json("-p", "User=neighbour", probe)["uids"] == [NEIGHBOUR] * 4


def test_capabilities_never_come_from_a_request(service):
    assert_refused(service.run("-p", "Capabilities=CAP_NET_RAW", "id"), "Capabilities")
    with pytest.raises(BusError, match="Capabilities"):
        service.bus.call("Spawn", ["/bin/true"], {"Capabilities": "CAP_NET_RAW"})


SPAWN = ("busctl", "call", BUS_NAME, OBJECT_PATH, BUS_NAME, "Spawn", "asa{sv}", "1", "/bin/true", "0")
CONFINEMENTS = {
    "this service": ("zygote-run",),
    "mount namespace": ("unshare", "--mount"),
    # As PID 1, busctl would write its error to the journal.
    "pid namespace": ("unshare", "--pid", "--fork", "setsid", "--fork", "--wait"),
    "network namespace": ("unshare", "--net"),
    "user namespace": ("unshare", "--user", "--map-root-user"),
    "sandboxed unit": ("systemd-run", "--quiet", "--wait", "--pipe", "--collect", "-pPrivateTmp=yes"),
}


@pytest.mark.parametrize("confinement", CONFINEMENTS)
def test_launch_is_no_way_out(service, confinement):
    inside = CONFINEMENTS[confinement]
    assert_refused(run(*inside, "zygote-run", "echo", "ran"), "run-session")
    result = run(*inside, *SPAWN)
    assert result.returncode != 0 and "run-session" in result.stderr
    assert run(*inside, "zygote-run", "--fallback", "echo", "directly").stdout == "directly\n"


def test_launch_is_no_way_out_of_a_chroot(service, folder):
    run("mount", "--rbind", "--make-rslave", "/", folder, check=True)
    try:
        assert_refused(run("chroot", folder, "zygote-run", "echo", "ran"), "run-session")
    finally:
        run("umount", "--lazy", folder, check=True)


def test_exec_mode_gives_each_launch_its_own_address_layout(service):
    service.define("plain", Runtime="python", Executable=PYTHON)

    def layouts(mode):
        return {service.run(f"--mode={mode}", PYTHON, "-c",
                            "print([line for line in open('/proc/self/maps') if 'libc.so' in line][0])",
                            check=True).stdout for _ in range(3)}

    assert (len(layouts("fork")), len(layouts("exec"))) == (1, 3)


def test_polkit_rule_allows_one_user_one_action(service, allow, probe):
    service.define("probe", Runtime="native", Executable=probe, sandbox={"PrivateNetwork": "yes"})
    as_outsider = ("-p", "User=outsider", probe)
    allow("launch-as-other-user", "member")
    assert service.json(*as_outsider, uid=MEMBER)["uids"] == [OUTSIDER] * 4
    assert call(service, MEMBER, "Spawn", ["/bin/true"], {"User": "outsider"})["Pid"] > 0
    assert_refused(service.run(*as_outsider, uid=NEIGHBOUR), "another user")
    assert_refused(service.run("-p", "PrivateNetwork=no", probe, uid=MEMBER), "PrivateNetwork")


def test_polkit_rule_allows_a_looser_sandbox(service, allow, probe):
    service.define("probe", Runtime="native", Executable=probe, sandbox={"PrivateNetwork": "yes"})
    allow("loosen-sandbox", "member")
    state = service.json("-p", "PrivateNetwork=no", probe, uid=MEMBER)
    assert state["namespaces"]["net"] == str(pathlib.Path("/proc/self/ns/net").readlink())


def test_polkit_rule_admits_an_outsider_on_the_bus(service, allow):
    allow("launch", "outsider")
    assert call(service, OUTSIDER, "Spawn", ["/bin/true"], {})["Pid"] > 0


def test_reload_takes_root_or_polkit(service, allow):
    allow("reload", "member")
    call(service, MEMBER, "Reload")
    assert_denied(service, NEIGHBOUR, "Reload")


def test_without_polkit_only_root_gets_more(service, allow, probe):
    allow("launch-as-other-user", "member")
    run("systemctl", "mask", "--runtime", "polkit.service", check=True)
    assert_refused(service.run("-p", "User=outsider", probe, uid=MEMBER), "another user")
    assert service.json(probe, uid=MEMBER)["uids"] == [MEMBER] * 4
    assert service.json("-p", "User=outsider", probe)["uids"] == [OUTSIDER] * 4


def test_user_sees_only_their_own_processes(service):
    pids = {uid: int(read_line(service.popen("sh", "-c", "echo $$; exec sleep infinity", uid=uid).stdout))
            for uid in (0, MEMBER, NEIGHBOUR)}

    def seen_by(uid):
        return {process["Pid"] for process in call(service, uid, "ListProcesses")}

    assert seen_by(0) == set(pids.values())
    assert seen_by(MEMBER) == {pids[MEMBER]}
    assert seen_by(OUTSIDER) == set()
