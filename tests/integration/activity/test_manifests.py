"""Manifests, each app's uid and data, who may reach what, and the errors."""

import concurrent.futures
import itertools
import json
import os
import pathlib
import signal
import threading

import pytest

from harness import BusError
from harness.apps import error_of
from harness.process import USER, run

SERVICE = {"Activity Main": {}, "Service Service": {}}


def uid_of(apps, name):
    return apps.evaluate(f"{name}/Service", "os.getuid()")


def restart(apps):
    apps.instance.stop()
    apps.output = apps.instance.start().log


def test_each_app_has_its_own_uid_and_sees_only_its_own_data(apps):
    for name in "ab":
        apps.install(name, SERVICE)
    a, b = (apps.evaluate(f"{name}/Service", "[os.getresuid(), os.getgid(), os.getgroups(), os.getcwd(), "
                                             "os.environ['HOME'], os.listdir('..')]") for name in "ab")
    folder = apps.described("a")["DataDirectory"]
    assert a == [[70000] * 3, 70000, [], folder, folder, ["a"]]
    assert b[0] == [70001] * 3 and b[-1] == ["b"]
    assert os.stat(folder).st_mode & 0o777 == 0o700


def test_the_manifests_sandbox_and_user_apply(apps):
    apps.install("a", SERVICE, sandbox={"User": "nobody", "LimitNOFILE": 77})
    assert apps.evaluate("a/Service", "[os.getuid(), os.stat('.').st_uid, os.sysconf('SC_OPEN_MAX')]") == [
        USER, USER, 77]


def test_data_that_belongs_to_another_uid_is_left_alone(apps):
    apps.install("a", SERVICE)
    apps.evaluate("a/Service", "open('note', 'w').write('x')")
    apps.install("a", SERVICE, sandbox={"User": "nobody"})
    name, message = error_of(apps.start, "a")
    assert name == "StartFailed" and "chown -R" in message
    assert os.listdir(apps.described("a")["DataDirectory"]) == ["note"]


def test_a_users_own_instance_runs_apps_as_that_user(make_daemon, make_apps):
    apps = make_apps(make_daemon(uid=USER).start())
    apps.install("a", SERVICE)
    apps.install("b", SERVICE)
    assert apps.evaluate("a/Service", "[os.getuid(), os.listdir('..')]") == [USER, ["a"]]


def test_a_uid_outlasts_a_restart_and_its_apps_removal(apps):
    manifest = apps.install("a", SERVICE)
    first = uid_of(apps, "a")
    manifest.unlink()
    assert apps.wait_exit("a") == "package-updated"
    assert error_of(apps.start, "a")[0] == "NoSuchApp"

    restart(apps)
    apps.install("b", SERVICE)
    assert uid_of(apps, "b") != first
    apps.install("a", SERVICE)
    assert uid_of(apps, "a") == first


@pytest.mark.parametrize("files", [["uids"], ["uids.copy"], ["uids", "uids.copy"]])
def test_a_damaged_list_of_uids_is_reported_and_changes_no_uid(apps, daemon, files):
    for name in "mn":
        apps.install(name, SERVICE)
    before = [uid_of(apps, name) for name in "mn"]
    daemon.stop()
    for path in (daemon.runtime / name for name in files):
        path.write_bytes(path.read_bytes().replace(b"m\0n", b"n\0m"))
    apps.install("a", SERVICE)

    apps.output = daemon.start().log
    daemon.log.wait(f"{files[0]} is damaged")
    assert [uid_of(apps, name) for name in "mn"] == before and uid_of(apps, "a") not in before
    assert (daemon.runtime / f"{files[0]}.damaged").exists()


def test_an_exhausted_range_of_uids_is_an_error(apps):
    apps.configure(LastUID=70000)
    for name in "ab":
        apps.install(name, SERVICE)
    name, message = error_of(apps.start, "b")
    assert name == "StartFailed" and "LastUID=" in message


def test_a_uid_that_the_machine_already_has_is_skipped(apps):
    apps.configure(FirstUID=USER, LastUID=70000)
    # A reload that is under way could see the manifest and not yet these.
    apps.call("Reload")
    apps.install("a", SERVICE)
    assert uid_of(apps, "a") == 65536


def test_a_named_process_shares_the_uid_and_an_isolated_one_has_nothing(apps):
    apps.install("a", {"Service Service": {}, "Service ServiceNamed": {"Process": ":sync"},
                       "Service ServiceAlone": {"Isolated": "yes"}})
    facts = "[os.getpid(), os.getuid(), self.app.process]"
    main, named, alone = (apps.evaluate(f"a/Service{name}", facts) for name in ("", "Named", "Alone"))
    assert named[0] != main[0] and named[1:] == [main[1], "a:sync"] and alone[1] == 90000

    data = pathlib.Path(apps.described("a")["DataDirectory"])
    assert apps.evaluate("a/ServiceAlone", f"os.listdir('{data.parent}')") == []
    assert "isolated" in apps.evaluate("a/ServiceAlone", "attempt(self.app.start_service, '/Service')")

    apps.call("StopService", "a/ServiceAlone", {})
    apps.wait_exit("a:ServiceAlone")
    assert apps.evaluate("a/ServiceAlone", "os.getuid()") == 90001


def test_a_component_is_private_unless_exported_and_may_demand_a_permission(apps):
    apps.install("host", {"Service ServicePrivate": {}, "Service ServiceOpen": {"Exported": "yes"},
                          "Service ServiceGuarded": {"Exported": "yes", "Permission": "test.KEY"}})
    apps.install("plain", SERVICE)
    apps.install("trusted", SERVICE, Permissions="test.KEY")

    def outcome(asker, name):
        return apps.evaluate(asker, f"attempt(self.app.start_service, 'host/Service{name}')")

    assert outcome("plain/Service", "Open") == outcome("trusted/Service", "Guarded") == "accepted"
    assert outcome("host/ServiceOpen", "Private") == "accepted"
    assert "Exported=yes" in outcome("trusted/Service", "Private")
    assert "Permissions=test.KEY" in outcome("plain/Service", "Guarded")


def test_broadcasts_between_apps_heed_exports_and_permissions(apps):
    for name, exported, held in (("private", "no", "test.KEY"), ("poor", "yes", ""),
                                 ("rich", "yes", "test.KEY")):
        apps.install(name, {"Receiver Receiver": {"Actions": "test.PING", "Exported": exported}},
                     Permissions=held)
    apps.install("sender", SERVICE)
    apps.evaluate("sender/Service",
                  "self.app.send_broadcast(zygote.Intent('test.PING'), permission='test.KEY')")
    apps.wait("rich", "Receiver", "receive")
    assert sorted(apps.processes()) == ["rich", "sender"]
    assert "may not" in apps.evaluate(
        "sender/Service", "attempt(self.app.send_broadcast, zygote.Intent('org.zygote.BOOT_COMPLETED'))")


@pytest.mark.parametrize("component, intent, expected, words", [
    ("missing/Main", {}, "NoSuchApp", "missing.app"),
    ("a/Missing", {}, "NoSuchComponent", "no activity named Missing"),
    ("a/Service", {}, "NoSuchComponent", "no activity named Service"),
    ("", {"Action": "test.NOBODY"}, "NoSuchComponent", "test.NOBODY"),
    ("", {}, "BadIntent", "neither"),
    ("a/Main", {"Actoin": "x"}, "BadIntent", 'did you mean "Action"'),
    ("a/Main", {"Action": 5}, "BadIntent", "must be a string"),
    ("a/Main", {"Action": "two words"}, "BadIntent", "two words"),
    ("a/Main", {"list": ["x"]}, "BadIntent", "type as"),
    ("a/Main", {"Ordered": True}, "BadIntent", "Ordered"),
    ("a/Main", {"big": "x" * 20000}, "BadIntent", "larger than"),
])
def test_a_bad_request_gets_its_own_error_and_starts_nothing(apps, component, intent, expected, words):
    apps.install("a", SERVICE)
    name, message = error_of(apps.start, component, **intent)
    assert name == expected and words in message
    assert apps.processes() == {}


@pytest.mark.parametrize("text, words", [
    ("[App]\nExec=/bin/true\nTpye=exec\n", 'a.app:3: unknown key "Tpye" (did you mean "Type"?)'),
    ("[App]\nExec=true\n", "a.app:2: Exec=:"),
    ("[App]\nType=exec\n", "Exec= is missing"),
    ("[App]\nExec=/bin/true\n[Service Sync]\n", "needs Type=attach"),
    ("[App]\nExec=/bin/true\nType=attach\n[Service Sync]\nProcess=sync\n", "a.app:5: Process=:"),
    ("[App]\nExec=/bin/true\nType=attach\n[Service X]\n[Activity X]\n", "a.app:5:"),
    ("[App]\nExec=/bin/true\n[Sandbox]\nMemoryMax=lots\n", "a.app:4: MemoryMax=:"),
])
def test_a_bad_manifest_is_named_with_its_line(apps, daemon, text, words):
    daemon.write("a.app", text)
    name, message = error_of(apps.start, "a")
    assert name == "BadManifest" and words in message


def test_a_manifest_that_another_user_can_change_is_refused(apps):
    os.chown(apps.install("a"), USER, 0)
    apps.call("Reload")
    apps.install("b").chmod(0o666)
    apps.call("Reload")
    assert all("other than root" in apps.described(name)["Error"] for name in "ab")


def test_a_bad_edit_leaves_the_app_running_and_a_good_one_stops_it(apps, daemon):
    text = apps.install("a", SERVICE).read_text()
    pid = apps.start("a")["Pid"]
    daemon.write("a.app", text + "Nonsense\n")
    daemon.log.wait("previous manifest is still used")
    assert apps.start("a")["Pid"] == pid

    daemon.write("a.app", "# Only a comment is new.\n" + text)
    assert apps.start("a")["Pid"] == pid and "Error" not in apps.described("a")
    daemon.write("a.app.d/more.conf", "[App]\nEnvironment=COLOUR=red\n")
    assert apps.wait_exit("a") == "package-updated"
    assert apps.evaluate("a/Service", "os.environ['COLOUR']") == "red"


def test_a_program_that_is_missing_fails_the_start_with_its_name(apps):
    apps.install_plain("a", "/no/such/program")
    name, message = error_of(apps.start, "a")
    assert name == "StartFailed" and "/no/such/program" in message


@pytest.mark.parametrize("method, arguments", [
    ("StartActivity", ("a/Main", {})), ("SendBroadcast", ("test.PING", {})), ("ForceStop", ("a",)),
    ("ListTasks", ()), ("GetExitHistory", ("",))])
def test_a_user_is_refused_without_polkit(apps, method, arguments):
    apps.install("a")
    assert error_of(apps.call, method, *arguments, uid=USER)[0] == "AccessDenied"
    assert apps.processes() == {}


SOCKET = "next(fd for fd in range(4, 20) if 'socket' in os.readlink(f'/proc/self/fd/{fd}'))"


@pytest.mark.parametrize("code, reason", [
    (f"os.write({SOCKET}, b'nonsense' * 9); hang()", "crash"),
    (f"os.write({SOCKET}, bytes([1, 0, 4, 0, 0, 0, 0, 64])); hang()", "crash"),
    (f"os.write({SOCKET}, bytes([1, 0, 4, 0, 3, 0, 0, 0]) + b'abc'); hang()", "crash"),
    (f"os.write({SOCKET}, bytes([1, 0, 99, 0, 0, 0, 0, 0])); hang()", "crash"),
    (f"fd = {SOCKET}\nwhile True: os.write(fd, bytes([1, 0, 3, 0, 0, 0, 0, 0]))", "excessive-resource-usage"),
    ("while True: attempt(self.app.start_service, 'nobody/Home')", "excessive-resource-usage"),
])
def test_an_app_that_floods_or_sends_nonsense_harms_only_itself(apps, code, reason):
    apps.configure(AppCallsPerSecond=20)
    for name in ("good", "bad"):
        apps.install(name, SERVICE)
    good = apps.start("good")["Pid"]

    assert error_of(apps.start_service, "bad/Service", do=code)[0] == "ProcessDied"
    assert apps.wait_exit("bad") == reason
    assert apps.start("good")["Pid"] == good


def test_only_the_daemon_can_connect_to_an_apps_socket(apps, daemon):
    apps.install("a")
    apps.start("a")
    [path] = (daemon.runtime / "activity").iterdir()
    assert path.is_socket() and (path.stat().st_uid, path.stat().st_mode & 0o777) == (0, 0o600)


def test_an_app_that_hangs_holds_up_no_other(apps):
    apps.configure(PauseTimeoutSec="50ms")
    for name in ("good", "bad"):
        apps.install(name, SERVICE)
    os.kill(apps.start("bad")["Pid"], signal.SIGSTOP)
    assert apps.start("good")["Resumed"] and uid_of(apps, "good")


def test_an_app_cannot_hold_more_than_its_quota(apps):
    apps.configure(AppObjectsMax=5)
    apps.install("a", SERVICE)
    outcomes = apps.evaluate("a/Service",
                             "[attempt(app.register_receiver, 'test.PING', print) for i in range(6)]")
    assert outcomes[:5] == ["accepted"] * 5 and "AppObjectsMax=" in outcomes[5]


def test_the_library_says_so_when_it_is_not_in_an_app(stage):
    result = run("/usr/bin/python3", "-B", "-c", "import zygote; zygote.App()",
                 env={"PYTHONPATH": stage / "src/libzygote/python"})
    assert result.returncode == 1 and "not an app with Type=attach" in result.stderr


def test_manifest_that_changes_while_its_app_is_launched_calls_that_launch_off_cleanly(apps):
    def edit():
        for number in itertools.takewhile(lambda _: not done.is_set(), itertools.count()):
            apps.install_plain("a", f"/bin/sleep {1000 + number}")

    done = threading.Event()
    apps.install_plain("a", "/bin/sleep infinity")
    with concurrent.futures.ThreadPoolExecutor() as pool:
        editing = pool.submit(edit)
        try:
            for _ in range(30):
                try:
                    apps.start("a")
                except BusError as error:
                    # Not the bus's own errors, such as NoReply.
                    assert error.name.startswith("org.zygote."), error
        finally:
            done.set()
        editing.result()
    assert apps.start("a")["Pid"] > 0


AS_WRITTEN = ["Tom\u2019s notes", "Tom's notes", "'Tis the season", '"Best" apps', "'A' and 'B'", "C# 100%",
              "\u0645\u06cc\u200c\u0631\u0648\u0645", "Cafe\u0301", "\u00ab\u00a0Le Monde\u00a0\u00bb",
              "\u201eNotizen\u201c", "\u30e1\u30e2\u3000\u5e33", "\U0001f469\u200d\U0001f4bb", "A\\B",
              '"Zelda"-Editor', '"ABC"\u306e\u8a2d\u5b9a']
QUOTED = {'"Track #1"': "Track #1", "'a \"b\"'": 'a "b"', r'"two\nlines\tand \x1b"': "two\nlines\tand \x1b",
          r'"\\x0a"': r"\x0a", '"a\u202eb"': "a\u202eb"}


def test_a_title_is_taken_as_it_is_written_and_reaches_json_whole(daemon):
    titles = {**dict(zip(AS_WRITTEN, AS_WRITTEN)), **QUOTED}
    for number, text in enumerate(titles):
        daemon.write(f"a{number:02}.app", f"[App]\nExec=/bin/true\nTitle={text}\n".encode())
    printed = daemon.run("--json", "apps", program="zygotectl", check=True).stdout
    assert [app.get("Title") for app in json.loads(printed)] == list(titles.values())
    for output in (printed, daemon.run("apps", program="zygotectl", check=True).stdout):
        assert not {"\x1b", "\t", "\u202e"} & set(output)


@pytest.mark.parametrize("text, cause", [("Tom's notes # mine", "looks like a comment"),
                                         ("'Tis the season # mine", "looks like a comment"),
                                         ('"Notes', "never closed")])
def test_a_title_with_a_comment_or_half_a_quote_is_an_error(apps, text, cause):
    apps.instance.write("a.app", f"[App]\nExec=/bin/true\nTitle={text}\n")
    assert cause in apps.described("a")["Error"]
