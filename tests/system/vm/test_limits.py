"""The limits and labels that take a kernel with every controller, AppArmor and CAP_SYS_RESOURCE."""

import pathlib
import signal
import subprocess

import pytest

from harness.process import read_line, run
from harness.service import MEMBER, NEIGHBOUR

PYTHON = "/usr/bin/python3"
CGROUPS = "/sys/fs/cgroup"

HOG = "print('started', flush=True); hoard = [b'x' * (1 << 20) for _ in range(300)]; print('survived')"
WAIT = "import sys; print(open('/proc/self/cgroup').read()[3:], end='', flush=True); sys.stdin.read()"
# Forks up to 50 times, and tells how often it could.
FORK_LOOP = """
import os, signal, sys
for count in range(50):
    try:
        if os.fork() == 0:
            signal.pause()
    except BlockingIOError:
        break
print(count, flush=True)
sys.stdin.read()
"""
PROFILE = """
profile zygote-test flags=(attach_disconnected) {
    file, network, unix, signal,
    deny /etc/hostname r,
}
"""

each_mode = pytest.mark.parametrize("mode", ["--mode=fork", "--mode=exec"])


@pytest.fixture
def service(service):
    service.define("python", Runtime="python", Executable=PYTHON)
    return service


def start(service, code, *options, uid=MEMBER):
    """Returns the client and its first line. The program stays until its stdin ends."""
    client = service.popen(*options, PYTHON, "-c", code, uid=uid, stdin=subprocess.PIPE)
    return client, read_line(client.stdout)


def finish(client):
    client.communicate()
    return client.returncode


@each_mode
def test_memory_hog_is_killed_at_its_limit_and_its_neighbour_lives(service, journal, mode):
    neighbour, _ = start(service, WAIT, mode)
    hog = service.run(mode, "-p", "MemoryMax=40M", PYTHON, "-c", HOG, uid=MEMBER)
    assert (hog.returncode, hog.stdout) == (-signal.SIGKILL, "started\n")
    assert "MemoryMax" in hog.stderr
    journal.wait("out of memory")
    assert finish(neighbour) == 0


def test_out_of_memory_in_a_child_takes_the_whole_launch(service):
    result = service.run("-p", "MemoryMax=40M", "sh", "-c", '"$@"; echo survived', "sh", PYTHON, "-c", HOG)
    assert (result.returncode, result.stdout) == (-signal.SIGKILL, "started\n")


@each_mode
def test_fork_loop_stops_at_tasks_max(service, mode):
    assert start(service, FORK_LOOP, mode, "-p", "TasksMax=8")[1] == "7"


@each_mode
def test_cpu_quota_throttles(service, mode):
    code = f"import time\nwhile time.process_time() < 0.3: pass\n{WAIT}"
    group = pathlib.Path(CGROUPS + start(service, code, mode, "-p", "CPUQuota=20%")[1])
    assert (group / "cpu.max").read_text() == "20000 100000\n"
    assert int(dict(map(str.split, (group / "cpu.stat").read_text().splitlines()))["nr_throttled"]) > 0


def test_limits_reach_the_cgroup_and_not_even_uid_0_can_lift_them(service):
    expected = {"memory.high": "104857600", "memory.max": "209715200", "pids.max": "9", "cpu.weight": "30",
                "io.weight": "default 40"}
    service.define("python", Runtime="python", Executable=PYTHON,
                   sandbox={"MemoryHigh": "100M", "MemoryMax": "200M", "TasksMax": 9})
    group = pathlib.Path(
        CGROUPS + start(service, WAIT, "--mode=fork", "-p", "CPUWeight=30", "-p", "IOWeight=40", uid=0)[1])
    assert {name: (group / name).read_text().strip() for name in expected} == expected

    files = [folder / name for folder in (group, group.parent) for name in expected]
    script = 'for file; do test -r "$file" -a ! -w "$file" || exit; done'
    result = service.run("sh", "-c", script, "sh", *files)
    assert result.returncode == 0


def test_users_launches_together_stay_under_the_ceiling(service):
    service.write("zygoted.conf", "[Quota]\nTasksMax=70\nMemoryMax=150M\n")
    first, count = start(service, FORK_LOOP, "--mode=exec")
    assert count == "49"
    second, count = start(service, FORK_LOOP, "--mode=exec", "-p", "TasksMax=infinity")
    assert int(count) < 20
    assert start(service, FORK_LOOP, "--mode=exec", uid=NEIGHBOUR)[1] == "49"
    assert finish(first) == finish(second) == 0

    assert service.run("--mode=exec", PYTHON, "-c", HOG, uid=MEMBER).returncode == -signal.SIGKILL


@each_mode
def test_apparmor_profile_denies_a_read(service, mode):
    run("apparmor_parser", "--replace", input=PROFILE, check=True)
    command = [PYTHON, "-c", "print(open('/proc/self/attr/current').read(), end=''); open('/etc/hostname')"]
    assert service.run(mode, *command, check=True).stdout == "unconfined\n"

    service.define("python", Runtime="python", Executable=PYTHON, sandbox={"AppArmorProfile": "zygote-test"})
    for uid in (0, MEMBER):
        result = service.run(mode, *command, uid=uid)
        assert result.stdout == "zygote-test (enforce)\n" and "PermissionError" in result.stderr

    for key in ("AppArmorProfile=zygote-missing", "SELinuxContext=user_u:user_r:user_t:s0"):
        result = service.run(mode, "-p", key, *command)
        assert (result.returncode, result.stdout) == (125, "") and key in result.stderr


def test_caller_with_an_apparmor_profile_is_refused(service):
    run("apparmor_parser", "--replace", input=PROFILE, check=True)
    script = "echo -n exec zygote-test >/proc/self/attr/exec && exec zygote-run true"
    result = service.run("-c", script, program="/bin/sh", uid=MEMBER)
    assert result.returncode == 125 and "AppArmor profile" in result.stderr


@each_mode
def test_root_raises_a_hard_limit_and_a_user_does_not(service, mode):
    command = [mode, "-p", "LimitRTPRIO=5:7", PYTHON, "-c",
               "import resource; print([*resource.getrlimit(resource.RLIMIT_RTPRIO)])"]
    assert service.json(*command) == [5, 7]
    result = service.run(*command, uid=MEMBER)
    assert result.returncode == 125 and "LimitRTPRIO" in result.stderr


@each_mode
def test_isolation_holds_on_this_kernel(service, mode):
    code = ("import json, os; print(json.dumps([os.listdir('/tmp'), os.access('/home/member', os.W_OK), "
            "os.access('/etc/hostname', os.R_OK)]))")
    keys = ["PrivateTmp=yes", "PrivateNetwork=yes", "ProtectSystem=strict", "InaccessiblePaths=/etc/hostname"]
    options = [word for key in keys for word in ("-p", key)]
    assert service.json(mode, *options, PYTHON, "-c", code, uid=MEMBER) == [[], False, False]


def in_scope(service, limits, *command, uid=MEMBER):
    """Starts zygote-run in a cgroup with these limits, below a slice that has a memory limit too."""
    run("systemctl", "set-property", "--runtime", "outer.slice", "MemoryMax=60M", check=True)
    return service.popen("--scope", "--quiet", "--slice=outer.slice", *(f"-p{limit}" for limit in limits),
                         "setpriv", f"--reuid={uid}", f"--regid={uid}", "--init-groups", "zygote-run",
                         *command,
                         program="systemd-run", stdin=subprocess.PIPE)


@each_mode
def test_launch_is_never_looser_than_its_callers_cgroup(service, mode):
    limits = ["MemoryHigh=1G", "MemorySwapMax=0", "TasksMax=8", "CPUQuota=90%"]
    client = in_scope(service, limits, mode, "-pTasksMax=50", "-pCPUQuota=80%", PYTHON, "-c", WAIT)
    group = pathlib.Path(CGROUPS + read_line(client.stdout))
    expected = {"memory.max": str(60 << 20), "memory.high": str(1 << 30), "memory.swap.max": "0",
                "pids.max": "8",
                "cpu.max": "80000 100000"}
    assert {name: (group / name).read_text().strip() for name in expected} == expected

    assert read_line(in_scope(service, limits, mode, PYTHON, "-c", FORK_LOOP).stdout) == "7"
    hog = in_scope(service, [], mode, PYTHON, "-c", HOG, uid=0)
    assert (hog.communicate()[0], hog.returncode) == ("started\n", -signal.SIGKILL)
    quota = in_scope(service, ["CPUQuota=70%"], mode, PYTHON, "-c", WAIT)
    assert pathlib.Path(CGROUPS + read_line(quota.stdout), "cpu.max").read_text() == "70000 100000\n"


def test_instance_that_cannot_enforce_the_callers_limit_refuses(make_daemon):
    daemon = make_daemon(bus=False).start()
    result = daemon.run("--scope", "--quiet", "-pMemoryMax=200M", daemon.programs / "zygote-run", "true",
                        program="/usr/bin/systemd-run")
    assert result.returncode == 125 and "MemoryMax=" in result.stderr and "run-session" in result.stderr


@each_mode
def test_ceiling_is_that_of_the_user_who_runs(service, mode):
    service.write("zygoted.conf", "[Quota]\nTasksMax=70\n")
    first, count = start(service, FORK_LOOP, mode, "-p", f"User={MEMBER}", uid=0)
    assert count == "49"
    assert int(start(service, FORK_LOOP, mode, "-p", f"User={MEMBER}", uid=0)[1]) < 20

    service.systemctl("restart", "zygote.service")
    assert finish(first) == 0


def test_app_is_under_the_ceiling(service):
    service.write("zygoted.conf", "[Quota]\nMemoryMax=150M\n")
    service.write("a.app", "[App]\nExec=/bin/sleep 1000\n")
    pid = service.bus.call("StartActivity", "a", {})["Pid"]
    group = pathlib.Path(CGROUPS + pathlib.Path(f"/proc/{pid}/cgroup").read_text()[3:].strip())
    assert (group.parent / "memory.max").read_text() == f"{150 << 20}\n"


@each_mode
def test_audit_login_uid_is_the_callers(service, mode):
    def log_in(login_uid):
        pathlib.Path("/proc/self/loginuid").write_text(str(login_uid))

    for uid, login_uid in ((0, MEMBER), (MEMBER, MEMBER), (MEMBER, NEIGHBOUR)):
        result = service.run(f"--reuid={uid}", f"--regid={uid}", "--init-groups", "zygote-run", mode, PYTHON,
                             "-c",
                             "print(open('/proc/self/loginuid').read())", program="setpriv",
                             preexec_fn=lambda: log_in(login_uid))
        assert result.stdout == f"{login_uid}\n", result.stderr
