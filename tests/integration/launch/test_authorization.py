"""Refusals that need no polkit. The container tier has those that do."""

import ctypes
import resource

import pytest

from harness import fault
from harness.preloaded import in_each_spare
from harness.process import OTHER_USER, USER

PYTHON = "/usr/bin/python3"
PR_CAPBSET_DROP, CAP_SYS_TIME, GUARD_UID = 24, 25, 65533


def refusal(daemon, *argv, **options):
    result = daemon.run(*argv, "/bin/echo", "ran", **options)
    assert (result.returncode, result.stdout) == (125, "")
    return result.stderr


@pytest.mark.parametrize("key, value", [("Capabilities", "CAP_KILL"), ("SELinuxContext", "a:b:c:s0"),
                                        ("Nice", -1), ("LimitNOFILE", 501)])
def test_definition_gives_a_user_no_more_than_they_have(daemon, key, value):
    daemon.define("echo", Runtime="native", Executable="/bin/echo", sandbox={key: value})
    words = refusal(daemon, uid=USER,
                    preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (500, 500)))
    assert f"loosening the sandbox with {key}=" in words


@pytest.mark.parametrize("setting, cause", [(f"User={GUARD_UID}", "reserved"),
                                            ("Group=no-such-group", 'no group "no-such-group"')])
def test_identity_that_no_program_can_have_is_refused(daemon, setting, cause):
    assert cause in refusal(daemon, "-p", setting)


def test_capability_that_the_service_lacks_is_not_granted(make_daemon):
    daemon = make_daemon(bus=False)
    fault.run_first(daemon, lambda: ctypes.CDLL(None).prctl(PR_CAPBSET_DROP, CAP_SYS_TIME, 0, 0, 0))
    daemon.define("echo", Runtime="native", Executable="/bin/echo", sandbox={"Capabilities": "CAP_SYS_TIME"})
    daemon.start()
    assert f"cannot grant capability {CAP_SYS_TIME}" in refusal(daemon, "--mode=exec")


def test_users_instance_does_not_lend_a_caller_its_own_groups(make_daemon):
    daemon = make_daemon(uid=USER, bus=False).start()
    assert "groups differ from those of the launch" in refusal(daemon, groups=[OTHER_USER])


def test_program_that_has_left_its_cgroup_still_cannot_launch(daemon):
    outside = daemon.cgroup.parent / "daemon/cgroup.procs"
    script = f'echo 0 >{outside} && grep -q "/daemon$" /proc/self/cgroup && exec "$@"'
    assert "itself confined" in refusal(daemon, "/bin/sh", "-c", script, "sh", daemon.programs / "zygote-run")


def test_fork_that_is_larger_than_its_limit_is_declined(twin):
    size = 1 << 30
    twin.module("large", f"import mmap; memory = mmap.mmap(-1, {size}, mmap.MAP_PRIVATE, 0)")
    twin.preload("large")
    result = twin.daemon.run("--mode=fork", f"-pLimitAS={size}", PYTHON, "-c", "", env=twin.env)
    assert "already larger than LimitAS" in result.stderr


def test_spare_that_has_a_second_thread_is_not_specialized_and_its_zygote_is_shown_as_failed(twin):
    """The thread would keep the zygote's capabilities."""
    start = "_thread.start_new_thread(time.sleep, (1000,))"
    twin.module("late", f"import _thread, time\n{in_each_spare(start)}")
    twin.preload("late", Spares=0)
    assert "has 2 threads" in twin.outcome("fork", PYTHON, "-c", "").stderr
    twin.daemon.log.wait("failed: it cannot fork: .*has 2 threads")
    assert [zygote["State"] for zygote in twin.zygotes()] == ["failed"]
    assert twin.python("print(1)", modes=["auto"]).stdout == "1\n"
