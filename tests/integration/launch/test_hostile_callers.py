"""Requests that no honest caller makes cost the service little, and gain the caller nothing."""

import os
import struct

import pytest

from harness import BusError, run
from harness.process import USER, gid_of

PYTHON = "/usr/bin/python3"

# The uid changes between connecting and asking, as it does when a caller goes on to run a setuid program.
CHANGELING = """
import os, socket, sys
groups = [int(word) for word in sys.argv[3:]]
os.setgroups(groups)
os.setegid(groups[0])
os.seteuid(int(sys.argv[2]))
connection = socket.socket(socket.AF_UNIX)
connection.connect(sys.argv[1])
os.seteuid(0)
connection.sendall(bytes.fromhex(input()))
print(connection.recv(4096))
"""


def field(tag, value):
    return struct.pack("=II", tag, len(value)) + value


def request(arguments=b""):
    target = field(0, b"/bin/true\0") + field(1, b"an obstacle\0")
    body = field(0, b"true\0" + arguments) + field(2, target)
    return struct.pack("=HHI", 1, 1, len(body)) + body


def test_a_caller_whose_uid_changed_after_connecting_is_refused(daemon):
    groups = [gid_of(USER), *daemon.groups_of(USER)]
    result = run(PYTHON, "-c", CHANGELING, daemon.runtime / "run", USER, *groups, input=request().hex())
    assert "has changed its uid since it connected" in result.stdout


def test_more_arguments_than_execve_takes_are_refused_before_they_are_decoded(daemon):
    with daemon.connect() as connection:
        connection.sendall(request(bytes(1_000_000)))
        assert b"cannot read the request: Argument list too long" in connection.recv(4096)


def test_a_flood_of_python_options_goes_by_exec(daemon):
    daemon.define("python", Runtime="python", Executable=PYTHON)
    result = daemon.run("--explain", PYTHON, "-" + "B" * 5000, "-c", "print(1)", check=True)
    assert result.stdout == "1\n"
    assert "via exec: the interpreter's options take more than 4096 bytes" in result.stderr


def test_privileged_preload_never_writes_in_a_home_that_another_user_can_write(twin):
    home = twin.folder / "home"
    home.mkdir()
    os.chown(home, USER, -1)
    assert twin.python("print(1)", env={"HOME": home}).stdout == "1\n"

    twin.module("caches", "import os; os.getenv('HOME') and open(os.getenv('HOME') + '/cache', 'w').close()")
    twin.preload("caches")
    assert f"will not write {home}/cache" in twin.refusal(PYTHON, "-c", "", env={"HOME": home})
    assert list(home.iterdir()) == []


def test_outsider_on_the_bus_is_refused_before_its_command_is_sought(daemon):
    with pytest.raises(BusError, match="group zygote"):
        daemon.bus.call("Spawn", ["missing"], {}, uid=USER)
    with pytest.raises(BusError, match="PATH is longer"):
        daemon.bus.call("Spawn", ["true"], {"Environment": ["PATH=" + ":" * 9000]})


BUS_CHANGELING = """
import os, sys
from jeepney import DBusAddress, new_method_call
from jeepney.io.blocking import open_dbus_connection
uid, gid, change = int(sys.argv[1]), int(sys.argv[2]), sys.argv[3]
os.setgroups([0])
os.setgid(gid)
os.seteuid(uid)
connection = open_dbus_connection("SESSION")
os.seteuid(0)
exec(change)
os.setuid(uid)
address = DBusAddress("/org/zygote/ActivityManager1", *["org.zygote.ActivityManager1"] * 2)
print(connection.send_and_get_reply(new_method_call(address, "Spawn", "asa{sv}", (["/bin/true"], {}))).body)
"""


@pytest.mark.parametrize("change, answer", [
    ("pass", "'Pid'"),
    ("os.setegid(42)", "Operation not permitted"),
    ("os.setgid(42)", "has gained a group"),
    ("os.setgroups([0, 42])", "has gained a group"),
])
def test_bus_caller_does_not_launch_with_a_group_that_it_gained_after_connecting(daemon, change, answer):
    result = run(PYTHON, "-c", BUS_CHANGELING, USER, gid_of(USER), change, env=daemon.env, check=True)
    assert answer in result.stdout


def test_command_is_not_sought_through_another_users_process(daemon):
    path = f"/proc/{os.getpid()}/root/missing"
    with pytest.raises(BusError, match="Permission denied"):
        daemon.bus.call("Spawn", [path], {}, uid=USER, groups=daemon.groups_of(USER))


def test_name_from_a_long_first_argument_is_cut(daemon):
    body = field(0, b"x" * 100_000 + b"\0") + field(2, field(0, b"/bin/true\0") + field(1, b"an obstacle\0"))
    with daemon.connect() as connection:
        connection.sendall(struct.pack("=HHI", 1, 1, len(body)) + body)
        assert daemon.log.wait("Started x").count("x") == 255 + "via exec".count("x")


def test_root_refuses_a_standalone_folder_that_another_user_can_change(programs, folder):
    os.chown(folder, USER, -1)
    result = run(programs / "zygoted", f"--standalone={folder}/runtime")
    assert result.returncode != 0 and f"{folder} belongs to uid {USER}" in result.stderr


def test_client_does_not_take_another_users_instance_for_its_own(make_daemon, folder):
    daemon = make_daemon(uid=USER, bus=False).start()
    (folder / "zygote").symlink_to(daemon.runtime)
    assert daemon.run("--user", "/bin/true", env={"XDG_RUNTIME_DIR": folder}).returncode == 0
    result = daemon.run("--user", "/bin/true", env={"XDG_RUNTIME_DIR": folder}, uid=None)
    assert result.returncode == 125 and "another user's instance" in result.stderr


def test_restore_gives_an_app_neither_a_folder_nor_what_a_planted_link_leads_to(apps, folder):
    apps.install_plain("a", "/bin/true")
    (folder / "archive").symlink_to("/etc/passwd")
    os.lchown(folder / "archive", USER, -1)
    for path, cause in ((folder, "not a folder"), (folder / "archive", "another user's symlink")):
        assert cause in apps.instance.run("restore", "a", path, program="zygotectl").stderr
