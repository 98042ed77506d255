"""zygotectl's verbs."""

import fcntl
import json
import os
import re
import struct
import subprocess
import termios

import pytest

from harness import USER, attempts, read_line, run, wait_for_exit
from harness.folders import SOURCE

PYTHON = "/usr/bin/python3"


class Ctl:
    def __init__(self, daemon):
        self.daemon = daemon

    def __call__(self, *words, **options):
        return self.daemon.run(*words, program="zygotectl", **options)

    def text(self, *words, **options):
        return self(*words, check=True, **options).stdout

    def json(self, *words, **options):
        return json.loads(self.text("--json", *words, **options))

    def on_terminal(self, *words, columns=80, **env):
        master, slave = os.openpty()
        fcntl.ioctl(master, termios.TIOCSWINSZ, struct.pack("4H", 24, columns, 0, 0))
        with open(master, "rb", 0) as screen:
            client = self.daemon.popen(*words, program="zygotectl", stdout=slave,
                                       env={"TERM": "xterm", **env})
            os.close(slave)
            shown = b""
            with pytest.raises(OSError, match="Input/output error"):
                while True:
                    shown += screen.read(4096)
        assert client.wait() == 0
        return shown.decode()


@pytest.fixture
def ctl(daemon):
    return Ctl(daemon)


def test_status_ps_and_zygotes_show_a_forked_program(ctl, twin):
    twin.preload("numpy")
    twin.outcome("auto", PYTHON, "-c", "")
    client = twin.daemon.popen("--mode=fork", PYTHON, "-uc", "import os; print(os.getpid()); input()",
                               env=twin.env,
                               stdin=subprocess.PIPE)
    pid = int(read_line(client.stdout))
    twin.daemon.log.wait(rf"Started python3\[{pid}\]")

    assert re.search(rf"{pid} +0 running +(spare|fork) +python .* python3", ctl.text("ps"))
    zygote, = (each for each in ctl.json("zygotes") if each["Name"] == "python" and each["Children"])
    assert zygote["ForkedPercent"] == 50 and zygote["MemorySaved"] > 2 ** 20
    assert re.search(r"python +(ready|retired) .* 50% +[\d.]+m?s +\d+\.\dM", ctl.text("zygotes"))
    assert ctl.json("status")["Programs"] == 1 and "Programs: 1" in ctl.text()
    assert ctl.json("ps", uid=USER) == []

    ctl.text("stop", pid)
    assert client.wait() == -9
    assert "no program of yours" in ctl("stop", pid).stderr


def test_failed_zygote_and_bad_file_are_shown(ctl, twin):
    twin.preload("missing_module")
    twin.outcome("fork", PYTHON, "-c", "")
    assert "missing_module" in ctl.text("zygotes") and "missing_module" in ctl.text("status")
    assert ctl("reload").returncode == 0

    twin.daemon.write("bad.zygote", "[Zygote]\nRuntim=python\n")
    reloaded = ctl("reload")
    assert reloaded.returncode == 1 and "bad.zygote:2" in reloaded.stderr


def test_tables_fit_the_terminal_honour_no_color_and_escape(ctl, daemon):
    daemon.bus.call("Spawn", ["sleep", "1000"], {"Name": '\x1b[2J"' + "long" * 50})
    coloured, plain = ctl.on_terminal("ps"), ctl.on_terminal("ps", NO_COLOR="1")
    assert "\x1b[32m" in coloured and "\x1b" not in plain and "\\x1b[2J" in plain
    assert max(map(len, plain.splitlines())) <= 80
    assert ctl.json("ps")[0]["Name"].startswith('\x1b[2J"long')


def test_top_puts_the_busiest_first(ctl, daemon):
    daemon.bus.call("Spawn", ["sleep", "1000"], {})
    daemon.bus.call("Spawn", ["sh", "-c", "while :; do :; done"], {"Name": "busy"})
    last = json.loads(ctl.text("--json", "top", "--iterations=2").splitlines()[-1])
    assert [process["Name"] for process in last["Processes"]] == ["busy", "sleep"]
    assert "2 programs" in ctl.on_terminal("top", "--iterations=1")


def test_top_counts_one_program_in_the_singular(ctl, daemon):
    daemon.bus.call("Spawn", ["sleep", "1000"], {})
    assert ctl.text("top").startswith("1 program. ")


def test_a_zygote_can_be_shown_restarted_and_stopped(ctl, daemon):
    def zygotes():
        return [(each["State"], each.get("Pid")) for each in ctl.json("status", "mine")["Zygotes"]]

    path = daemon.define("mine", Runtime="native", Executable="/usr/bin/sleep")
    drop_in = daemon.write("mine.zygote.d/more.conf", "[Zygote]\nSpares=1\n")
    assert ctl.text("cat", "mine") == f"# {path}\n{path.read_text()}\n# {drop_in}\n[Zygote]\nSpares=1\n"
    program = int(daemon.run("--mode=fork", "--detach", "sleep", "1000", check=True).stdout)
    assert re.search(rf"Forked: 1\n.*\nready .*\n *{program} .* sleep\n", ctl.text("status", "mine.zygote"),
                     re.S)
    (_, first), = zygotes()

    ctl.text("restart", "mine")
    for _ in attempts("the new zygote"):
        if [state for state, pid in zygotes()] == ["retired", "ready"]:
            break
    second = zygotes()[1][1]
    ctl.text("stop", "mine")
    wait_for_exit(second)
    assert zygotes() == [("retired", first)] and [each["Pid"] for each in ctl.json("ps")] == [program]
    assert "org.zygote.manage-processes" in ctl("stop", "mine", uid=USER).stderr
    assert 'did you mean "mine"' in ctl("restart", "mien").stderr


def test_an_app_can_be_shown_and_restarted_and_a_suffix_tells_it_from_a_zygote(ctl, apps):
    apps.install_plain("a", "/bin/sleep 1000", Title="The first")
    apps.instance.define("a", Runtime="native", Executable="/usr/bin/true")
    first = apps.start("a")["Pid"]
    assert re.search(rf"Title: The first\n.*State: running\n.*{first} .* foreground",
                     ctl.text("status", "a"), re.S)
    assert "[App]" in ctl.text("cat", "a") and "[Zygote]" in ctl.text("cat", "a.zygote")
    ctl.text("stop", "a.zygote")
    assert apps.processes()["a"]["Pid"] == first
    ctl.text("restart", "a")
    assert apps.processes()["a"]["Pid"] not in (0, first)


def test_home_and_back(ctl, apps):
    apps.install("home", {"Activity Main": {"Actions": "org.zygote.HOME"}})
    apps.install_plain("a", "/bin/sleep 1000")
    apps.start("a")
    assert "Component: home/Main" in ctl.text("home", "--wait")
    apps.start("a")
    assert ctl.text("back") == "" and apps.stacks() == [["home/Main"]]


def test_zygotes_counts_fall_backs_and_keeps_counting_across_a_replacement(ctl, daemon):
    def counts(**options):
        row = next(each for each in ctl.json("zygotes", **options) if each["Name"] == "mine")
        return row["Launches"], row.get("ForkedPercent"), row.get("MissReason", ""), row.get("SavedUSec")

    daemon.define("mine", Runtime="python", Executable=PYTHON, Preload="numpy")
    for mode in ("fork", "exec"):
        daemon.run(f"--mode={mode}", PYTHON, "-c", "", check=True)
    ctl.text("stop", "mine")
    daemon.run(PYTHON, "-i", "-c", "", check=True)
    for _ in range(2):
        run("unshare", "--mount", daemon.programs / "zygote-run", "--fallback", PYTHON, "-c", "",
            env=daemon.env, check=True)

    launches, percent, reason, saved = counts()
    assert (launches, percent) == (4, 25) and "another mount namespace" in reason and saved > 0
    assert "mine: most often not forked because the caller has another mount" in ctl.text("zygotes")
    assert counts(uid=USER) == (0, None, "", None)


def test_a_user_sees_the_history_of_their_own_launches(ctl, daemon):
    daemon.run("true", check=True)
    daemon.run("false", uid=USER)
    assert [each["Name"] for each in ctl.json("history", uid=USER)] == ["false"]
    assert [each["Name"] for each in ctl.json("history", "true")] == ["true"]
    assert "requires root" in ctl("history", "true", uid=USER).stderr


def test_a_pager_is_used_at_a_terminal_unless_that_is_turned_off(ctl, daemon):
    daemon.bus.call("Spawn", ["sleep", "1000"], {})
    pager = "sed s/^/paged:/"
    assert re.search("paged:.*\x1b\\[32mrunning", ctl.on_terminal("ps", PAGER=pager))
    for words, env in ((["--no-pager"], {}), (["--json"], {}), ([], {"SYSTEMD_PAGER": ""}),
                       ([], {"SYSTEMD_PAGER": "no-such-pager"}),
                       ([], {"SUDO_UID": "1000", "PATH": "/nonexistent"})):
        shown = ctl.on_terminal("ps", *words, PAGER=pager, **env)
        assert "sleep" in shown and "paged:" not in shown
    assert "paged:" not in ctl.text("ps", env={"PAGER": pager})


def test_no_legend_leaves_only_the_rows(ctl, daemon):
    assert ctl.text("ps", "--no-legend") == ""
    daemon.define("mine", Runtime="native", Executable="/usr/bin/true")
    assert [line.split()[0] for line in ctl.text("--no-legend", "zygotes").splitlines()] == ["mine"]


def test_monitor_prints_signals(daemon):
    monitor = daemon.popen("monitor", program="zygotectl")
    assert "monitoring" in read_line(monitor.stderr)
    daemon.run("sh", "-c", "exit 3")
    assert " ProcessStarted " in read_line(monitor.stdout)
    assert re.search("ProcessExited .*Name=sh .*ExitStatus=3", read_line(monitor.stdout))


def test_app_verbs_drive_an_app(ctl, apps, folder):
    apps.install("a", {"Activity Main": {}, "Service Sync": {},
                       "Receiver Hear": {"Actions": "org.example.PING"}})
    assert re.search(r"Launch: cold\n.*In all: \d", ctl.text("start", "--wait", "a/Main", "page=1"), re.S)
    assert ctl.text("start", "a") == ""
    assert re.search(r"resumed +\d+ a/Main", ctl.text("tasks"))
    app, = ctl.json("apps")
    assert (app["State"], app["Rank"]) == ("running", "foreground") and "foreground" in ctl.text("apps")

    assert ctl.json("service", "start", "a/Sync")["Pid"] == app["Pid"]
    ctl.text("service", "stop", "a/Sync")
    assert ctl.json("broadcast", "--ordered", "org.example.PING")["Delivered"] == 1

    ctl.text("stop", "a")
    wait_for_exit(app["Pid"])
    assert "user-requested" in ctl.text("history", "a")

    note = folder.joinpath(app["DataDirectory"], "note")
    note.write_text("saved")
    ctl.text("backup", "a", folder / "archive")
    assert "--force" in ctl("backup", "a", folder / "archive").stderr
    assert ctl("backup", "--force", "missing", folder / "archive").returncode == 1
    note.write_text("changed")
    ctl.text("restore", "a", folder / "archive")
    assert note.read_text() == "saved" and len(list(folder.glob("archive*"))) == 1


@pytest.mark.parametrize("words, status, message", [
    (["statsu"], 2, 'did you mean "status"'), (["ps", "--wait"], 2, "ps has no option --wait"),
    (["start"], 2, "usage: zygotectl start"), (["--nonsense"], 2, "unknown option"),
    (["start", "missing"], 1, "missing"), (["start", "a", "Page"], 1, "not an extra"),
    (["service", "poke", "a"], 1, "start or stop"), (["logs"], 1, "stderr"),
    (["top", "--iterations=x"], 1, "number")])
def test_wrong_use_names_the_cause(ctl, words, status, message):
    result = ctl(*words)
    assert result.returncode == status and message in result.stderr


@pytest.mark.parametrize("name, good, bad", [
    ("fork-aware.map", "pid mine\n", "pids other\n"),
    ("a.zygote", "[Zygote]\nRuntime=native\nExecutable=/bin/true\n", "Spars=1\n"),
    ("a.app", "[App]\nExec=/bin/true\n", "Tipe=exec\n"),
    ("zygoted.conf", "[Quota]\n\nZygotesMax=3\n", "ProcessesMax=many\n"),
    ("a.seccomp", (SOURCE / "policy/no-network.seccomp").read_text(), "nonsense\n")])
def test_check_needs_no_service(programs, folder, name, good, bad):
    for operands in ([folder / name], [f"--config-dir={folder}"]):
        (folder / name).write_text(good)
        assert run(programs / "zygotectl", "check", *operands, check=True).stderr == ""
        (folder / name).write_text(good + bad)
        result = run(programs / "zygotectl", "check", *operands)
        assert result.returncode == 1 and f"{name}:{len(good.splitlines()) + 1}:" in result.stderr


@pytest.mark.parametrize("name, text, numbers", [
    ("a.zygote", "[Zygote]\nSpars=1\nRuntime=native\nStart=now\n[Other]\nKey=1\n[Sandbox]\nNice=x\n",
     [2, 4, 5, 8]),
    ("a.app", "[App]\nExec=true\nType=exec\nGpu=yes\n", [2, 4]),
    ("app.d/a.conf", "[App]\nDisplay=perhaps\nSound=loud\n", [2, 3]),
    ("zygoted.conf", "[Quota]\nZygotesMax=many\nProcessesMax=many\n", [2, 3]),
    ("a.seccomp", "include default\nalow read\ndeny nothing\n", [2, 3])])
def test_check_reports_each_bad_line_once(programs, folder, name, text, numbers):
    (folder / name).parent.mkdir(exist_ok=True)
    (folder / name).write_text(text)
    for operands in ([folder / name], [f"--config-dir={folder}"]):
        lines = run(programs / "zygotectl", "check", *operands).stderr.splitlines()
        assert [int(line.split(":")[2]) for line in lines] == numbers


def test_check_finds_a_missing_policy_and_a_bad_drop_in(programs, folder):
    (folder / "a.zygote").write_text("[Zygote]\nRuntime=native\nExecutable=/bin/true\n")
    (folder / "a.zygote.d").mkdir()
    for text, words in ("[Sandbox]\nSyscallPolicy=missing\n", "missing"), ("[Sandbox]\nNice=x\n", "x.conf:2"):
        (folder / "a.zygote.d/x.conf").write_text(text)
        assert words in run(programs / "zygotectl", "check", folder / "a.zygote.d/x.conf").stderr


def test_doctor_tells_what_is_missing_and_the_remedy(ctl):
    states = {row["Check"]: row["State"] for row in ctl.json("doctor")}
    assert [states[check] for check in ("kernel", "forking", "run socket", "service")] == ["ok"] * 4
    broken = ctl("doctor", env={"ZYGOTE_RUNTIME_DIR": "/nonexistent"})
    assert broken.returncode == 1 and re.search("run socket +missing +cannot connect", broken.stdout)


@pytest.mark.parametrize("line, expected", [
    ("zygotectl st", "status start stop"), ("zygotectl --us", "--user"),
    ("zygotectl service ''", "start stop"),
    ("zygotectl start ''", "a"), ("zygote-run --dr", "--dry-run")])
def test_bash_completes(apps, daemon, line, expected):
    apps.install("a")
    command = line.split()[0]
    script = (f"source {SOURCE}/src/cli/completion/{command}; COMP_WORDS=({line}); "
              f"COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1)); "
              f"_{command.replace('-', '_')}; echo ${{COMPREPLY[@]}}")
    assert run("bash", "-c", script, env={**daemon.env,
                                          "PATH": f"{daemon.programs}:/usr/bin"}).stdout.strip() == expected


def test_zsh_completes(daemon):
    master, slave = os.openpty()
    env = {**daemon.env, "PATH": f"{daemon.programs}:/usr/bin", "TERM": "xterm"}
    with open(master, "r+b", 0) as screen:
        daemon.popen("-fi", program="/usr/bin/zsh", stdin=slave, stdout=slave, stderr=slave, env=env,
                     preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0))
        os.close(slave)
        screen.write(f"fpath=({SOURCE}/src/cli/completion $fpath)\n".encode())
        screen.write(b"autoload compinit; compinit -u -D\n")
        screen.write(b"zygotectl --js\t doc\t\nexit\n")
        shown = b""
        with pytest.raises(OSError, match="Input/output error"):
            while True:
                shown += screen.read(4096)
    assert b'[{"Check":"kernel"' in shown
