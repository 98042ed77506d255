"""Activities: their life, their tasks, and the processes behind them."""

import concurrent.futures
import os

import pytest

from harness import attempts, open_gate
from harness.apps import error_of, kill
from harness.bus import Typed

SCREENS = {"Activity Main": {"Exported": "yes"}, "Activity Second": {"Exported": "yes"},
           "Activity Top": {"LaunchMode": "single-top"}, "Activity Task": {"LaunchMode": "single-task"}}
HOME = {"Activity Main": {"Actions": "org.zygote.HOME"}, "Activity Second": {}}


@pytest.fixture(autouse=True)
def installed(apps):
    for name in "ab":
        apps.install(name, SCREENS)


def test_a_start_pauses_the_last_activity_first_and_stops_it_last(apps):
    apps.start("a/Main")
    apps.start("b/Main")
    apps.wait("a", "Main", "save_state")
    apps.wait("b", "Main", "resume")

    launch = ["App bind", "Main create", "Main start", "Main post_create", "Main resume"]
    assert apps.events() == [*(f"a {step}" for step in launch), "a Main pause",
                             *(f"b {step}" for step in launch), "a Main stop", "a Main save_state"]


def test_the_reply_tells_cold_from_warm_from_hot(apps):
    cold, warm = apps.start("a/Main", page=1), apps.start("a/Second")
    apps.start("b/Main")
    hot = apps.start("a/Main")

    assert [each["LaunchState"] for each in (cold, warm, hot)] == ["cold", "warm", "hot"]
    assert cold["Pid"] == warm["Pid"] == hot["Pid"] == apps.wait("a", "App", "bind")["pid"]
    assert cold["Via"] == "exec" and cold["Resumed"] and 0 < cold["ProcessUSec"] < cold["TotalUSec"]
    assert hot["Component"] == "a/Second"
    assert apps.stacks() == [["a/Second", "a/Main"], ["b/Main"]]


def test_an_app_forks_from_a_zygote_that_has_preloaded_the_module(apps, daemon):
    daemon.define("apps", Runtime="python", Executable="/usr/bin/python3", Preload="json zygote",
                  Environment=f"PYTHONPATH={daemon.programs}/libzygote/python")
    for name in "ab":
        apps.install(name, Mode="fork")
    assert {apps.start(name)["Via"] for name in "ab"} <= {"fork", "spare"}
    assert [(each["Name"], each["Forked"]) for each in apps.call("ListZygotes")] == [("apps", 2)]


def test_a_killed_activity_comes_back_with_its_state(apps):
    first = apps.start("a/Main", state="page 7")
    apps.start("b/Main")
    apps.wait_state("a/Main", "stopped")
    kill(first["Pid"])

    back = apps.call("Back")
    assert (back["LaunchState"], back["Activity"]) == ("cold", first["Activity"])
    restored = apps.wait("a", "Main", "restore_state")
    assert (restored["value"], restored["pid"]) == ("page 7", back["Pid"])
    apps.wait("b", "Main", "destroy")
    assert apps.stacks() == [["a/Main"]]


def test_a_start_right_after_a_kill_gets_a_new_process(apps):
    for _ in range(5):
        old = apps.start("a/Main")["Pid"]
        os.kill(old, 9)
        new = apps.start("a/Main")
        assert new["Pid"] != old and new["Resumed"]


def test_many_starts_at_once_make_one_process(apps):
    with concurrent.futures.ThreadPoolExecutor(20) as pool:
        replies = list(pool.map(lambda i: apps.start("a/Main", number=i % 4), range(20)))
    assert len({reply["Pid"] for reply in replies}) == 1
    assert list(apps.processes()) == ["a"]
    assert apps.call("GetExitHistory", "a") == []


def test_an_activity_that_does_not_pause_delays_the_next_only_by_the_timeout(apps):
    apps.configure(PauseTimeoutSec="50ms")
    apps.install("a", hooks={"pause": "hang()"})
    apps.start("a/Main")
    assert apps.start("b/Main")["Resumed"]


def test_an_activity_gets_the_result_of_one_that_it_started(apps):
    finish = "self.finish(zygote.Result(-1, 'blue'))"
    apps.start("a/Main",
               do=f"self.start_activity('b/Second', zygote.Intent(extras={{'do': {finish!r}}}), request=4)")
    assert apps.wait("a", "Main", "result")["value"] == [4, -1, "blue"]
    apps.wait("b", "Second", "destroy")
    assert apps.stacks() == [["a/Main"]]


def test_back_gives_an_empty_result_and_uncovers_the_asker(apps):
    apps.start("a/Main", do="self.start_activity('b/Second', request=9)")
    apps.wait_state("b/Second", "resumed")
    assert apps.stacks() == [["b/Second", "a/Main"]]
    assert apps.call("Back")["Component"] == "a/Main"
    assert apps.wait("a", "Main", "result")["value"] == [9, 0, None]


def test_a_caller_on_the_bus_can_wait_for_a_result(apps):
    reply = apps.start("a/Main", ForResult=True, do="self.finish(zygote.Result(3, 'two\\nlines'))")
    assert (reply["ResultCode"], reply["ResultData"]) == (3, "two\nlines")


def test_single_top_reuses_an_instance_only_while_it_is_on_top(apps):
    for name in ("Top", "Top", "Second"):
        apps.start(f"a/{name}", Data=name)
    apps.start("a/Top", Data="again")
    assert apps.wait("a", "Top", "new_intent")["value"] == [None, "Top", {}]
    assert apps.stacks() == [["a/Top", "a/Second", "a/Top"]]


def test_single_task_finishes_what_lies_above_it(apps):
    for name in ("Main", "Task", "Second", "Top"):
        apps.start(f"a/{name}")
    assert apps.start("a/Task", word="hi")["LaunchState"] == "hot"
    assert apps.wait("a", "Task", "new_intent")["value"] == [None, None, {"word": "hi"}]
    assert apps.stacks() == [["a/Task", "a/Main"]]


def test_new_task_puts_an_activity_with_its_own_app(apps):
    apps.start("a/Main", do="self.start_activity('b/Main', new_task=True)")
    apps.wait_state("b/Main", "resumed")
    assert apps.stacks() == [["b/Main"], ["a/Main"]]


def test_an_activity_can_be_finished_by_its_number(apps):
    covered = apps.start("a/Main")["Activity"]
    apps.start("b/Main")
    apps.call("FinishActivity", Typed("t", covered))
    apps.wait_state("a/Main", "destroyed")
    assert apps.stacks() == [["b/Main"]]
    assert error_of(apps.call, "FinishActivity", Typed("t", covered))[0] == "NoSuchActivity"


def test_home_comes_up_by_itself_and_back_goes_no_further(apps):
    apps.install("home", HOME)
    apps.wait_state("home/Main", "resumed")
    apps.start("home/Second")
    apps.start("a/Main")

    assert apps.call("Home")["Component"] == "home/Main"
    assert apps.call("Back")["Component"] == "home/Main"
    assert apps.stacks() == [["home/Main"], ["a/Main"]]


def test_an_action_goes_to_the_activity_with_the_highest_priority(apps):
    apps.install("a", {"Activity Main": {"Actions": "test.VIEW"}})
    apps.install("b", {"Activity Main": {"Actions": "test.VIEW test.EDIT"}})
    name, message = error_of(apps.start, "", Action="test.VIEW")
    assert name == "AmbiguousIntent" and "a/Main and b/Main" in message
    assert apps.start("a", Action="test.VIEW")["Component"] == "a/Main"

    apps.install("c", {"Activity Main": {"Actions": "test.VIEW", "Priority": 1}})
    reply = apps.start("", Action="test.VIEW", Data="file:///x", page=3, offset=Typed("x", -2), wide=True)
    assert reply["Component"] == "c/Main"
    assert apps.wait("c", "Main", "create")["value"] == [
        "test.VIEW", "file:///x", {"page": "3", "offset": "-2", "wide": "true"}]


def test_starts_are_held_until_persistent_apps_are_up_and_then_boot_completes(make_daemon, make_apps, folder):
    os.mkfifo(folder / "gate")
    daemon = make_daemon().start()
    apps = make_apps(daemon)
    apps.install("a", {"Activity Main": {}, "Receiver Receiver": {"Actions": "org.zygote.BOOT_COMPLETED"}})
    daemon.stop()
    apps.install("server", Persistent="yes", hooks={"bind": f"open('{folder}/gate').read()"})
    apps.output = daemon.start().log

    with concurrent.futures.ThreadPoolExecutor() as pool:
        apps.wait("server", "App", "bind")
        reply = pool.submit(apps.start, "a/Main")
        with open_gate(folder / "gate"):
            for _ in attempts("the start to be held"):
                assert not reply.done()
                if "a" in (processes := apps.processes()):
                    break
            assert processes["a"]["State"] == "held"
        assert reply.result()["Resumed"]
    assert apps.wait("a", "Receiver", "receive")["value"][0] == "org.zygote.BOOT_COMPLETED"


def test_a_program_that_never_attaches_fails_its_start(apps):
    apps.configure(AttachTimeoutSec="100ms")
    apps.install_plain("mute", "/bin/sleep 1000", Type="attach")
    apps.instance.write("mute.app.d/main.conf", "[Activity Main]\n")
    name, message = error_of(apps.start, "mute")
    assert name == "StartFailed" and "AttachTimeoutSec=" in message
    assert apps.wait_exit("mute") == "initialization-failure"
    assert apps.stacks() == []


def test_only_the_process_that_was_started_may_attach(apps):
    apps.install("a", hooks={"import": "os.fork() and os.wait()"})
    name, message = error_of(apps.start, "a")
    assert name == "StartFailed" and "another process" in message


def test_an_unmodified_program_is_an_app_that_back_ends(apps):
    apps.install_plain("plain", "/bin/sleep 1000")
    first = apps.start("plain/Main")
    apps.start("a/Main")
    again = apps.start("plain")
    assert (first["LaunchState"], again["LaunchState"], again["Pid"]) == ("cold", "hot", first["Pid"])
    assert error_of(apps.start, "plain", word="lost")[0] == "BadIntent"

    apps.call("Back")
    assert apps.wait_exit("plain") == "user-requested"
    assert apps.call("GetExitHistory", "plain")[0]["Signal"] == 15


def test_an_unmodified_program_that_exits_uncovers_what_was_before(apps):
    apps.install_plain("brief", "/bin/true")
    apps.start("a/Main")
    apps.start("brief")
    assert apps.wait_exit("brief") == "exit-self"
    assert apps.stacks() == [["a/Main"]]


def test_a_notify_app_is_resumed_only_once_it_says_that_it_is_ready(apps):
    apps.install_plain("ready", '/bin/sh -c "touch made; systemd-notify --ready; exec sleep 1000"',
                       Type="notify")
    apps.install_plain("unready", '/bin/sh -c "systemd-notify STATUS=READY=1; exit 0"', Type="notify")
    assert apps.start("ready")["Resumed"]
    assert os.listdir(apps.described("ready")["DataDirectory"]) == ["made"]
    assert error_of(apps.start, "unready")[0] == "StartFailed"


def test_a_python_app_can_run_in_a_loop_of_its_own(apps):
    apps.install("a", hooks={"loop": "import asyncio; loop = asyncio.new_event_loop(); "
                                     "loop.add_reader(app, app.dispatch); loop.run_forever()"})
    assert apps.start("a")["Resumed"]


def test_a_c_app_gets_results_connections_broadcasts_and_errors(apps, stage, daemon):
    apps.install("c", {"Activity Main": {}, "Activity Second": {}, "Service Service": {}},
                 Exec=stage / "tests/apps/echo-app")
    apps.start("c/Main")
    for line in ("result 7 5 five", "echoed abc", "received hello", "refused: c has no service named Missing",
                 "destroyed Second", "destroyed Service"):
        daemon.log.wait(line)
