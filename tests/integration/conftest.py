"""The differential fixture: runs a command directly and through the service, and compares."""

import collections
import os
import re
import shutil
import subprocess
import textwrap

import pytest

from harness import attempts, fault, run

PYTHON = "/usr/bin/python3"

Outcome = collections.namedtuple("Outcome", "status stdout stderr files")


class Twin:
    """`library` is a folder of modules on the preload's and the caller's PYTHONPATH; `work` is the cwd."""

    def __init__(self, daemon, folder):
        self.daemon, self.folder = daemon, folder
        self.library, self.work = folder / "library", folder / "work"
        self.library.mkdir()
        self.work.mkdir()
        self.env = {"PYTHONPATH": self.library, "PYTHONDONTWRITEBYTECODE": "1"}
        self._files = {}

    def module(self, name, text):
        path = self.library / f"{name}.py"
        path.parent.mkdir(exist_ok=True)
        path.write_text(textwrap.dedent(text))
        return path

    def preload(self, *names, **keys):
        self.daemon.define("python", Runtime="python", Executable=PYTHON, Preload=" ".join(names), **keys)

    def file(self, name, text, mode=0o755):
        """A file that each run finds afresh in `work`."""
        self._files[name] = (text if isinstance(text, bytes) else textwrap.dedent(text).lstrip().encode(),
                             mode)
        self._reset()
        return self.work / name

    def compile(self, name, source, *flags, compiler="cc"):
        path = self.folder / name
        subprocess.run([compiler, "-x", "c++" if compiler == "c++" else "c", "-", "-x", "none", "-o", path,
                        "-D_GNU_SOURCE", *flags], input=textwrap.dedent(source), text=True, check=True)
        return path

    def _reset(self):
        for path in self.work.iterdir():
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        for name, (data, mode) in self._files.items():
            (self.work / name).parent.mkdir(exist_ok=True)
            (self.work / name).write_bytes(data)
            (self.work / name).chmod(mode)

    def outcome(self, mode, *argv, shell=None, env=None, **options):
        """`mode` is None for a direct run. `shell` is a bash command in which "$@" is the launch."""
        self._reset()
        command = [*([self.daemon.programs / "zygote-run", f"--mode={mode}"] if mode else []), *argv]
        if shell:
            command = ["bash", "-c", shell, "bash", *command]
        result = run(*command, env={**self.daemon.env, **self.env, **(env or {})},
                     **{"cwd": self.work, "errors": "surrogateescape", **options})
        files = {str(path.relative_to(self.work)): (path.read_bytes(), path.stat().st_mode)
                 for path in self.work.rglob("*") if path.is_file()}
        return Outcome(result.returncode, *(re.sub(r" at 0x[0-9a-f]+", "", text or "")
                                            for text in (result.stdout, result.stderr)), files)

    def same(self, *argv, modes=("fork", "exec"), status=0, **options):
        """Returns the outcome that all ways agree on. --mode=fork cannot fall back to exec."""
        direct = self.outcome(None, *argv, **options)
        assert direct.status == status, f"the direct run ended with {direct.status}: {direct.stderr[-500:]}"
        for mode in modes:
            outcome = self.outcome(mode, *argv, **options)
            assert outcome == direct, f"--mode={mode} differs from a direct run: {outcome.stderr[-500:]}"
        return direct

    def python(self, code, *arguments, **options):
        return self.same(PYTHON, "-c", textwrap.dedent(code), *arguments, **options)

    def script(self, text, *arguments, **options):
        self.file("script.py", text)
        return self.same(PYTHON, "script.py", *arguments, **options)

    def refusal(self, *argv, status=0, **options):
        """Checks that a command is not forked but still runs right. Gives the reason."""
        refused = self.outcome("fork", *argv, **options)
        assert (refused.status, refused.stdout) == (125, ""), refused
        self.same(*argv, modes=["auto"], status=status, **options)
        return refused.stderr

    def zygotes(self, **options):
        return [zygote for zygote in self.daemon.bus.call("ListZygotes", **options) if zygote["Pid"] or
                zygote["State"] == "failed"]

    def await_load(self):
        """Returns the pid of a zygote whose preload never ends."""
        for _ in attempts("a zygote to start"):
            for zygote in self.zygotes():
                assert zygote["State"] == "starting"
                return zygote["Pid"]


def twin_of(daemon, folder):
    twin = Twin(daemon, folder)
    twin.preload("json", "logging", "threading", "subprocess")
    os.chmod(twin.work, 0o755)
    return twin


@pytest.fixture
def twin(daemon, folder):
    """Has a Python zygote with a few standard modules."""
    return twin_of(daemon, folder)


@pytest.fixture
def make_twin(make_daemon, folder):
    """The same for a Daemon with options, whose process calls `first`."""
    def make(first=lambda: None, **options):
        daemon = make_daemon(**options)
        fault.run_first(daemon, first)
        return twin_of(daemon.start(), folder)

    return make
