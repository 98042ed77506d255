"""A group of the tests' own in the cgroup v2 tree."""

import contextlib
import errno
import os
import pathlib
import select
import subprocess
import tempfile

from .process import TIMEOUT


def own_cgroup():
    mounts = subprocess.run(["findmnt", "-nt", "cgroup2", "-o", "TARGET"], capture_output=True, text=True)
    assert mounts.stdout, "this machine has no cgroup v2 tree"
    path = pathlib.Path("/proc/self/cgroup").read_text().partition("0::/")[2].strip()
    return pathlib.Path(mounts.stdout.splitlines()[0], path)


def join(cgroup):
    (cgroup / "cgroup.procs").write_text("0")


def subgroups(cgroup):
    """Deepest first."""
    return [pathlib.Path(folder) for folder, _, _ in os.walk(cgroup, topdown=False)][:-1]


def processes(cgroup):
    pids = []
    for group in (cgroup, *subgroups(cgroup)):
        try:
            pids += map(int, (group / "cgroup.procs").read_text().split())
        except OSError as error:
            # A subgroup may be removed meanwhile.
            if group == cgroup or error.errno not in (errno.ENOENT, errno.ENODEV):
                raise
    return pids


def wait_for_event(cgroup, line):
    """Waits until cgroup.events has a line such as "frozen 1"."""
    with open(cgroup / "cgroup.events", "rb", buffering=0) as events:
        poll = select.poll()
        poll.register(events, select.POLLPRI)
        while line not in os.pread(events.fileno(), 4096, 0).decode().splitlines():
            assert poll.poll(TIMEOUT * 1000), f"{cgroup} never had {line!r}"


@contextlib.contextmanager
def temporary_cgroup():
    """Afterwards, whatever is in the group is killed and the group is removed."""
    cgroup = pathlib.Path(tempfile.mkdtemp(prefix="zygote-test-", dir=own_cgroup()))
    try:
        cgroup.chmod(0o755)
        yield cgroup
    finally:
        (cgroup / "cgroup.kill").write_text("1")
        wait_for_event(cgroup, "populated 0")
        for group in (*subgroups(cgroup), cgroup):
            group.rmdir()
