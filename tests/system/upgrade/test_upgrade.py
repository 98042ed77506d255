"""The last release is upgraded to this tree while it is busy. tests/package boots this.

There is one upgrade, and the tests look at its outcome in turn. Only the last one ends programs that are not
its own concern.
"""

import contextlib
import json
import os
import pathlib
import pwd
import signal
import subprocess

import pytest

from harness import TIMEOUT, is_preloaded, read_line, run, wait_for_exit
from harness.apps import PYTHON, kill
from harness.service import MEMBER, OUTSIDER, PROGRAM_ENDED, UNITS, Service
from harness.upgrade import DATA, KEPT, OBEDIENT, PARTS, install, released_scene, restricted, versions

KEEPER = "/usr/libexec/zygote/zygote-keeper"


def mapped(pid, name):
    """The paths of the files that a process has mapped, and that have `name` in them."""
    lines = pathlib.Path(f"/proc/{pid}/maps").read_text().splitlines()
    return {line[line.index("/"):] for line in lines if name in line}


def parent_of(pid):
    return int(pathlib.Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[1])


def keeper_of(scene):
    return int(scene.service.show("MainPID", "zygote-apps.service"))


def finish(client, status):
    assert client.communicate(f"{status}\n", TIMEOUT) == ("", "")
    assert client.returncode == status


@contextlib.contextmanager
def user_instance():
    run("systemctl", "start", f"user@{OUTSIDER}.service", check=True)
    with Service(OUTSIDER) as own:
        own.define("mine", Runtime="python", Executable=PYTHON, Preload="decimal")
        own.client = own.popen("--user", "--mode=fork", *OBEDIENT, stdin=subprocess.PIPE)
        read_line(own.client.stdout)
        yield own


@pytest.fixture(scope="module")
def scene():
    old, new = versions()
    with released_scene(old) as scene, user_instance() as scene.own:
        scene.keeper, scene.before = keeper_of(scene), scene.picture()
        install(new)
        scene.after = scene.picture()
        scene.warnings = run("journalctl", "--output=cat", "--priority=warning",
                             f"_PID={scene.service.show('MainPID')}", check=True).stdout.splitlines()
        yield scene


def test_the_daemon_is_new_and_the_keeper_has_become_the_new_one(scene):
    assert os.readlink(f"/proc/{scene.service.show('MainPID')}/exe") == "/usr/bin/zygoted"
    assert keeper_of(scene) == scene.keeper
    assert os.readlink(f"/proc/{scene.keeper}/exe") == KEEPER


def test_the_new_daemon_takes_over_without_a_warning(scene):
    # A container may lack cgroup controllers.
    assert [line for line in scene.warnings if "is not delegated" not in line] == []


@pytest.mark.parametrize("method, length", [("ListApps", 8), ("ListAppProcesses", 6), ("ListProcesses", 11),
                                            ("ListServices", 2), ("ListTasks", 7), ("GetExitHistory", 5)])
def test_the_bus_shows_what_it_showed_before(scene, method, length):
    assert len(scene.before[method]) == length
    assert restricted(scene.after[method], scene.before[method]) == scene.before[method]


@pytest.mark.parametrize("mode", ["fork", "exec"])
def test_a_client_from_before_gets_its_programs_status(scene, mode):
    client, pid = scene.clients[mode, MEMBER]
    [listed] = [process for process in scene.after["ListProcesses"] if process["Pid"] == pid]
    assert (listed["Via"] == "exec") == (mode == "exec")
    finish(client, 7)
    assert scene.journal.wait(MESSAGE_ID=PROGRAM_ENDED, ZYGOTE_PID=pid)["ZYGOTE_EXIT_STATUS"] == "7"


@pytest.mark.parametrize("mode", ["fork", "exec"])
def test_a_client_from_before_passes_on_a_signal(scene, mode):
    client, pid = scene.clients[mode, 0]
    client.terminate()
    assert client.wait(TIMEOUT) == -signal.SIGTERM
    assert scene.journal.wait(MESSAGE_ID=PROGRAM_ENDED, ZYGOTE_PID=pid)["ZYGOTE_SIGNAL"] == "15"


def test_a_detached_program_can_be_stopped(scene):
    scene.service.run("stop", scene.detached, program="zygotectl", check=True)
    wait_for_exit(scene.detached)


def test_a_binding_and_a_registered_receiver_still_work(scene):
    assert scene.apps.evaluate("front/Service", "app.link.send(b'hi') and app.link.recv(9).decode()") == "HI"
    assert scene.apps.broadcast("test.HELLO")["Delivered"] == 1
    assert scene.apps.wait("front", "test", "heard")["pid"] == scene.pids["front"]


@pytest.mark.parametrize("app", ["frozen", "plain", "echo", "server", "front"])
def test_an_app_comes_to_the_front_in_the_process_that_it_had(scene, app):
    reply = scene.apps.start(app)
    assert (reply["Pid"], reply["LaunchState"], reply["Resumed"]) == (scene.pids[app], "hot", True)


def test_an_app_without_a_process_gets_its_saved_state_and_its_data(scene):
    reply = scene.apps.start("evicted")
    assert reply["LaunchState"] == "cold" and reply["Via"] != "exec"
    assert scene.apps.wait("evicted", "Main", "restore_state")["value"] == "evicted's state"
    assert scene.apps.evaluate("evicted/Service", "[os.getuid(), open('file').read()]") == [
        scene.uids["evicted"], "data of evicted"]


def test_a_c_app_hands_its_state_from_the_old_library_to_the_new(scene):
    apps, old = scene.apps, scene.pids["counter"]
    assert all(path.endswith(" (deleted)") for path in mapped(old, "libzygote.so") or [""])
    assert apps.start("counter")["Pid"] == old
    scene.journal.wait("Visit 2")
    apps.start("front")
    apps.wait_state("counter/Main", "stopped")
    kill(old)
    apps.wait_exit("counter")

    new = apps.start("counter")["Pid"]
    scene.journal.wait("Visit 3")
    [library] = mapped(new, "libzygote.so")
    assert os.path.exists(library)


def test_apps_keep_their_uids_and_folders_and_no_uid_is_given_twice(scene):
    scene.apps.install("newcomer", PARTS)
    assert scene.apps.evaluate("newcomer/Service", "os.getuid()") > max(scene.uids.values())
    scene.apps.install("removed", PARTS)
    for app in ("removed", "crashed"):
        assert scene.apps.evaluate(f"{app}/Service", "os.getuid()") == scene.uids[app]

    for app, uid in scene.uids.items():
        assert (pwd.getpwnam(f"app-{app}").pw_uid, (DATA / app).stat().st_uid) == (uid, uid)
    assert (DATA / "front/file").read_text() == "data of front"


@pytest.mark.parametrize("uid", [0, MEMBER])
@pytest.mark.parametrize("program", ["/usr/bin/zygote-run", f"{KEPT}/usr/bin/zygote-run"])
def test_new_launches_fork_from_a_new_zygote_below_the_same_keeper(scene, program, uid):
    client, pid = scene.attach("fork", program=program, uid=uid)
    zygote = parent_of(pid)
    assert zygote in [each["Pid"] for each in scene.apps.call("ListZygotes") if each["State"] == "ready"]
    assert parent_of(zygote) == keeper_of(scene) == scene.keeper
    assert mapped(pid, "zygote-python") == {"/usr/libexec/zygote/zygote-python.so"}
    finish(client, 5)


@pytest.mark.parametrize("mode", ["fork", "exec"])
@pytest.mark.parametrize("program", ["/usr/bin/zygote-run", f"{KEPT}/usr/bin/zygote-run"])
def test_new_launches_are_confined(scene, program, mode):
    pathlib.Path("/tmp/outside").touch()
    keys = ("PrivateTmp=yes", "ProtectHome=tmpfs", "LimitNOFILE=77", "Nice=3")
    code = """if 1:
        import json, os, resource
        status = dict(line.split(":") for line in open("/proc/self/status"))
        print(json.dumps([os.getuid(), os.listdir("/tmp"), os.listdir("/home"), os.nice(0),
                          resource.getrlimit(resource.RLIMIT_NOFILE),
                          *(int(status[name], 16) for name in ("Seccomp", "NoNewPrivs", "CapEff"))]))"""
    result = scene.service.run(f"--mode={mode}", *(f"--property={key}" for key in keys), PYTHON, "-c", code,
                               program=program, uid=MEMBER, check=True)
    assert json.loads(result.stdout) == [MEMBER, [], [], 3, [77, 77], 2, 1, 0]


def test_the_old_clients_understand_the_new_daemons_answers(scene):
    refused = scene.service.run("-p", "MemoryMx=1G", "true", program=KEPT / "usr/bin/zygote-run")
    assert refused.returncode == 125 and "MemoryMax" in refused.stderr
    assert "front" in scene.service.run("apps", program=KEPT / "usr/bin/zygotectl", check=True).stdout


def test_an_app_with_the_old_library_starts_and_its_requests_are_served(scene):
    [library] = KEPT.glob("usr/lib/*/libzygote.so.1")
    scene.install_echo("stubborn", Environment=f"LD_LIBRARY_PATH={library.parent}")
    pid = scene.apps.start("stubborn")["Pid"]
    for text in ("echoed abc", "received hello", "result 7 5 five", "destroyed Second", "refused: "):
        scene.journal.wait(text, SYSLOG_IDENTIFIER="stubborn")
    assert mapped(pid, "libzygote.so") == {str(library.resolve())}


def test_a_copy_of_the_released_example_still_starts(scene):
    manifest = (KEPT / "usr/lib/zygote/examples/org.example.home.app").read_text()
    scene.service.write("example.app", manifest.replace("Actions=org.zygote.HOME\n", ""))
    assert scene.apps.start("example")["Resumed"]


def test_a_users_instance_executes_launches_until_its_own_restart(scene):
    own = scene.own
    command = ("--user", "--mode=fork", PYTHON, "-c", f"print(int({is_preloaded('decimal')}))")
    assert os.readlink(f"/proc/{own.show('MainPID')}/exe").endswith(" (deleted)")
    # With another definition, the old daemon has to start a zygote, and its runtime is gone.
    own.define("mine", Runtime="python", Executable=PYTHON, Preload="decimal json")
    assert own.run(*command).returncode == 125
    assert own.json("--user", *command[2:]) == 0
    own.systemctl("restart", "zygote.service")
    assert own.json(*command) == 1
    assert os.readlink(f"/proc/{own.show('MainPID', 'zygote-apps.service')}/exe") == KEEPER
    finish(own.client, 4)


def test_history_and_uids_outlast_the_keeper(scene):
    scene.service.systemctl("stop", *UNITS)
    # As after a reboot.
    run("rm", "-r", "/run/zygote", check=True)
    scene.service.systemctl("start", "zygote.socket")

    old = scene.before["GetExitHistory"]
    assert restricted(scene.apps.call("GetExitHistory", "")[-len(old):], old) == old
    assert scene.apps.evaluate("front/Service", "[os.getuid(), open('file').read()]") == [
        scene.uids["front"], "data of front"]
    assert keeper_of(scene) != scene.keeper
