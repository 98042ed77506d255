"""Services, providers, broadcasts and backups."""

import os
import pathlib

import pytest

from harness.apps import error_of, kill

PARTS = {"Activity Main": {}, "Service Service": {"Exported": "yes"},
         "Provider Provider": {"Exported": "yes"}}


def receiver(priority=0, **keys):
    return {"Actions": "test.PING", "Priority": priority, **keys}


def test_a_service_is_created_once_started_each_time_and_destroyed_when_stopped(apps):
    apps.install("a", PARTS)
    first, second = apps.start_service("a/Service", n=1), apps.start_service("a/Service", n=2)
    assert (first["LaunchState"], second["LaunchState"], first["Pid"]) == ("cold", "warm", second["Pid"])
    assert apps.call("ListServices") == [
        {"Component": "a/Service", "Pid": first["Pid"], "Started": True, "Clients": 0}]

    apps.call("StopService", "a/Service", {})
    apps.wait("a", "Service", "destroy")
    assert apps.events() == ["a Provider create", "a App bind", "a Service create", "a Service start_service",
                             "a Service start_service", "a Service destroy"]
    assert apps.call("ListServices") == []


@pytest.mark.parametrize("method, name", [("BindService", "Service"), ("OpenProvider", "Provider")])
def test_a_client_gets_a_socket_to_a_component_that_is_started_on_demand(apps, method, name):
    apps.install("a", PARTS)
    with apps.connect(method, f"a/{name}", Data="x") as link:
        link.sendall(b"hello")
        assert link.recv(16) == b"HELLO"
        assert apps.processes()["a"]["Rank"] == "visible"
    assert apps.wait("a", name, "connect")["value"] == [None, "x", {}]
    apps.wait("a", name, "disconnect")
    apps.wait_process("a", rank="cached")


def test_a_stopped_service_lives_until_its_last_client_has_gone(apps):
    apps.install("a", PARTS)
    apps.start_service("a/Service")
    with apps.connect("BindService", "a/Service"):
        apps.call("StopService", "a/Service", {})
        assert [(each["Started"], each["Clients"]) for each in apps.call("ListServices")] == [(False, 1)]
    apps.wait("a", "Service", "destroy")


def test_a_service_may_refuse_a_client(apps):
    apps.install("a", PARTS)
    name, _ = error_of(apps.connect, "BindService", "a/Service", do="raise ConnectionRefusedError")
    assert name == "Refused"
    apps.wait("a", "Service", "destroy")


def test_an_app_binds_to_another_which_takes_its_rank_and_whose_death_ends_the_socket(apps):
    for name in "ab":
        apps.install(name, PARTS)
    apps.start("a/Main", do="link = self.app.bind_service('b/Service'); link.sendall(b'hi'); "
                            "self.app.watch(link, lambda link=link, app=self.app: "
                            "(say('link', 'read', link.recv(9).decode()), app.unwatch(link)))\n"
                            "self.app.link = link")
    assert apps.wait("a", "link", "read")["value"] == "HI"
    host = apps.processes()["b"]
    assert host["Rank"] == "foreground"

    kill(host["Pid"])
    assert apps.evaluate("a/Service", "self.app.link.recv(9).decode()") == ""


def test_only_a_sticky_service_is_restarted(apps):
    apps.configure(RestartSec="10ms")
    apps.install("a", {"Service Service": {}, "Service ServiceSticky": {"Sticky": "yes"}})
    apps.start_service("a/Service")
    old = apps.start_service("a/ServiceSticky")["Pid"]
    apps.wait("a", "ServiceSticky", "start_service")
    kill(old)

    restart = apps.wait("a", "ServiceSticky", "start_service")
    assert restart["value"] is None and restart["pid"] != old
    assert [each["Component"] for each in apps.call("ListServices")] == ["a/ServiceSticky"]


def test_a_broadcast_starts_each_process_that_has_a_receiver(apps):
    for name in "ab":
        apps.install(name, {"Receiver Receiver": receiver()})
    apps.install("c", {"Receiver Receiver": {"Actions": "test.OTHER"}})
    reply = apps.broadcast("test.PING", word="hi")

    assert (reply["Delivered"], reply["Failed"]) == (2, 0)
    assert apps.wait("b", "Receiver", "receive")["value"] == ["test.PING", None, {"word": "hi"}]
    assert sorted(apps.processes()) == ["a", "b"]
    assert apps.broadcast("test.PING", App="a")["Delivered"] == 1


def test_an_ordered_broadcast_passes_its_result_down_the_priorities_until_it_is_aborted(apps):
    apps.install("a", {"Receiver ReceiverLow": receiver(-5), "Receiver ReceiverHigh": receiver(5)})
    apps.install("b", {"Receiver ReceiverMiddle": receiver()})
    whole = apps.broadcast("test.PING", Ordered=True)
    assert (whole["ResultCode"], whole["ResultData"]) == (3, "ReceiverHigh ReceiverMiddle ReceiverLow ")

    cut = apps.broadcast("test.PING", Ordered=True, do="broadcast.abort = self.name == 'ReceiverMiddle'")
    assert (cut["Aborted"], cut["ResultData"]) == (True, "ReceiverHigh ReceiverMiddle ")


def test_a_receiver_that_crashes_does_not_keep_an_ordered_broadcast_from_the_next(apps):
    apps.install("a", {"Receiver Receiver": receiver(1)}, hooks={"receive": "1 / 0"})
    apps.install("b", {"Receiver Receiver": receiver()})
    reply = apps.broadcast("test.PING", Ordered=True)
    assert (reply["Delivered"], reply["Failed"]) == (1, 1)
    apps.output.wait("ZeroDivisionError")


def test_a_registered_receiver_gets_broadcasts_until_it_is_unregistered(apps):
    for name in "ab":
        apps.install(name, PARTS)
    number = apps.evaluate("a/Service", "self.app.register_receiver('test.PING', "
                                        "lambda it: say('own', 'receive', it.intent.data), exported=True)")
    apps.evaluate("b/Service", "self.app.send_broadcast(zygote.Intent('test.PING', 'from b'))")
    assert apps.wait("a", "own", "receive")["value"] == "from b"

    apps.evaluate("a/Service", f"self.app.unregister_receiver({number})")
    assert apps.broadcast("test.PING")["Delivered"] == 0


def transfer(apps, method, app, path):
    with apps.connection() as call, open(path, "wb" if method == "Backup" else "rb") as file:
        return call(method, "sh", app, file)


@pytest.fixture
def data(apps):
    """The data folder of an app that has written to it."""
    apps.install("a", PARTS)
    apps.start_service("a/Service", do="os.mkdir('sub'); open('sub/note', 'w').write('old'); "
                                       "os.chmod('sub', 0o500); os.symlink('/etc/shadow', 'link')")
    return pathlib.Path(apps.described("a")["DataDirectory"])


def test_a_restore_stops_the_app_and_puts_back_exactly_what_was_backed_up(apps, data, folder):
    transfer(apps, "Backup", "a", folder / "backup")
    apps.evaluate("a/Service", "[open('sub/note', 'w').write('new'), open('later', 'w').close()]")
    owner = data.stat().st_uid

    transfer(apps, "Restore", "a", folder / "backup")
    assert apps.wait_exit("a") == "user-requested"
    assert sorted(os.listdir(data)) == ["link", "sub"] and os.readlink(data / "link") == "/etc/shadow"
    assert (data / "sub/note").stat().st_uid == owner and data.stat().st_mode & 0o777 == 0o700
    assert os.listdir(data.parent) == ["a"]
    assert apps.evaluate("a/Service", "open('sub/note').read()") == "old"


def test_a_backup_has_no_more_access_than_the_app(apps, data, folder):
    (data / "roots").write_text("secret")
    (data / "roots").chmod(0o600)
    assert error_of(transfer, apps, "Backup", "a", folder / "backup")[0] == "ArchiveFailed"
    apps.output.wait("roots: Cannot open: Permission denied")


@pytest.mark.parametrize("spoil",
                         [lambda whole: whole[:-9], lambda whole: b"", lambda whole: b"nonsense" * 99])
def test_a_bad_backup_leaves_the_data_as_it_was(apps, data, folder, spoil):
    transfer(apps, "Backup", "a", folder / "backup")
    (folder / "backup").write_bytes(spoil((folder / "backup").read_bytes()))
    (data / "sub/note").write_text("new")

    name, message = error_of(transfer, apps, "Restore", "a", folder / "backup")
    assert name == "ArchiveFailed" and "as it was" in message
    assert os.listdir(data.parent) == ["a"]
    assert apps.evaluate("a/Service", "open('sub/note').read()") == "new"


def test_an_app_with_an_agent_writes_and_reads_its_own_backup(apps, folder):
    apps.install("a", BackupAgent="yes")
    transfer(apps, "Backup", "a", folder / "backup")
    assert (folder / "backup").read_text() == "from the agent"
    transfer(apps, "Restore", "a", folder / "backup")
    assert apps.wait("a", "App", "restore")["value"] == "from the agent"
