"""The per-user instance, for someone who is neither root nor in the group zygote."""

import pytest

from harness import is_preloaded, run
from harness.service import OUTSIDER, Service

PYTHON = "/usr/bin/python3"


@pytest.fixture
def own(users, journal):
    run("systemctl", "start", f"user@{OUTSIDER}.service", check=True)
    with Service(OUTSIDER) as instance:
        yield instance
    run("systemctl", "stop", f"user@{OUTSIDER}.service", check=True)


def test_program_is_forked_and_confined_without_root(own, python_probe):
    own.define("mine", Runtime="python", Executable=PYTHON, Preload="json")
    state = own.json("--user", "--mode=fork", python_probe)
    assert (state["uids"], state["seccomp"], state["no_new_privs"]) == ([OUTSIDER] * 4, 2, 1)
    assert f"/user@{OUTSIDER}.service/app.slice/zygote-apps.service/" in state["cgroup"]
    assert run("systemctl", "is-active", "zygote.service").stdout == "inactive\n"


def test_own_venv_is_preloaded(own):
    venv = "/home/outsider/venv"
    run(PYTHON, "-m", "venv", "--without-pip", venv, uid=OUTSIDER, check=True)
    run("sh", "-ec", "cd lib/python3*/site-packages; touch mine.py", cwd=venv, uid=OUTSIDER, check=True)
    own.define("mine", Runtime="python", Executable=f"{venv}/bin/python", Preload="mine")
    assert own.json("--user", "--mode=fork", f"{venv}/bin/python", "-c",
                    f"print(int({is_preloaded('mine')}))") == 1


def test_client_finds_it_unasked_when_the_system_socket_is_closed_to_the_user(service, own, probe):
    assert f"/user@{OUTSIDER}.service/" in own.json(probe)["cgroup"]


@pytest.mark.parametrize("env", [{}, {"XDG_RUNTIME_DIR": None}], ids=["login", "cron"])
def test_zygotectl_chooses_the_same_instance_as_zygote_run(service, own, env):
    pid = int(own.run("--detach", "sleep", "1000", env=env, check=True).stdout)
    assert [each["Pid"] for each in own.json("--json", "ps", program="zygotectl", env=env)] == [pid]
    assert own.json("--json", "status", program="zygotectl", env=env)["Instance"] == "user"
    assert own.json("--json", "--system", "ps", program="zygotectl", env=env) == []


def test_session_bus_activates_it(own):
    own.systemctl("stop", "zygote.socket")
    pid = own.bus.call("Spawn", ["/bin/sleep", "infinity"], {}, uid=OUTSIDER,
                       groups=own.groups_of(OUTSIDER))["Pid"]
    assert [process["Pid"] for process in own.bus.call("ListProcesses", uid=OUTSIDER)] == [pid]


def test_login_through_pam_can_use_it(own):
    """From systemd 254 on, a login at a seat holds CAP_WAKE_ALARM, which the instance does not."""
    result = run("systemd-run", "--quiet", "--wait", "--pipe", "-pPAMName=login", f"-pUser={OUTSIDER}",
                 "-pAmbientCapabilities=CAP_WAKE_ALARM",
                 "sh", "-c", "grep CapAmb /proc/self/status; zygote-run --user echo launched")
    assert result.stdout == f"CapAmb:\t{1 << 35:016x}\nlaunched\n", result.stderr
