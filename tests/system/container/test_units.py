"""The installed units and policy files, as systemd and polkit read them."""

import os
import stat

from harness import run, screen
from harness.service import UNITS


def test_socket_is_for_the_group_alone(service):
    status = os.stat("/run/zygote/run")
    assert (stat.S_IMODE(status.st_mode), status.st_uid) == (0o660, 0)
    assert run("stat", "-c%G", "/run/zygote/run").stdout == "zygote\n"


def test_polkit_knows_the_actions():
    actions = {name for name in run("pkaction", check=True).stdout.split() if name.startswith("org.zygote.")}
    assert actions == {f"org.zygote.{name}" for name in (
        "launch", "launch-as-other-user", "loosen-sandbox", "manage-processes", "manage-app-data",
        "start-components", "reload")}


def test_units_have_nothing_for_systemd_to_complain_of():
    result = run("systemd-analyze", "verify", "--man=no", *UNITS, *screen.UNITS, "zygote-logs.socket",
                 "zygote-logs@test.service", check=True)
    assert result.stdout + result.stderr == ""


def test_exposure_of_the_daemon_does_not_grow():
    # In tenths: 0 is shut tight and 100 is no sandbox.
    run("systemd-analyze", "security", "--threshold=28", "zygote.service", check=True)
