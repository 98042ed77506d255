"""A unit's own restrictions are not lost on the way to the service."""

import pytest

from harness import run
from harness.service import MEMBER, Service


def in_unit(setting, *command):
    return run("systemd-run", "--quiet", "--wait", "--pipe", "--collect", f"-pUser={MEMBER}", f"-p{setting}",
               *command)


@pytest.mark.parametrize("setting, cause", [
    ("IPAddressDeny=any", "BPF program"), ("DevicePolicy=closed", "BPF program"),
    ("SystemCallFilter=~@mount", "system call filter"), ("NoNewPrivileges=yes", "no_new_privs")])
def test_restricted_unit_is_refused_and_can_have_a_session(service, setting, cause):
    result = in_unit(setting, "zygote-run", "echo", "ran")
    assert result.returncode == 125 and cause in result.stderr and "run-session" in result.stderr
    assert in_unit(setting, "zygotectl", "run-session", "--", "zygote-run", "echo", "ran").stdout == "ran\n"


def test_unit_may_launch_where_all_traffic_is_counted(service):
    def count(answer):
        run("systemctl", "set-property", "--runtime", "zygote-apps.service", f"IPAccounting={answer}",
            check=True)

    service.run("true", check=True)
    count("yes")
    try:
        assert in_unit("IPAccounting=yes", "zygote-run", "echo", "ran").stdout == "ran\n"
        assert "BPF program" in in_unit("IPAddressDeny=any", "zygote-run", "echo", "ran").stderr
    finally:
        count("no")


def test_users_instance_refuses_a_restricted_unit_of_that_user(users):
    def launch(setting):
        return in_unit(setting, "zygote-run", "--user", "echo", "ran")

    run("systemctl", "start", f"user@{MEMBER}.service", check=True)
    try:
        with Service(MEMBER) as own:
            assert launch("Nice=1").stdout == "ran\n"
            assert own.run("--user", "--quiet", "--wait", "--pipe", "zygote-run", "--user", "echo", "ran",
                           program="systemd-run").stdout == "ran\n"
            for setting in ("IPAddressDeny=any", "DevicePolicy=closed", "DeviceAllow=/dev/null"):
                assert "BPF program" in launch(setting).stderr
    finally:
        run("systemctl", "stop", f"user@{MEMBER}.service", check=True)
