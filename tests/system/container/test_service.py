"""zygoted as a systemd service: activation, supervision and the journal."""

import os
import pathlib
import re
import signal

import pytest

from harness import BUS_NAME, OBJECT_PATH, is_preloaded, read_line, run, wait_for_exit
from harness.service import LAUNCH_FAILED, PROGRAM_ENDED, PROGRAM_STARTED

PYTHON = "/usr/bin/python3"


@pytest.fixture
def short_watchdog(service):
    drop_in = pathlib.Path("/run/systemd/system/zygote.service.d/watchdog.conf")
    drop_in.parent.mkdir(exist_ok=True)
    drop_in.write_text("[Service]\nWatchdogSec=4\nLimitCORE=0\n")
    service.systemctl("daemon-reload")
    yield
    drop_in.unlink()
    service.systemctl("log-level", "info")
    service.systemctl("daemon-reload")


def test_first_connection_starts_the_service(service):
    assert service.show("ActiveState") == "inactive"
    result = service.run(PYTHON, "-c", "import pandas; print(pandas.__version__)", check=True)
    assert result.stdout == run(PYTHON, "-c", "import pandas; print(pandas.__version__)").stdout
    assert result.stderr == ""
    assert service.show("ActiveState") == service.show("ActiveState", "zygote-apps.service") == "active"


def test_first_bus_call_starts_the_service(service, journal):
    service.systemctl("stop", "zygote.socket")
    reply = run("busctl", "call", BUS_NAME, OBJECT_PATH, BUS_NAME, "Spawn", "asa{sv}", "1", "/bin/true", "0",
                check=True).stdout
    pid = re.search(r'"Pid" u (\d+)', reply)[1]
    assert journal.wait(MESSAGE_ID=PROGRAM_ENDED, ZYGOTE_PID=pid)["ZYGOTE_EXIT_STATUS"] == "0"


def test_pandas_is_forked_already_imported(service):
    service.define("data", Runtime="python", Executable=PYTHON, Preload="numpy pandas")
    assert service.json("--mode=fork", PYTHON, "-c", f"print(int({is_preloaded('pandas')}))") == 1


@pytest.mark.parametrize("mode", ["fork", "exec"])
def test_program_is_confined_in_a_cgroup_of_its_own(service, python_probe, mode):
    service.define("plain", Runtime="python", Executable=PYTHON)
    first, second = (service.json(f"--mode={mode}", python_probe) for _ in range(2))
    assert (first["seccomp"], first["no_new_privs"], set(first["capabilities"].values())) == (2, 1, {0})
    assert first["cgroup"].startswith("/system.slice/zygote-apps.service/")
    assert first["cgroup"] != second["cgroup"]


def test_program_inherits_nothing_of_the_daemons_sandbox(service, probe, folder):
    own = {name: os.readlink(f"/proc/self/ns/{name}") for name in os.listdir("/proc/self/ns")}
    assert service.json(probe)["namespaces"] == own
    wait_for_exit(service.bus.call("Spawn", ["/usr/bin/touch", "made"],
                                   {"WorkingDirectory": str(folder)})["Pid"])
    assert (folder / "made").exists()


def test_journal_has_start_and_exit(service, journal):
    pid = service.run("sh", "-c", "echo $$; exit 3").stdout.strip()
    started = journal.wait(MESSAGE_ID=PROGRAM_STARTED, ZYGOTE_PID=pid)
    assert (started["_SYSTEMD_UNIT"], started["ZYGOTE_PROGRAM"]) == ("zygote.service", "sh")
    assert journal.wait(MESSAGE_ID=PROGRAM_ENDED, ZYGOTE_PID=pid)["ZYGOTE_EXIT_STATUS"] == "3"
    assert "Subject: Program sh has ended" in run("journalctl", "--catalog", f"ZYGOTE_PID={pid}").stdout


def test_journal_has_a_failed_launch_with_its_cause(service, journal):
    assert service.run("--zygote=absent", "true").returncode == 125
    assert "absent" in journal.wait(MESSAGE_ID=LAUNCH_FAILED)["MESSAGE"]


@pytest.mark.parametrize("mode", ["fork", "exec"])
def test_detached_output_is_in_the_journal_under_the_programs_name(service, journal, folder, mode):
    service.define("plain", Runtime="python", Executable=PYTHON)
    script = folder / "report"
    script.write_text(f"#!{PYTHON}\nimport sys\nprint('to stdout')\nprint('to stderr', file=sys.stderr)\n")
    script.chmod(0o755)
    service.run("--detach", f"--mode={mode}", script, check=True)
    assert journal.wait("to stdout")["SYSLOG_IDENTIFIER"] == "report"
    assert journal.wait("to stderr")["SYSLOG_IDENTIFIER"] == "report"


def test_watchdog_is_fed_and_replaces_a_hung_daemon(service, journal, short_watchdog):
    service.systemctl("start", "zygote.service")
    hung = int(service.show("MainPID"))
    # PID 1 mentions a ping at this level alone.
    service.systemctl("log-level", "debug")
    journal.wait("WATCHDOG=1", UNIT="zygote.service")
    service.systemctl("log-level", "info")

    os.kill(hung, signal.SIGSTOP)
    journal.wait("Watchdog timeout", UNIT="zygote.service")
    wait_for_exit(hung)
    assert service.run("echo", "back").stdout == "back\n"


def test_reload_reports_a_bad_file_and_keeps_the_daemon(service, journal):
    service.systemctl("start", "zygote.service")
    pid = service.show("MainPID")
    service.write("bad.zygote", "[Zygote]\nPrelaod=json\n")
    service.systemctl("reload", "zygote.service")
    assert journal.wait("bad.zygote:2")["PRIORITY"] == "3"
    assert service.show("MainPID") == pid


def test_stopping_the_keepers_unit_ends_programs_and_the_next_launch_revives_it(service):
    client = service.popen("sh", "-c", "echo $$; exec sleep infinity")
    pid = int(read_line(client.stdout))
    service.systemctl("stop", "zygote-apps.service")
    wait_for_exit(pid)
    wait_for_exit(client.pid)
    assert client.wait() != 0
    assert service.run("echo", "back").stdout == "back\n"


def test_systemctl_sets_the_log_level(service, journal):
    service.systemctl("start", "zygote.service")
    assert service.systemctl("service-log-level", "zygote.service") == "info"
    service.systemctl("service-log-level", "zygote.service", "notice")
    service.run("true", check=True)
    service.systemctl("service-log-level", "zygote.service", "info")
    service.run("echo", check=True)
    assert journal.wait(MESSAGE_ID=PROGRAM_STARTED)["ZYGOTE_PROGRAM"] == "echo"


def test_shipped_definitions_start_nothing_and_log_nothing(service, journal):
    service.run("true", check=True)
    zygotes = service.bus.call("ListZygotes")
    assert "ffprobe" in [zygote["Name"] for zygote in zygotes]
    assert {zygote["State"] for zygote in zygotes} == {"inactive"}
    journal.wait(MESSAGE_ID=PROGRAM_ENDED)
    assert [entry["MESSAGE"] for entry in journal.lines
            if any(zygote["Name"] in entry["MESSAGE"] for zygote in zygotes)] == []
