"""When zygotes start, are refused, are replaced and retire."""

import concurrent.futures
import os
import pathlib
import re
import signal
import subprocess

import pytest

from harness import OTHER_USER, USER, attempts, is_preloaded, read_line, wait_for_exit

PYTHON = "/usr/bin/python3"
VERSION = [PYTHON, "-c", "import code_; print(code_.version)"]


def explain(twin, *argv, **options):
    return twin.outcome("auto", "--explain", *argv, **options).stderr


def test_a_definition_by_name_only_serves_only_those_who_name_it(daemon):
    daemon.define("mine", Runtime="native", Executable="/usr/bin/true", ByNameOnly="yes")
    assert "no definition" in daemon.run("--mode=fork", "true").stderr
    daemon.run("--mode=fork", "--zygote=mine", "true", check=True)


def test_lazy_zygote_is_warmed_by_the_first_launch_and_serves_the_next(twin):
    assert twin.zygotes() == []
    assert 'via exec: zygote "python" is loading' in explain(twin, PYTHON, "-c", "")
    twin.daemon.log.wait("Zygote python of uid 0 is ready")
    assert re.search(r'via (spare|fork), from zygote "python"', explain(twin, PYTHON, "-c", ""))
    assert [(zygote["Forked"], zygote["Missed"]) for zygote in twin.zygotes()] == [(1, 1)]


def test_warmed_zygote_fits_the_caller_whose_variable_its_preload_reads(twin):
    twin.module("stores", "import os; os.environ.get('MODE')")
    twin.preload("stores")
    explain(twin, PYTHON, "-c", "", env={"MODE": "a"})
    twin.daemon.log.wait("is ready")
    assert "from zygote" in explain(twin, PYTHON, "-c", "", env={"MODE": "a"})
    assert 'differs from zygote "python" in MODE' in explain(twin, PYTHON, "-c", "", env={"MODE": "b"})


def test_eager_zygote_starts_unasked_and_serves_the_bus(daemon):
    daemon.define("early", Runtime="python", Executable=PYTHON, Preload="json", Start="eager")
    daemon.log.wait("Zygote early of uid 0 is ready")
    result = daemon.bus.call("Spawn", [PYTHON, "-c", ""], {})
    assert result.get("Zygote") == "early", result


def test_zygote_that_is_killed_as_its_load_begins_takes_no_program_with_it(daemon):
    """An observer that took its parent for the zygote would trace the keeper, and kill it by ending."""
    daemon.define("early", Runtime="native", Executable="/usr/bin/true", Start="eager")
    bystander = daemon.popen("sh", "-c", "echo; read line; echo alive", stdin=subprocess.PIPE)
    read_line(bystander.stdout)

    for _ in range(200):
        # The launch has the load begin at once.
        daemon.popen("true")
        daemon.run("restart", "early", program="zygotectl", check=True)
    assert bystander.communicate("\n")[0] == "alive\n"


def test_eager_zygotes_keep_to_the_limit_on_zygotes(make_daemon):
    daemon = make_daemon()
    daemon.write("zygoted.conf", "[Quota]\nZygotesMax=2\n")
    for name in "abc":
        daemon.define(name, Runtime="native", Executable="/usr/bin/true", Start="eager")
    daemon.start().log.wait("Zygote c is not started: .*ZygotesMax=")
    started = [zygote["Name"] for zygote in daemon.bus.call("ListZygotes") if zygote["State"] != "inactive"]
    assert started == ["a", "b"]


def test_a_program_that_never_exits_tells_later_spares_which_pages_to_touch(twin):
    twin.module("table", "pages = bytearray(b'x') * (500 * 4096)")
    twin.preload("table")
    code = ("import os, resource, table; count = lambda: resource.getrusage(0).ru_minflt; before = count(); "
            "table.pages[::4096] = bytes(500); print(count() - before, flush=True); ")
    killed = [PYTHON, "-c", code + "os.kill(os.getpid(), 9)"]

    with twin.daemon.popen("--mode=fork", PYTHON, "-c", code + "os.read(0, 1)", env=twin.env,
                           stdin=subprocess.PIPE) as first:
        assert int(read_line(first.stdout)) >= 490
        for _ in attempts("a launch that copies few pages"):
            if int(twin.outcome("fork", *killed).stdout) < 100:
                break


def test_without_spares_each_launch_is_forked_on_demand(twin):
    twin.preload("json", Spares=0)
    for _ in range(3):
        assert "via fork" in twin.outcome("fork", "--explain", PYTHON, "-c", "").stderr


def test_definition_that_names_the_script_wins_and_others_are_explained(twin):
    script, other = twin.module("script", ""), twin.module("other", "")
    twin.daemon.define("special", Runtime="python", Executable=PYTHON, Programs=f"{script} json.tool")
    for command, name in ([script], "special"), (["-m", "json.tool", "-h"], "special"), ([other], "python"):
        assert f'zygote "{name}"' in twin.outcome("fork", "--explain", PYTHON, *command).stderr
    assert "Programs=" in twin.outcome("fork", "--zygote=special", PYTHON, other).stderr
    assert f"is for {PYTHON}, not /bin/true" in twin.outcome("fork", "--zygote=special", "/bin/true").stderr


def test_each_user_gets_a_zygote_of_their_own_uid(twin):
    code = "import os; print(open(f'/proc/{os.getppid()}/status').read())"
    for uid in (USER, OTHER_USER):
        status = twin.outcome("fork", PYTHON, "-c", code, uid=uid, groups=[0]).stdout
        assert f"Uid:\t{uid}\t{uid}\t{uid}\t{uid}" in status and "CapPrm:\t0000000000000000" in status
    assert [zygote["Uid"] for zygote in twin.zygotes(uid=USER)] == [USER]


def test_definition_for_one_user_serves_no_other(twin):
    twin.preload("json", User="nobody")
    assert twin.outcome("fork", PYTHON, "-c", "", uid=USER, groups=[0]).status == 0
    assert "serves only User=nobody" in twin.refusal(PYTHON, "-c", "")


@pytest.mark.parametrize("spoil", [
    lambda module: os.chown(module, USER, -1), lambda module: module.chmod(0o666),
    lambda module: os.chown(module.parent, USER, -1), lambda module: module.parent.chmod(0o1777),
    lambda module: (os.chown(module.parent.parent, -1, USER), module.parent.parent.chmod(0o775))])
def test_privileged_zygote_loads_nothing_that_another_user_can_write(twin, spoil):
    spoil(twin.module("foreign", f"import os; os.mkdir('{twin.folder}/ran')"))
    twin.preload("foreign")
    assert "a privileged zygote will not load" in twin.refusal(PYTHON, "-c", "")
    assert not (twin.folder / "ran").exists()


def test_privileged_zygote_refuses_a_foreign_venv_and_library_path(twin):
    subprocess.run([PYTHON, "-m", "venv", "--without-pip", twin.folder / "venv"], check=True)
    site, = twin.folder.glob("venv/lib/*/site-packages")
    os.chown(site, USER, -1)
    twin.daemon.define("venv", Runtime="python", Executable=twin.folder / "venv/bin/python")
    assert f"{site} belongs to uid {USER}" in twin.refusal(twin.folder / "venv/bin/python", "-c", "")
    libm = next(line.split()[-1] for line in open("/proc/self/maps") if "/libm.so" in line)
    (site / "libm.so.6").symlink_to(libm)
    assert f"{site} belongs to uid {USER}" in twin.refusal(PYTHON, "-c", "", env={"LD_LIBRARY_PATH": site})


@pytest.mark.parametrize("code, reason", [
    ("import missing_module", "No module named 'missing_module'"),
    ("raise SystemExit(3)", "SystemExit"),
    ("import os; os.abort()", "killed by signal 6"),
    ("print('x' * 1000000)", "prints while it loads"),
    ("import threading; threading.Thread(target=threading.Event().wait, daemon=True).start()", "thread"),
    ("import socket; server = socket.create_server(('127.0.0.1', 0)); "
     "client = socket.create_connection(server.getsockname())", "connection"),
    ("import os; os.pipe()", "pipe"),
    ("import tempfile; file = tempfile.TemporaryFile()", "forks would share"),
    ("import mmap; memory = mmap.mmap(-1, 4096)", "shared memory"),
    ("import ctypes, os; fd = os.memfd_create('x'); "
     "ctypes.CDLL(None).mmap(0, 4096, 1, 1, fd, 0); os.close(fd)", "shared memory"),
    ("import os; os.posix_spawn('/bin/true', ['true'], {})", "child process"),
    ("import signal; signal.alarm(1000)", "timer"),
    ("import os; os.chdir('/usr')", "working directory"),
    ("import io, sys; sys.stdout = io.StringIO()", "standard streams"),
])
def test_broken_preload_is_named_and_launches_go_on_until_it_is_mended(twin, code, reason):
    twin.module("culprit", code)
    twin.preload("json", "culprit", "csv")

    for words in (twin.refusal(PYTHON, "-c", "print(1)"), twin.daemon.log.wait("Zygote python .* failed")):
        assert "culprit" in words and reason in words
    twin.outcome("fork", PYTHON, "-c", "")
    assert [reason in zygote["Error"] for zygote in twin.zygotes()] == [True]

    twin.module("culprit", "")
    assert twin.python("print(1)").stdout == "1\n"


def test_preload_that_hangs_is_named_and_killed(twin):
    twin.daemon.write("zygoted.conf", "[Launch]\nPreloadTimeoutSec=3\n")
    twin.module("hangs", "import signal; signal.pause()")
    twin.preload("hangs")
    assert twin.same(PYTHON, "-c", "print(1)", modes=["auto"]).stdout == "1\n"
    zygote = twin.await_load()
    twin.daemon.log.wait("failed: hangs did not finish loading in time")
    wait_for_exit(zygote)


def test_interrupt_while_waiting_for_a_zygote_ends_the_client(twin):
    twin.module("waits", "import signal; signal.pause()")
    twin.preload("waits")
    client = twin.daemon.popen("--mode=fork", PYTHON, "-c", "", env=twin.env)
    twin.await_load()
    client.send_signal(signal.SIGINT)
    assert client.wait() == -signal.SIGINT


def replace(path, text):
    draft = path.with_suffix(".draft")
    draft.write_text(text)
    draft.rename(path)


def keep_times(path, text):
    times = path.stat()
    path.write_text(text)
    os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))


def swap_folder(path, text):
    path.parent.rename(path.parent.with_name("old"))
    path.parent.mkdir()
    path.write_text(text)


def shadow_by_package(path, text):
    path.with_suffix("").mkdir()
    (path.with_suffix("") / "__init__.py").write_text(text)


def through_hard_link(path, text):
    os.link(path, path.parent.parent / "link")
    (path.parent.parent / "link").write_text(text)


@pytest.mark.parametrize("change", [replace, keep_times, swap_folder, shadow_by_package, through_hard_link])
@pytest.mark.parametrize("mode", ["fork", "auto"])
def test_changed_module_runs_at_once(twin, change, mode):
    module = twin.module("code_", "version = 1")
    twin.preload("code_")
    del twin.env["PYTHONDONTWRITEBYTECODE"]
    assert twin.outcome("fork", *VERSION).stdout == "1\n"
    change(module, "version = 2")
    assert twin.outcome(mode, *VERSION).stdout == "2\n"


def test_switched_symlink_runs_at_once(twin):
    twin.module("one/code_", "version = 1")
    twin.module("two/code_", "version = 2")
    twin.preload("code_")
    twin.env["PYTHONPATH"] = twin.folder / "current"
    for name, version in ("one", "1\n"), ("two", "2\n"):
        (twin.folder / "next").symlink_to(twin.library / name)
        (twin.folder / "next").rename(twin.folder / "current")
        assert twin.outcome("fork", *VERSION).stdout == version


def test_data_file_and_optional_module_count_once_they_appear(twin):
    data = twin.folder / "data"
    twin.module("code_", f"""
        import os
        version = os.path.exists("{data}") and open("{data}").read()
        try: from optional import version
        except ImportError: pass""")
    twin.preload("code_")
    for change, version in ((lambda: None, "False"), (lambda: data.write_text("a"), "a"),
                            (lambda: data.write_text("b"), "b"),
                            (lambda: twin.module("optional", "version = 'c'"), "c")):
        change()
        assert twin.outcome("fork", *VERSION).stdout == version + "\n"


def test_watched_folder_retires_the_zygote_and_other_files_do_not(twin):
    (twin.folder / "watched/deep").mkdir(parents=True)
    twin.preload("json", Watch=twin.folder / "watched")

    def parent():
        return twin.outcome("fork", PYTHON, "-c", "import os; print(os.getppid())").stdout

    # The first zygote may have started within a clock tick of these files.
    parent(), parent()
    first = parent()
    (twin.library / "notes.txt").write_text("")
    assert parent() == first
    (twin.folder / "watched/deep/file").write_text("")
    assert parent() != first


def test_stale_zygote_is_replaced_in_the_background_and_its_children_live(twin):
    module = twin.module("code_", "version = 1")
    twin.preload("code_")
    code = "import code_, os; print(os.getppid(), flush=True); input(); print(code_.version, os.getppid())"
    client = twin.daemon.popen("--mode=fork", PYTHON, "-c", code, env=twin.env, stdin=subprocess.PIPE)
    zygote = int(read_line(client.stdout))
    twin.daemon.log.wait("is ready")

    replace(module, "version = 2")
    twin.daemon.log.wait("is retired: .* has changed")
    twin.daemon.log.wait("is ready")
    assert client.communicate("\n")[0] == f"1 {zygote}\n"
    wait_for_exit(zygote)


@pytest.mark.slow
def test_two_hundred_launches_across_replacements_each_run_once_and_never_old_code(twin):
    module = twin.module("code_", "version = 0")
    twin.preload("code_")
    code = "import code_, sys; open(sys.argv[1], 'a').write(f'{sys.argv[2]} {code_.version}\\n')"

    def launch(number):
        if number % 10 == 0:
            replace(module, f"version = {number}")
        mode = "auto" if number % 4 == 3 else "fork"
        return pool.submit(twin.daemon.run, f"--mode={mode}", PYTHON, "-c", code, twin.folder / "runs",
                           number,
                           env=twin.env, check=True)

    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        launches = []
        for number in range(200):
            launches.append(launch(number))
            launches[max(number - 3, 0)].result()
        for started in launches:
            started.result()

    runs = sorted(tuple(map(int, line.split())) for line in (twin.folder / "runs").read_text().splitlines())
    assert [number for number, _ in runs] == list(range(200))
    assert all(version >= number - number % 10 for number, version in runs)


@pytest.mark.parametrize("key, words", [("IdleTimeoutSec", "idle"), ("MaxAgeSec", "old")])
def test_idle_and_aged_zygotes_retire(twin, key, words):
    twin.preload("json", **{key: "1"})
    zygote = int(twin.outcome("fork", PYTHON, "-c", "import os; print(os.getppid())").stdout)
    twin.daemon.log.wait(f"is retired: it is {words}")
    wait_for_exit(zygote)


def test_zygotes_per_user_are_bounded(twin):
    twin.daemon.write("zygoted.conf", "[Quota]\nZygotesMax=2\n")
    for number in range(5):
        assert twin.outcome("fork", PYTHON, "-c", "", env={"TZ": f"AAA{number}"}).status == 0
    assert len(twin.zygotes()) == 2
    assert "ZygotesMax=" in explain(twin, PYTHON, "-c", "", env={"TZ": "AAA9"})


def test_changed_definition_applies_to_the_next_launch(twin):
    code = f"print({is_preloaded('csv')})"
    assert twin.outcome("fork", PYTHON, "-c", code).stdout == "False\n"
    twin.preload("csv")
    assert twin.outcome("fork", PYTHON, "-c", code).stdout == "True\n"
    (twin.daemon.config / "python.zygote").unlink()
    assert "no definition" in twin.refusal(PYTHON, "-c", code)


def test_bad_definition_is_reported_and_the_others_carry_on(twin):
    twin.daemon.write("bad.zygote", "[Zygote]\nRuntime=native\nExecutable=/usr/bin/true\nPrelaod=x\n")
    assert twin.python("print(1)").stdout == "1\n"
    words = 'bad.zygote:4: unknown key "Prelaod"'
    assert words in twin.refusal("/usr/bin/true")
    assert words in twin.daemon.log.wait("bad.zygote")
    assert [words in problem for problem in twin.daemon.bus.get("Problems")] == [True]


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32-le"])
def test_sandbox_in_a_wide_file_applies_with_a_byte_order_mark_and_refuses_without(daemon, encoding):
    text = "[Zygote]\r\nRuntime=native\r\nExecutable=/usr/bin/nice\r\n[Sandbox]\r\nNice=19\r\n"
    daemon.write("nice.zygote", text.encode(encoding))
    result = daemon.run("/usr/bin/nice")
    assert (result.returncode, result.stdout) == (125, "") and "iconv" in result.stderr

    daemon.write("nice.zygote", f"\ufeff{text}".encode(encoding))
    assert daemon.run("/usr/bin/nice").stdout == "19\n"


@pytest.mark.parametrize("name, encoding", [("caf\u00e9", "utf-16-le"), ("caf\u00e9", "latin-1"),
                                            ("\u0434\u043e\u043c", "utf-16-be"), ("\u4e2d", "utf-16-le")])
def test_sandbox_for_a_path_that_cannot_be_read_is_not_dropped(daemon, folder, encoding, name):
    program = folder / name
    program.write_text("#!/bin/sh\necho ran\n")
    program.chmod(0o755)
    for keys in (f"Executable={program}", f"Executable=/bin/sh\nPrograms=/other\nPrograms={program}"):
        text = f"[Zygote]\nRuntime=python\n{keys}\n[Sandbox]\nNice=19\n"
        daemon.write("a.zygote", text.encode(encoding))
        result = daemon.run(program)
        assert (result.returncode, result.stdout) == (125, "") and "iconv" in result.stderr
    assert daemon.run("/bin/echo", "other").stdout == "other\n"


def test_sandbox_in_a_file_that_the_system_cannot_convert_is_not_dropped(make_daemon, folder):
    daemon = make_daemon(env={"GCONV_PATH": folder})
    (folder / "gconv-modules").write_text("module UTF-16LE// INTERNAL missing 1\n")
    daemon.write("a.zygote", "[Zygote]\nExecutable=/bin/echo\n[Sandbox]\nNice=19\n".encode("utf-16"))
    result = daemon.start().run("/bin/echo")
    assert result.returncode == 125 and "lacks UTF-16" in result.stderr


def test_bad_edit_leaves_the_last_good_definition_in_force(twin):
    twin.preload("csv")
    twin.python("")
    twin.daemon.write("python.zygote", "[Zygote]\nRuntime=pyton\n")
    assert twin.outcome("fork", PYTHON, "-c", f"print({is_preloaded('csv')})").stdout == "True\n"
    twin.daemon.log.wait("python.zygote:2")


def test_children_of_a_killed_zygote_live_on_and_report_their_status(twin):
    code = "import os; print(os.getppid(), flush=True); input(); os._exit(9)"
    client = twin.daemon.popen("--mode=fork", PYTHON, "-c", code, env=twin.env, stdin=subprocess.PIPE)
    zygote = int(read_line(client.stdout))
    os.kill(zygote, signal.SIGKILL)
    assert twin.python("print(1)").stdout == "1\n"
    client.communicate("\n")
    assert client.returncode == 9


def test_killed_keeper_closes_its_records_truthfully_and_the_next_launch_works(twin):
    client = twin.daemon.popen("sh", "-c", "echo $PPID; read line", stdin=subprocess.PIPE)
    os.kill(int(read_line(client.stdout)), signal.SIGKILL)
    assert client.wait() == 125
    assert "status was lost" in client.stderr.read()
    assert twin.python("print(1)").stdout == "1\n"
    assert twin.daemon.bus.call("ListProcesses") == []


def test_administrators_definition_beats_a_shipped_one(daemon):
    daemon.define("own", Runtime="native", Executable="/usr/bin/ffprobe", sandbox={"Nice": 3})
    assert 'zygote "own"' in daemon.run("--explain", "--mode=fork", "--dry-run", "ffprobe").stderr


@pytest.mark.parametrize("mode", ["fork", "exec"])
def test_dry_run_does_all_but_run_the_program(twin, mode):
    assert twin.outcome(mode, "--dry-run", PYTHON, "-c", "print(1); exit(3)")[:3] == (0, "", "")
    assert len(twin.zygotes()) == (mode == "fork")
    assert twin.outcome(mode, "--dry-run", "-pReadOnlyPaths=/missing", PYTHON, "-c", "").status == 125


def test_preload_of_a_zygote_for_one_script_sees_its_name(twin):
    twin.module("names", "import sys; script = sys.argv[0]")
    script = twin.module("script", "import names; print(names.script)")
    twin.preload("names", Programs=script)
    assert twin.same(PYTHON, script).stdout == f"{script}\n"


@pytest.mark.parametrize("caller", [{}, {"uid": USER, "groups": [0]}], ids=["root", "user"])
def test_memory_that_a_preload_has_filled_is_in_huge_pages_unless_they_are_off(twin, caller):
    def failures():
        return re.findall(r"thp_collapse_alloc_failed \d+", pathlib.Path("/proc/vmstat").read_text())

    setting = pathlib.Path("/sys/kernel/mm/transparent_hugepage/enabled")
    mode = re.search(r"\[(\w+)\]", setting.read_text())[1] if setting.exists() else "never"
    twin.module("m", """
        import mmap
        full, sparse = b"x" * (20 << 20), mmap.mmap(-1, 200 << 20, mmap.MAP_PRIVATE)
        for place in range(0, len(sparse), 1 << 20): sparse[place] = 1""")
    twin.preload("m")
    before = failures()
    code = "import m; print(m.full.count(b'x'), m.sparse[:].count(1))"
    assert twin.python(code, **caller).stdout == "20971520 200\n"

    [zygote] = twin.zygotes()
    rollup = pathlib.Path(f"/proc/{zygote['Pid']}/smaps_rollup").read_text()
    mib = int(re.search(r"AnonHugePages: +(\d+)", rollup)[1]) // 1024
    assert mib == 0 if mode == "never" else mib >= 16 or failures() != before
    assert mib < 100 or mode == "always"
