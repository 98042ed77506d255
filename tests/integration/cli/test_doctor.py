"""The checks of zygotectl doctor that try the real thing."""

import errno
import json
import os
import shutil
import signal

import pytest

from harness import fault
from harness.process import NO_LEAK_CHECK


def examine(daemon, check, **options):
    result = daemon.run("--json", "doctor", program="zygotectl", env=NO_LEAK_CHECK, **options)
    [row] = [row for row in json.loads(result.stdout) if row["Check"] == check]
    return result.returncode, row["State"], row.get("Mend")


def test_doctor_fails_when_nothing_can_be_launched(make_daemon, stage, folder):
    daemon = make_daemon(programs=shutil.copytree(stage / "src", folder / "src", symlinks=True)).start()
    assert examine(daemon, "launch")[:2] == (0, "ok")
    keeper = int(daemon.run("sh", "-c", "echo $PPID").stdout)
    (daemon.programs / "zygote-keeper").unlink()
    os.kill(keeper, signal.SIGKILL)
    daemon.log.wait("The keeper has ended")
    status, state, remedy = examine(daemon, "launch")
    assert (status, state) == (1, "missing") and "zygote-keeper" in remedy


@pytest.mark.parametrize("error, call, sysctl", [(errno.EMFILE, "inotify_init1", "max_user_instances"),
                                                 (errno.ENOSPC, "inotify_add_watch", "max_user_watches")])
def test_doctor_notices_that_watches_have_run_out(daemon, error, call, sysctl):
    _, state, remedy = examine(daemon, "file watches", preexec_fn=lambda: fault.inject(error, call))
    assert state == "limited" and sysctl in remedy
