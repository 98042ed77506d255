"""The Python runtime serves each interpreter, whichever Python's headers it was built with."""

import json
import shlex
import shutil

import pytest

from harness import is_preloaded, run
from harness.folders import BUILD, CACHE

OLDEST, NEWEST = "3.9", "3.15"
# It takes None for immortal even in the limited API.
UBUNTU_24_04 = "3.12"
MODULES = "argparse asyncio decimal email.parser json logging unittest xml.dom.minidom"
# Each search calls into the runtime. If those calls dropped a reference to None, so many would free it.
SEARCHES = """
    import importlib.machinery, os
    finder = importlib.machinery.FileFinder(os.path.dirname(__file__))
    for _ in range(8000):
        finder.invalidate_caches()
        finder.find_spec("missing")"""


def python(version):
    prefix = CACHE / f"python-{version}"
    if not prefix.exists():
        pytest.skip(f"./dev gets Python {version} only if micromamba is on the PATH")
    return prefix


def build_runtime(headers, library):
    """With the build's own flags."""
    entries = [entry for entry in json.loads((BUILD / "compile_commands.json").read_text())
               if entry["output"].startswith("src/zygote-python.so.p/")]
    flags = [word for word in shlex.split(entries[0]["command"]) if word.startswith(("-I", "-D", "-f", "-W"))]
    run("cc", f"-isystem{headers}", *flags, "-O1", "-shared", "-o", library,
        *(entry["file"] for entry in entries), "-Wl,--whole-archive", "src/libhost.a",
        "-Wl,--no-whole-archive,-z,initfirst,-z,now", cwd=BUILD, check=True)


@pytest.mark.slow
@pytest.mark.parametrize("headers, interpreter", [(NEWEST, OLDEST), (UBUNTU_24_04, OLDEST), (OLDEST, NEWEST)])
def test_runtime_serves_a_python_of_another_version(make_twin, programs, folder, headers, interpreter):
    copy = shutil.copytree(programs, folder / "programs")
    build_runtime(python(headers) / f"include/python{headers}", copy / "zygote-python.so")
    twin, executable = make_twin(programs=copy), python(interpreter) / "bin/python3"
    twin.module("searches", SEARCHES)
    twin.daemon.define("python", Runtime="python", Executable=executable, Preload=f"searches {MODULES}")

    code = f"import {MODULES.replace(' ', ', ')}; print(json.dumps(None))"
    assert twin.same(executable, "-c", code, modes=["fork"]).stdout == "null\n"
    assert twin.outcome("fork", executable, "-c", f"print({is_preloaded('asyncio')})").stdout == "True\n"
