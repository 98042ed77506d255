"""A pytest plugin that closes the gaps in pytest-timeout's deadline.

By itself, pytest-timeout raises one exception, shows Python's stacks alone, and stops its timer at a test's
first failure. It does not cover a teardown after that, a second wait while the exception unwinds, a call that
no signal interrupts, or a thread that is joined when the interpreter exits.
"""

import faulthandler
import os
import signal

import pytest
import pytest_timeout

from . import stacks
from .folders import SOURCE

# In seconds. pytest.ini has the deadline of all other tests.
PACKAGE_DEADLINE = 3600
# After the deadline, each further wait is interrupted after REPEAT, and the process exits after GRACE.
REPEAT, GRACE = 60, 420

SETTINGS, STDERR = pytest.StashKey(), pytest.StashKey()


def exit_after(seconds, config):
    faulthandler.dump_traceback_later(seconds, exit=True, file=config.stash[STDERR])


def pytest_configure(config):
    # While a test runs, descriptor 2 is a file that pytest reads afterwards.
    config.stash[STDERR] = os.dup(2)


def pytest_collection_modifyitems(items):
    for item in items:
        if SOURCE / "tests/package" in item.path.parents:
            item.add_marker(pytest.mark.timeout(PACKAGE_DEADLINE))


@pytest.hookimpl(hookwrapper=True)
def pytest_timeout_set_timer(item, settings):
    yield
    item.stash[SETTINGS] = settings
    fail = signal.getsignal(signal.SIGALRM)

    def expire(number, frame):
        __tracebackhide__ = True
        if pytest_timeout.is_debugging():
            return
        try:
            fail(number, frame)
        finally:
            stacks.show(stacks.descendants(os.getpid()))
            # This also releases the threads that wait for them.
            stacks.kill_descendants(os.getpid())
            signal.setitimer(signal.ITIMER_REAL, min(REPEAT, settings.timeout))

    if callable(fail):
        signal.signal(signal.SIGALRM, expire)
    exit_after(settings.timeout + GRACE, item.config)


@pytest.hookimpl(hookwrapper=True)
def pytest_timeout_cancel_timer():
    yield
    faulthandler.cancel_dump_traceback_later()


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_teardown(item):
    if SETTINGS in item.stash:
        item.config.hook.pytest_timeout_set_timer(item=item, settings=item.stash[SETTINGS])


def pytest_unconfigure(config):
    # A worker of xdist stays until all others are done, and is then killed if it does not exit.
    if not hasattr(config, "workerinput"):
        exit_after(REPEAT, config)
