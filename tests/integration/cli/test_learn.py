"""zygotectl learn and zygotectl shim."""

import json
import os
import signal
import subprocess
from pathlib import Path

import pytest

from harness import TIMEOUT, is_preloaded, read_line, run

PYTHON = "/usr/bin/python3"
ADAPTERS = Path("/usr/lib/python3/dist-packages/requests/adapters.py")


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
    # The requests of Debian 13 makes a TLS context as it loads, and the keys in that are not shared.
    has_keys = module == "yt_dlp" and "_preloaded_ssl_context" in ADAPTERS.read_text()
    assert lesson["Preload"] == [] if module is None else (module in lesson["Preload"]) != has_keys
    assert 0 < lesson["LoadingUSec"] <= lesson["BeforeUSec"] and lesson["AfterUSec"] > 0
    assert "ansible.constants" not in lesson["Preload"]

    twin.same(*command, env={"HOME": twin.folder}, modes=["fork"])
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
    twin.same(venv / "tool")


UNSAFE = {
    "threads": "import threading; threading.Thread(target=threading.Event().wait, daemon=True).start()",
    "connects": "import socket; pair = socket.socketpair()",
    "listens": "import socket; server = socket.create_server(('127.0.0.1', 0))",
    "picks": "import socket\nwith socket.socket() as s: s.bind(('127.0.0.1', 0)); port = s.getsockname()[1]",
    "claims": "import socket\nwith socket.socket(socket.AF_UNIX) as s: s.bind('socket')",
    "prints": "print('hello')",
    "writes": "import tempfile; folder = tempfile.mkdtemp(dir='.')",
    "parses": "import sys; words = sys.argv[1:]",
    "identifies": "import os; name = str(os.getpid())",
    "configured": "import os; width = os.environ.get('WIDTH')",
    "patched": "from csv import reader",
    "alarms": "import signal; signal.alarm(1000)",
}


def test_what_is_unsafe_is_left_out_with_its_importers(twin):
    for name, code in UNSAFE.items():
        twin.module(name, code)
    twin.module("safe", "import fractions")
    twin.module("probes", "import socket\nwith socket.socket() as s: s.bind(('127.0.0.1', 0))")
    twin.module("importer", "import decimal, prints")
    twin.file("beside.py", "")
    twin.file("job.py", "import csv, os; os.environ['WIDTH'] = 'secret'.upper(); csv.reader = abs\n"
                        f"import {', '.join(UNSAFE)}, importer, safe, probes, beside")

    lesson = learn(twin, PYTHON, "job.py")
    assert lesson["Path"].endswith("/job.zygote")
    assert {"safe", "probes", "decimal"} <= set(lesson["Preload"])
    assert not {*UNSAFE, "importer", "beside"} & set(lesson["Preload"])
    assert {line.split()[0] for line in lesson["LeftOut"]} == {*UNSAFE, "beside"}
    causes = {loss["Package"]: loss["Cause"] for loss in lesson["LeftOutPackages"]}
    assert causes.keys() == {*UNSAFE, "importer", "beside"} and causes["importer"] == "prints prints"
    assert "SECRET" not in "".join(path.read_text() for path in twin.daemon.config.iterdir())
    assert twin.same(PYTHON, "job.py").stdout == "hello\n"


def test_learn_replaces_nothing_unasked_and_says_what_cannot_be_learned(twin):
    def refused(*words):
        result = twin.daemon.run("learn", *words, program="zygotectl")
        assert (result.returncode, result.stdout) == (1, "")
        return result.stderr

    assert "--force" in refused("--name=python", PYTHON, "-c", "print(1)")
    assert "No such file" in refused("missing")
    assert "setuid" in refused("/usr/bin/su")
    assert "would gain nothing" in refused("true")
    script = twin.file("script", "#!/usr/bin/perl\nprint 1")
    for command in ([script], ["perl", script], ["sh", "-c", "true"]):
        assert "would match all of its scripts" in refused(*command)
    assert [path.name for path in twin.daemon.config.iterdir()] == ["python.zygote"]

    assert "csv" in learn(twin, PYTHON, "-c", "import csv", options=["--name=python", "--force"])["Preload"]
    assert "zygotectl learn --" in twin.refusal(PYTHON, twin.file("other.py", ""))


def test_learn_does_not_take_a_command_out_of_its_sandbox(twin):
    twin.daemon.define("python", Runtime="python", Executable=PYTHON, sandbox={"PrivateNetwork": "yes"})
    job = twin.file("job.py", "print('ran')")
    result = twin.daemon.run("learn", PYTHON, job, program="zygotectl")
    assert (result.returncode,
            result.stdout) == (1, "") and "python.zygote confines this command" in result.stderr
    assert learn(twin, PYTHON, job, options=["--force"])["Path"].endswith("/job.zygote")


@pytest.mark.parametrize("command", [[PYTHON, "job.py"], ["./job.py"]], ids=["interpreter", "script"])
def test_root_learns_in_a_home_that_only_its_owner_may_enter(twin, command):
    twin.file("job.py", f"#!{PYTHON}\nimport csv").chmod(0o755)
    os.chown(twin.work, 65534, 65534)
    twin.work.chmod(0o700)
    assert "csv" in learn(twin, *command)["Preload"]


def test_definition_that_does_not_load_is_not_written_and_the_old_one_stays(twin):
    twin.file("job.py", "import csv")
    learn(twin, PYTHON, "job.py")
    before = {path.name: path.read_text() for path in twin.daemon.config.iterdir()}
    twin.module("sitecustomize", "print('starting')")

    for name in ("job", "new"):
        result = twin.daemon.run("learn", "--force", f"--name={name}", PYTHON, "job.py", program="zygotectl",
                                 cwd=twin.work, env=twin.env)
        assert result.returncode == 1
        assert "no definition was written" in result.stderr and "prints" in result.stderr
        assert {path.name: path.read_text() for path in twin.daemon.config.iterdir()} == before


def test_learning_again_adds_to_the_definition_and_keeps_the_users_lines(twin):
    twin.file("job.py", "import sys; __import__(sys.argv[1]); print(sorted(sys.modules))")
    learn(twin, PYTHON, "job.py", "csv")
    with open(twin.daemon.config / "job.zygote", "a") as file:
        file.write("Spares=1\n[Sandbox]\nNice=3\n")

    assert {"csv", "fractions"} <= set(learn(twin, PYTHON, "job.py", "fractions")["Preload"])
    assert (twin.daemon.config / "job.zygote").read_text().endswith("\nSpares=1\n[Sandbox]\nNice=3\n")
    for name in ("csv", "fractions", "json"):
        twin.same(PYTHON, "job.py", name)


ODD_IMPORTS = {
    "name with a dash": "import sysconfig; print(sysconfig.get_paths())",
    "lazy module": """
        import importlib.util, sys
        spec = importlib.util.find_spec('csv'); spec.loader = importlib.util.LazyLoader(spec.loader)
        sys.modules['csv'] = csv = importlib.util.module_from_spec(spec); spec.loader.exec_module(csv)
        import json; print(csv.QUOTE_ALL)""",
    "warning for the importer": "import library",
    "import in a thread": "import threading; threading.Thread(target=__import__, args=['csv']).start()",
    "hard exit": "import csv, os; os._exit(0)",
    "other program": "import csv, os; os.execv('/bin/true', ['true'])",
    "closed descriptors": "import csv, os; os.closerange(3, 999); import json",
}


@pytest.mark.parametrize("case", ODD_IMPORTS)
def test_odd_ways_to_import_and_to_end_are_learnt(twin, case):
    twin.module("old", "import warnings; warnings.warn('old', DeprecationWarning, stacklevel=2)")
    twin.module("library", "import old")
    twin.file("job.py", ODD_IMPORTS[case])
    lesson = learn(twin, PYTHON, "job.py")
    assert lesson["Preload"] and lesson["LeftOut"] == []
    twin.same(PYTHON, "job.py")


def test_search_path_from_the_arguments_is_followed(twin):
    twin.module("which", "name = 'installed'")
    twin.file("other/which.py", "name = 'other'")
    twin.file("job.py", "import sys; sys.path[:0] = sys.argv[1:]; import which; print(which.name)")
    assert learn(twin, PYTHON, "job.py")["Preload"] == ["which"]
    assert twin.same(PYTHON, "job.py", "other").stdout == "other\n"


@pytest.mark.parametrize("handler", ["signal.default_int_handler", "signal.SIG_DFL"])
def test_program_that_is_stopped_is_learnt_as_far_as_it_ran(twin, handler):
    twin.file("job.py",
              f"import csv, signal, time; signal.signal(signal.SIGINT, {handler}); print(flush=True)\n"
              "while True: time.sleep(0.1)")
    client = twin.daemon.popen("learn", PYTHON, "job.py", program="zygotectl", cwd=twin.work, env=twin.env)
    read_line(client.stdout)
    client.send_signal(signal.SIGINT)
    assert "as far as it ran" in client.communicate(timeout=TIMEOUT)[1] and client.returncode == 0
    assert "csv" in (twin.daemon.config / "job.zygote").read_text()


def test_verify_runs_the_command_again_and_reports_what_differs(twin):
    twin.file("same.py", "import csv; print('text')")
    lesson = learn(twin, PYTHON, "same.py", options=["--verify"])
    assert lesson["Differences"] == [] and lesson["MeasuredUSec"] > 0

    twin.file("other.py",
              "import os; again = os.path.exists('ran'); open('ran', 'w'); print(1); print(again); "
              "raise SystemExit(again)")
    assert learn(twin, PYTHON, "other.py", options=["--verify"])["Differences"] == [
        "status: 0 directly, 1 forked", 'stdout, line 2: "False" directly, "True" forked']


@pytest.mark.slow
def test_many_directories_cost_one_full_load_and_a_bounded_number_of_zygotes(twin):
    twin.module("common", "import asyncio")
    twin.module("local", "import os, time; here = os.getcwd(); time.sleep(0.02)")
    script = twin.module("script", f"import common, local; print(local.here, {is_preloaded('common')})")
    twin.daemon.write("zygoted.conf", "[Quota]\nZygotesMax=4\n")
    learn(twin, PYTHON, script)
    assert "Parent=script+shared\nPreload=local\n" in (twin.daemon.config / "script.zygote").read_text()
    parents = set()

    for number in range(50):
        (folder := twin.folder / str(number)).mkdir()
        assert twin.outcome("auto", PYTHON, script, cwd=folder).stdout == f"{folder} True\n"
        zygotes = [zygote for zygote in twin.zygotes() if zygote["State"] != "retired"]
        parents |= {zygote["Pid"] for zygote in zygotes if zygote["Name"] == "script+shared"}
        assert len(zygotes) <= 4
    assert len(parents) == 1


def test_learn_sees_through_a_shim(twin):
    tool = twin.file("bin/tool", f"#!{PYTHON}\nimport csv\n")
    twin.env["PATH"] = f"{twin.folder}/shims:{tool.parent}:/usr/bin"
    twin.daemon.run("shim", f"--dir={twin.folder}/shims", "tool", program="zygotectl", env=twin.env,
                    check=True)
    assert learn(twin, "tool")["Preload"] == ["csv"]
    assert f"Programs={tool}\n" in (twin.daemon.config / "tool.zygote").read_text()


def test_interpreter_that_is_too_old_is_told_so(twin):
    old = twin.compile("python3.8", 'const char *Py_GetVersion(void) { return "3.8.18 (default)"; }\n'
                                    "int main(void) { return 0; }", "-rdynamic")
    words = "Python 3.8.18 is too old; a zygote requires 3.9 or later"
    assert words in twin.daemon.run("learn", old, "-c", "", program="zygotectl").stderr
    twin.daemon.define("old", Runtime="python", Executable=old)
    assert words in twin.refusal(old, "-c", "")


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
    assert "not a shim" in shim(f"--dir={program.parent}", "tool").stderr
    assert shim("--remove", "tool").returncode == 0 and list(shims.iterdir()) == []
