"""What zygotectl needs systemd and the journal for."""

import json
import os
import pathlib
import shutil

import pytest

from harness import attempts, read_line, run, walkthrough
from harness.service import MEMBER, NEIGHBOUR, PROGRAM_ENDED


def ctl(service, *words, **options):
    return service.run(*words, program="zygotectl", **options)


def wait_for_log(service, text, *words, **options):
    for _ in attempts(f"{text} in the log"):
        if text in (shown := ctl(service, "logs", *words, check=True, **options).stdout):
            return shown


@pytest.mark.parametrize("command, sandbox", [
    ("/usr/bin/galculator", {}), ("/usr/bin/galculator", {"User": "member"}),
    ("/bin/sh -c 'logger \"cannot open display\" <&- & sleep 1000'", {})])
def test_logs_has_what_an_app_sends_to_journald_itself(apps, command, sandbox):
    name = f"app{len(command)}{len(sandbox)}"
    apps.install_plain(name, command, sandbox)
    apps.start(name)
    wait_for_log(apps.instance, "cannot open display", name)


def test_a_member_sees_the_history_and_logs_of_their_own_launches_alone(service, journal):
    pids = {}
    for uid, word in ((NEIGHBOUR, "theirs"), (0, "roots"), (MEMBER, "mine")):
        pid = pids[uid] = int(service.run("--detach", "echo", word, uid=uid, check=True).stdout)
        journal.wait(MESSAGE_ID=PROGRAM_ENDED, ZYGOTE_PID=pid)
        journal.wait(word)
    run("logger", "--tag=echo", "not launched", uid=MEMBER, check=True)
    journal.wait("not launched")

    assert [each["Pid"] for each in json.loads(ctl(service, "--json", "history", uid=MEMBER).stdout)] == [pid]
    for name in ([], ["echo"]):
        shown = ctl(service, "logs", *name, uid=MEMBER, check=True).stdout
        assert f"Started echo[{pid}]" in shown and ": mine" in shown
        assert "theirs" not in shown and "roots" not in shown and f"echo[{pids[NEIGHBOUR]}]" not in shown
        assert "not launched" not in shown
    assert "Started" not in ctl(service, "logs", "echo + _UID=0", uid=MEMBER).stdout
    assert len(ctl(service, "logs", "-n", "1", uid=MEMBER).stdout.splitlines()) == 1


@pytest.mark.parametrize("uid", [0, MEMBER])
def test_logs_follows(service, uid):
    service.run("--detach", "echo", f"first of {uid}", uid=uid, check=True)
    wait_for_log(service, f"first of {uid}", "echo", uid=uid)
    follower = service.popen("logs", "-f", "-n5", "echo", program="zygotectl", uid=uid)
    while f"first of {uid}" not in read_line(follower.stdout):
        pass
    service.run("--detach", "echo", "second", uid=uid, check=True)
    while ": second" not in read_line(follower.stdout):
        pass

    follower.kill()
    for _ in attempts("the reader of the journal to end"):
        if not service.systemctl("list-units", "--no-legend", "zygote-logs@*"):
            break


def test_status_of_a_zygote_ends_with_its_log(service, journal):
    service.define("mine", Runtime="native", Executable="/usr/bin/true")
    service.run("--mode=fork", "true", check=True)
    journal.wait(MESSAGE_ID=PROGRAM_ENDED, ZYGOTE_NAME="mine")
    shown = ctl(service, "status", "mine", "-n", "1", check=True).stdout
    assert "File: /etc/zygote/mine.zygote" in shown and shown.endswith("exited with status 0\n")


def test_a_socket_unit_that_cannot_start_is_named_with_its_cause(service):
    service.systemctl("stop", "zygote.socket")
    os.makedirs("/run/zygote/run/obstacle")
    try:
        result = ctl(service, "ps")
    finally:
        shutil.rmtree("/run/zygote/run")
    assert result.returncode == 1 and "zygote.socket has failed" in result.stderr
    assert "Address already in use" in result.stderr


def test_a_disabled_service_is_explained(service):
    service.systemctl("disable", "--now", "zygote.socket")
    assert "systemctl enable --now zygote.socket" in ctl(service, "ps").stderr


def test_the_guide_prints_what_it_says(service, folder):
    """Its commands for root begin with sudo, and the others are a member's."""
    home = pathlib.Path("/home/member")
    pathlib.Path("/etc/sudoers.d/test").write_text("member ALL=NOPASSWD: ALL\n")
    try:
        assert walkthrough.follow("guide.md", uid=MEMBER, groups=service.groups_of(MEMBER), cwd=home,
                                  env={"HOME": home, "USER": "member"}) > 8
    finally:
        run("rm", "-f", "/etc/sudoers.d/test", "/usr/local/bin/pygmentize",
            "/etc/systemd/system/report.service")
        service.systemctl("daemon-reload")
