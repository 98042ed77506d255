"""CPython's own tests give the same result, test by test, forked as by exec.

A few quick modules run by default. ZYGOTE_CPYTHON=all runs the whole list, which takes about ten minutes.
"""

import os
import xml.etree.ElementTree

import pytest

PYTHON = "/usr/bin/python3"

QUICK = "atexit site runpy sys gc random".split()
SLOW = """os signal threading subprocess io importlib posix resource fcntl select time locale warnings
    traceback exceptions weakref finalization module pkg pkgutil import zipimport builtin file fileio tempfile
    shutil logging json argparse getopt faulthandler fork1 wait4 thread threading_local queue mmap pty
    sysconfig inspect context generators codecs""".split()
MODULES = QUICK + (SLOW if os.environ.get("ZYGOTE_CPYTHON") == "all" else [])


def results(twin, mode, module):
    report = twin.folder / f"{mode}.xml"
    twin.outcome(mode, PYTHON, "-m", "test", f"--junit-xml={report}", f"test_{module}", timeout=900,
                 env={"PYTHONPATH": None, "TMPDIR": twin.work, "HOME": twin.work})
    return {case.get("name"): sorted({part.tag for part in case} & {"failure", "error", "skipped"})
            for case in xml.etree.ElementTree.parse(report).iter("testcase")}


@pytest.mark.slow
@pytest.mark.parametrize("module", MODULES)
def test_module_gives_the_same_results_forked(twin, module):
    twin.preload("json", "logging", "random", "subprocess", "threading", "unittest", "numpy")
    by_exec, forked = results(twin, "exec", module), results(twin, "fork", module)

    assert [] in by_exec.values(), "no test passed"
    differing = {name for name in by_exec.keys() | forked.keys() if by_exec.get(name) != forked.get(name)}
    print(f"{module}: {len(by_exec)} tests, {len(differing)} differ")
    assert not differing, {name: (by_exec.get(name), forked.get(name)) for name in differing}
