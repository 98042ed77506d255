"""The fixtures. A typical test:

    def test_program_has_no_capabilities(daemon, probe):
        daemon.define("probe", Runtime="native", Executable=probe)
        assert daemon.json("--mode=fork", probe, uid=USER)["capabilities"]["effective"] == 0

Tests run as root, on the build folder that ZYGOTE_BUILD names (default: build).
"""

import contextlib
import os
import signal

import pytest

pytest.register_assert_rewrite("harness")

from harness import Daemon, deadline, folders, mounts  # noqa: E402
from harness.apps import Apps  # noqa: E402

os.umask(0o022)
# A background job, or nohup, ignores these, and each process that a test starts would too.
for number in (signal.SIGHUP, signal.SIGINT, signal.SIGQUIT):
    if signal.getsignal(number) == signal.SIG_IGN:
        signal.signal(number, lambda *arguments: None)


def pytest_configure(config):
    config.pluginmanager.register(deadline)


@pytest.fixture(scope="session")
def stage():
    """A copy of the build folder's src/ and tests/, since other users may be unable to reach the original."""
    with folders.temporary_folder() as copy:
        folders.copy_build(copy)
        yield copy


@pytest.fixture(scope="session")
def programs(stage):
    """The folder of zygoted, zygote-run and the rest."""
    return stage / "src"


@pytest.fixture(scope="session")
def probe(stage):
    """A program that prints its own state as JSON: see tests/probe/probe.c."""
    return stage / "tests/probe/probe"


@pytest.fixture(scope="session")
def python_probe(stage):
    """The same as a script for /usr/bin/python3."""
    return stage / "tests/probe/probe.py"


@pytest.fixture
def folder():
    """Like tmp_path, but other users can read it."""
    with folders.temporary_folder() as path:
        yield path


@pytest.fixture
def own_mounts(folder):
    """Puts the test, and all that it starts, in a mount namespace of its own. Name it before the daemon."""
    with mounts.private_namespace():
        yield


@pytest.fixture
def make_daemon(programs, folder):
    """Makes a Daemon that is not yet started: make_daemon(uid=USER).start().

    `folder` is removed after it has stopped, so no program still writes there.
    """
    with contextlib.ExitStack() as stack:
        yield lambda **options: stack.enter_context(Daemon(**{"programs": programs, **options}))


@pytest.fixture
def daemon(make_daemon):
    """A running Daemon of root's, with no definition of its own yet."""
    return make_daemon().start()


@pytest.fixture
def make_apps(stage):
    """Returns the Apps of a running Daemon."""
    with contextlib.ExitStack() as stack:
        yield lambda daemon: Apps(daemon, daemon.log, stack.enter_context(daemon.bus.signals()),
                                  stage / "tests/apps/puppet.py", stage / "src/libzygote/python")


@pytest.fixture
def apps(daemon, make_apps):
    return make_apps(daemon)
