"""zygotectl learn and zygotectl shim."""

import json
import subprocess

import pytest

from harness import run

PYTHON = "/usr/bin/python3"


def learn(twin, *command, options=()):
    result = twin.daemon.run("--json", "learn", *options, "--", *command, program="zygotectl", cwd=twin.work,
                             env={**twin.env, "HOME": twin.folder}, check=True)
    return json.loads(result.stdout)


@pytest.mark.slow
@pytest.mark.parametrize("command, module", [
    (["yt-dlp", "--version"], "yt_dlp"), (["ansible", "--version"], "ansible.config.manager"),
    (["ffprobe", "-version"], None)], ids=["yt-dlp", "ansible", "ffprobe"])
def test_debians_programs_fork_once_learned(twin, command, module):
    twin.env["PATH"] = "/usr/bin"
    lesson = learn(twin, *command)
    assert lesson["Path"] == f"{twin.daemon.config}/{command[0]}.zygote"
    assert lesson["Preload"] == [] if module is None else module in lesson["Preload"]
    assert 0 < lesson["LoadingUSec"] <= lesson["BeforeUSec"] and lesson["AfterUSec"] > 0
    assert "ansible.constants" not in lesson["Preload"]

    assert twin.same(*command, env={"HOME": twin.folder}, modes=["fork"]).status == 0
    assert f'zygote "{command[0]}"' in twin.outcome("fork", "--explain", *command).stderr


def test_console_script_of_a_venv_is_run_once_and_then_forks(twin):
    venv = twin.folder / "my venv's"
    subprocess.run([PYTHON, "-m", "venv", "--without-pip", twin.folder / "venv"], check=True)
    site, = twin.folder.glob("venv/lib/*/site-packages")
    (site / "tool.py").write_text(f"import csv\ndef main(): open('{twin.folder}/runs', 'a').write('x')")
    venv.mkdir()
    (venv / "tool").write_text(f"#!{twin.folder}/venv/bin/python\nfrom tool import main\nmain()\n")
    (venv / "tool").chmod(0o755)

    assert learn(twin, venv / "tool")["Preload"] == ["tool"]
    assert (twin.folder / "runs").read_text() == "x"
    assert twin.same(venv / "tool").status == 0


UNSAFE = {
    "threads": "import threading; threading.Thread(target=threading.Event().wait, daemon=True).start()",
    "connects": "import socket; pair = socket.socketpair()",
    "listens": "import socket; server = socket.create_server(('127.0.0.1', 0))",
    "picks": "import socket\nwith socket.socket() as s: s.bind(('127.0.0.1', 0)); port = s.getsockname()[1]",
    "claims": "import socket\nwith socket.socket(socket.AF_UNIX) as s: s.bind('socket')",
    "prints": "print('hello')",
    "writes": "import tempfile; folder = tempfile.mkdtemp(dir='.')",
    "parses": "import sys; verbose = '-v' in sys.argv",
    "identifies": "import os; pid = os.getpid()",
    "configured": "import os; width = os.environ.get('WIDTH')",
    "alarms": "import signal; signal.alarm(1000)",
}


def test_what_is_unsafe_is_left_out_with_its_importers(twin):
    for name, code in UNSAFE.items():
        twin.module(name, code)
    twin.module("safe", "import csv")
    twin.module("probes", "import socket\nwith socket.socket() as s: s.bind(('127.0.0.1', 0))")
    twin.module("importer", "import decimal, prints")
    twin.file("beside.py", "")
    twin.file("job.py", "import os; os.environ['WIDTH'] = '1'\n"
                        f"import {', '.join(UNSAFE)}, importer, safe, probes, beside")

    lesson = learn(twin, PYTHON, "job.py")
    assert lesson["Path"].endswith("/job.zygote")
    assert {"safe", "probes", "decimal"} <= set(lesson["Preload"])
    assert not {*UNSAFE, "importer", "beside"} & set(lesson["Preload"])
    assert {line.split()[0] for line in lesson["LeftOut"]} == {*UNSAFE, "beside"}
    assert twin.same(PYTHON, "job.py").stdout == "hello\n"


def test_learn_replaces_nothing_unasked_and_says_what_cannot_be_learned(twin):
    def refused(*words):
        result = twin.daemon.run("learn", *words, program="zygotectl")
        assert (result.returncode, result.stdout) == (1, "")
        return result.stderr

    assert "--force" in refused("--name=python", PYTHON, "-c", "print(1)")
    assert "No such file" in refused("missing")
    assert "setuid" in refused("/usr/bin/su")
    assert "csv" in learn(twin, PYTHON, "-c", "import csv", options=["--name=python", "--force"])["Preload"]


def test_shim_goes_through_the_service_and_falls_back_without_it(twin):
    program = twin.file("it's here/tool", '#!/bin/sh\ngrep Seccomp: /proc/$$/status; printf "[%s]" "$@"\n')
    shims = twin.folder / "shims"
    env = {"PATH": f"{shims}:{program.parent}:/usr/bin"}

    def shim(*options):
        return twin.daemon.run("shim", f"--dir={shims}", *options, program="zygotectl", env=env)

    for _ in range(2):
        assert shim("tool").stderr == ""
    assert run("tool", "a b", "", env={**twin.daemon.env, **env}).stdout == "Seccomp:\t2\n[a b][]"
    assert run("tool", env={**env, "ZYGOTE_RUNTIME_DIR": "/nonexistent"}).stdout == run(program).stdout

    assert "no program missing" in shim("missing").stderr
    assert "no shim" in shim(f"--dir={program.parent}", "tool").stderr
    assert shim("--remove", "tool").returncode == 0 and list(shims.iterdir()) == []
