"""A forked Python program gives the output, files and wait status of a direct run."""

import signal
import subprocess
import sys
import zipfile

import pytest

from harness import USER

PYTHON = "/usr/bin/python3"

IDENTITY = """\
import sys, os, __main__
print(sys.argv, sys.orig_argv, sys.path, sys.executable, sys.flags, sys.prefix, sys.warnoptions)
print(sorted(vars(__main__)), __name__, globals().get("__file__"), __package__, type(__loader__))
print(__spec__ and __spec__.name, sys.builtin_module_names, sys.excepthook, hasattr(sys, "last_value"))
print(open("/proc/self/cmdline").read().split("\\0"), open("/proc/self/comm").read(), dict(os.environ))
frame, depth = sys._getframe(), 0
while frame:
    frame, depth = frame.f_back, depth + 1
def recurse(n):
    try:
        return recurse(n + 1)
    except RecursionError:
        return n
print(depth, recurse(0), sys.exc_info(), sys.getprofile(), [type(finder) for finder in sys.meta_path])
"""


@pytest.mark.parametrize("command", [
    [PYTHON, "-c", IDENTITY, "a", "-b"],
    [PYTHON, "-c" + IDENTITY],
    ["python3", "main.py", "a"],
    [PYTHON, "./main.py"],
    [PYTHON, "--", "main.py"],
    [PYTHON, "-m", "main", "-x"],
    [PYTHON, "-Ommain"],
    [PYTHON, "-m", "package"],
    [PYTHON, "package"],
    [PYTHON, "-I", "main.py"],
    [PYTHON, "-P", "-S", "-W", "error", "-Xutf8", "main.py"],
    ["./direct", "a"],
    ["./with-option"],
    ["./through-env", "a"],
], ids=lambda command: " ".join(command)[:40])
def test_each_way_to_name_a_program_sees_the_same_interpreter(twin, command):
    twin.file("main.py", IDENTITY)
    twin.file("package/__main__.py", IDENTITY)
    twin.file("direct", f"#!{PYTHON}\n{IDENTITY}")
    twin.file("with-option", f"#! {PYTHON}  -sO \n{IDENTITY}")
    twin.file("through-env", f"#!/usr/bin/env python3\n{IDENTITY}")
    twin.same(*command, env={"PATH": "/usr/bin"})


def test_zip_application_runs(twin):
    with zipfile.ZipFile(twin.folder / "app.pyz", "w") as archive:
        archive.writestr("__main__.py", IDENTITY)
    twin.same(PYTHON, twin.folder / "app.pyz")


def test_script_behind_a_symlink_imports_from_its_real_folder(twin):
    (twin.folder / "link").symlink_to(twin.file("real/main.py", "import beside, sys; print(sys.path[0])"))
    twin.file("real/beside.py", "")
    assert twin.same(PYTHON, twin.folder / "link").stdout == f"{twin.work}/real\n"


@pytest.mark.parametrize("code, status", [
    ("pass", 0),
    ("raise SystemExit(1)", 1),
    ("import sys; sys.exit(255)", 255),
    ("import sys; sys.exit(-3)", 253),
    ("import sys; sys.exit(2 ** 70)", 255),
    ("import sys; sys.exit('words')", 1),
    ("import sys; sys.exit((1, 2))", 1),
    ("import os; print('lost'); os._exit(7)", 7),
    ("import os; os.kill(os.getpid(), 15)", -signal.SIGTERM),
    ("import os; os.kill(os.getpid(), 9)", -signal.SIGKILL),
    ("import os; os.abort()", -signal.SIGABRT),
    ("raise KeyboardInterrupt", -signal.SIGINT),
    ("def f():\n print('first')\n 1 / 0\nf()", 1),
    ("import json; json.loads('{')", 1),
    ("def broken(:", 1),
    ("  x = 1\n y = 2", 1),
    ("import sys; sys.excepthook = lambda *a: print('hook', a[0]); raise OSError", 1),
    ("import sys; sys.excepthook = lambda *a: sys.exit(9); raise OSError", 9),
    ("import warnings; warnings.warn('old', DeprecationWarning); 1 is 1", 0),
    ("import traceback; traceback.print_stack()", 0),
])
def test_exit_status_and_traceback_are_the_same(twin, code, status):
    twin.python(code, status=status)
    twin.file("script.py", code.encode())
    twin.same(PYTHON, "script.py", stderr=subprocess.STDOUT, status=status)
    twin.same(PYTHON, "-m", "script", status=status)


@pytest.mark.parametrize("use, status", [
    ("Outer().inner()()", 1), ("warnings.warn('old')", 0),
    ("print(inspect.getsource(Outer.inner))", 0 if sys.version_info >= (3, 13) else 1),
    ("threading.Thread(target=Outer().inner()).start()", 0), ("atexit.register(Outer().inner())", 0),
    ("exec('1 / 0')", 1), ("print(linecache.getlines('<string>'))", 0)])
def test_code_after_c_is_quoted_where_the_interpreter_quotes_it(twin, use, status):
    outcome = twin.python(f"""
        import atexit, inspect, linecache, threading, warnings
        class Outer:
            def inner(self): return lambda: 1 / 0
        {use}""", status=status)
    assert outcome.stdout or outcome.stderr


def test_code_after_c_finds_the_modules_that_the_interpreter_loads_for_it(twin):
    twin.preload("time")
    twin.python("import sys; print('linecache' in sys.modules)")
    twin.file("linecache.py", "print('shadow')")
    twin.python("pass", modes=["auto"], status=1 if sys.version_info >= (3, 13) else 0)


@pytest.mark.parametrize("command, status", [("missing.py", 2), ("-m missing", 1), (".", 1)])
def test_missing_program_gets_the_interpreters_words(twin, command, status):
    assert twin.same(PYTHON, *command.split(), status=status).stderr


def test_source_encodings_are_honoured(twin):
    twin.file("latin.py", b"# coding: latin-1\nprint('\xe9')\n")
    twin.file("bom.py", b"\xef\xbb\xbfprint('\xc3\xa9')\r\n")
    twin.file("bad.py", b"print('\xe9')\n")
    assert twin.same(PYTHON, "latin.py").stdout == twin.same(PYTHON, "bom.py").stdout == "é\n"
    assert "not UTF-8" in twin.refusal(PYTHON, "bad.py", status=1)


@pytest.mark.parametrize("command, reason", [
    (["-V"], "-V"), (["--version"], "--version"), (["-"], "stdin"), ([], "stdin"), (["-i", "-c", "1"], "-i"),
    (["-c"], "lacks its argument"), (["/dev/null"], "not a regular file")])
def test_what_needs_a_new_interpreter_goes_by_exec(twin, command, reason):
    assert reason in twin.refusal(PYTHON, *command, status=2 if command == ["-c"] else 0)


SHUTDOWN = {
    "atexit": "from atexit import register; register(print, 1); register(lambda: 1 / 0); register(print, 2)",
    "thread": """
        import threading
        main = threading.main_thread()
        threading.Thread(target=lambda: (main.join(), print("late"))).start()""",
    "daemon thread": """
        import threading
        class Noisy:
            def __del__(self): print("gone")
        noisy = Noisy()
        threading.Thread(target=threading.Event().wait, daemon=True).start()""",
    "executor": """
        from concurrent.futures import ThreadPoolExecutor
        ThreadPoolExecutor().submit(print, "job")""",
    "unclosed file": "file = open('out', 'w'); file.write('text')",
    "file in a preloaded module": "import json; json.file = open('out', 'w'); json.file.write('text')",
    "file in builtins": "import builtins; builtins.file = open('out', 'wb'); file.write(b'text')",
    "gzip": "import gzip; file = gzip.GzipFile('out', 'w', mtime=0); file.write(b'text')",
    "replaced stdout": "import sys; sys.stdout = open('out', 'w'); print('text')",
    "wrapped stdout": "import io, sys; sys.stdout = io.TextIOWrapper(sys.stdout.buffer); print('text')",
    "closed stdout": "import sys; print('text'); sys.stdout.close()",
    "logging": "import logging; logging.basicConfig(filename='out'); logging.error('text')",
    "global": """
        word = "gone"
        class Noisy:
            def __del__(self): print(word, self is first)
        first, second = Noisy(), Noisy()
        second.cycle = second""",
    "global that a signal handler keeps": """
        import signal
        word = "gone"
        class Noisy:
            def __del__(self): print(word)
        noisy = Noisy()
        signal.signal(signal.SIGUSR1, lambda *arguments: None)""",
    "global of an imported module": "import helper",
    "generator": """
        def generate():
            try: yield
            finally: print("closed")
        generator = generate(); next(generator)""",
    "temporary files": """
        import tempfile
        folder, file = tempfile.TemporaryDirectory(dir="."), tempfile.NamedTemporaryFile(dir=".")
        open(folder.name + "/inside", "w").close()""",
    "database": """
        import signal, sqlite3
        signal.signal(signal.SIGUSR1, lambda *arguments: None)
        database = sqlite3.connect("out")
        database.execute("pragma journal_mode=wal"); database.execute("create table t(x)")""",
    "database of an object with __del__": """
        import signal, sqlite3
        signal.signal(signal.SIGUSR1, lambda *arguments: None)
        class Store:
            def __del__(self): print("gone")
        store = Store()
        store.database = sqlite3.connect("out")
        store.database.execute("pragma journal_mode=wal"); store.database.execute("create table t(x)")""",
    "open transaction": """
        import signal, sqlite3
        signal.signal(signal.SIGUSR1, lambda *arguments: None)
        cursor = sqlite3.connect("out").cursor()
        cursor.execute("create table t(x)"); cursor.execute("insert into t values (1)")""",
    "__del__ that fails": """
        import signal
        signal.signal(signal.SIGUSR1, lambda *arguments: None)
        class Failing:
            __del__ = eval("lambda self: 1 / 0")
        failing = Failing()""",
    "C stdio": "import ctypes; ctypes.CDLL(None).printf(b'from C\\n')",
    "fork": "import os\nif os.fork(): print(os.wait()[1])\nelse: print('child')",
    "multiprocessing": """
        import multiprocessing
        if __name__ == "__main__":
            for method in ("fork", "spawn"):
                with multiprocessing.get_context(method).Pool(1) as pool: print(pool.map(abs, [-1]))""",
}


@pytest.mark.parametrize("name", SHUTDOWN)
def test_shutdown_finishes_what_the_script_made_once(twin, name):
    twin.file("helper.py", "class Noisy:\n  def __del__(self): print('gone')\nnoisy = Noisy()")
    outcome = twin.script(SHUTDOWN[name])
    assert outcome.status == 0, outcome.stderr


@pytest.mark.parametrize("options, filtering", [(["-Wdefault"], ""), ([], "warnings.simplefilter('always')")])
def test_warning_about_what_is_left_open_is_the_interpreters(twin, options, filtering):
    code = f"import sqlite3, warnings; file, database = open('out', 'w'), sqlite3.connect('db'); {filtering}"
    assert "ResourceWarning" in twin.same(PYTHON, *options, "-c", code).stderr


def test_full_stdout_gives_status_120(twin):
    twin.python("print('text')", shell='"$@" >/dev/full', status=120)


def test_preloads_exit_handler_and_log_file_work_in_each_child(twin):
    twin.module("keeps", f"""
        import atexit
        log = open("{twin.folder}/log", "a")
        atexit.register(print, "bye")""")
    twin.preload("keeps")
    assert twin.python("import keeps; keeps.log.write('x')").stdout == "bye\n"
    assert (twin.folder / "log").read_text() == "xxx"


def test_preloaded_modules_are_frozen(twin):
    outcome = twin.outcome("fork", PYTHON, "-c", "import gc; print(gc.get_freeze_count() > 1000)")
    assert outcome.stdout == "True\n"


STREAMS = """
    import sys
    with open("out", "w") as out:
        for stream in (sys.stdin, sys.stdout, sys.stderr):
            print(stream and (stream, stream.line_buffering, stream.write_through, stream.errors,
                              stream.seekable(), type(stream.buffer), stream.fileno()), file=out)"""


@pytest.mark.parametrize("shell", [
    '"$@"', '"$@" <&-', '"$@" >&- 2>&-', '"$@" >file 2>>file', 'echo | "$@"', 'PYTHONUNBUFFERED=1 "$@"',
    'PYTHONIOENCODING=latin-1:replace "$@"', 'LC_ALL=C "$@"', 'unset LANG; "$@"'])
def test_standard_streams_are_the_launchs_own(twin, shell):
    twin.python(STREAMS, shell=shell)


def test_preloaded_handler_writes_to_the_launchs_stderr(twin):
    twin.module("logs", "import logging; logging.basicConfig(format='%(message)s')")
    twin.preload("logs")
    assert twin.python("import logs, logging; logging.error('text')").stderr == "text\n"


def test_unbuffered_option_takes_effect(twin):
    code = "import os; print('first'); os.write(1, b'second\\n')"
    assert twin.same(PYTHON, "-u", "-c", code).stdout == "first\nsecond\n"
    assert twin.python(code).stdout == "second\nfirst\n"


def test_ignored_interrupt_stays_ignored(twin):
    code = "import signal; print([signal.getsignal(n) for n in range(1, 32)])"
    assert "default_int_handler" in twin.python(code).stdout
    assert "default_int_handler" not in twin.python(code, shell="""trap '' INT USR1; "$@" """).stdout


def test_start_up_settings_take_effect(twin):
    code = "import locale, time; print(time.tzname, time.localtime(0)[3], locale.setlocale(locale.LC_CTYPE))"
    twin.preload("time", "locale")
    seen = {twin.python(code, env=env).stdout
            for env in ({}, {"TZ": "AAA-3"}, {"TZ": "BBB+4"}, {"LC_ALL": "C"})}
    assert len(seen) == 4
    twin.python("print(hash('a'))", env={"PYTHONHASHSEED": "5"})
    twin.same(PYTHON, "-O", "-c", "assert False")


def test_python_path_decides_which_module_is_preloaded(twin):
    twin.module("which", "name = 'first'")
    twin.module("other/which", "name = 'second'")
    twin.preload("which")
    code = "import which; print(which.name)"
    assert twin.python(code).stdout == "first\n"
    assert twin.python(code, env={"PYTHONPATH": twin.library / "other"}).stdout == "second\n"


@pytest.mark.parametrize("expression", [
    "os.environ.get('MODE')", "os.getenv('MODE')", "'MODE' in os.environ and os.environ['MODE']",
    "os.environb.get(b'MODE')", "dict(os.environ).get('MODE')",
    "ctypes.CFUNCTYPE(ctypes.c_char_p, ctypes.c_char_p)(('getenv', ctypes.CDLL(None)))(b'MODE')"])
def test_variable_that_the_preload_stored_is_the_callers(twin, expression):
    twin.module("stores", f"import ctypes, os; mode = {expression}")
    twin.preload("stores")
    seen = [twin.python("import stores; print(stores.mode)", env={"MODE": mode}).stdout
            for mode in ("a", "b", None, "a")]
    assert len(set(seen)) == 3


def test_variable_that_the_preload_demands_is_given_to_it(twin):
    twin.module("demands", "import os; mode = os.environ['MODE']")
    twin.preload("demands")
    assert twin.python("import demands; print(demands.mode)", env={"MODE": "a"}).stdout == "a\n"


def test_variable_that_nothing_read_needs_no_second_zygote(twin):
    for value in "abc":
        assert twin.python("import os; print(os.environ['X'])", env={"X": value}).stdout == value + "\n"
    assert len(twin.zygotes()) == 1


def test_variable_that_the_preload_sets_is_set(twin):
    twin.module("sets", "import os; os.environ['SET'] = 'yes'; os.environ.pop('GONE', None)")
    twin.preload("sets")
    code = "import os, sets; os.system('echo $SET:$GONE'); print(os.environ.get('SET'))"
    assert twin.python(code, env={"GONE": "no"}).stdout == "yes:\nyes\n"


def test_definitions_environment_reaches_the_preload_alone(twin):
    twin.module("stores", "import os; mode = os.environ.get('MODE')")
    twin.preload("stores", Environment="MODE=file")
    code = "import os, stores; print(stores.mode, os.environ.get('MODE'))"
    assert twin.outcome("fork", PYTHON, "-c", code).stdout == "file None\n"
    assert twin.outcome("fork", PYTHON, "-c", code, env={"MODE": "own"}).stdout == "own own\n"


@pytest.mark.parametrize("expression", ["os.getcwd()", "os.path.exists('marker')"])
def test_directory_that_the_preload_looked_at_is_the_callers(twin, expression):
    twin.module("looks", f"import os; seen = {expression}")
    twin.preload("looks")
    (twin.library / "marker").touch()
    code = "import looks; print(looks.seen)"
    assert twin.python(code, cwd=twin.library).stdout != twin.python(code, cwd=twin.folder).stdout


def test_packages_in_the_callers_home_are_found(twin):
    code = "import site, sys; print(sys.path, site.USER_SITE)"
    homes = [twin.folder / name for name in ("empty", "full")]
    site = twin.python("import site; print(site.USER_SITE)", env={"HOME": homes[1]}).stdout.strip()
    (twin.folder / site).mkdir(parents=True)
    seen = [twin.python(code, env={"HOME": home}).stdout for home in homes + homes]
    assert [text.count(site) for text in seen] == [0, 2, 0, 2]


@pytest.mark.parametrize("shadow", ["json.py", "json/__init__.py", "optional.py"])
def test_module_beside_the_script_shadows_the_preloaded_one(twin, shadow):
    twin.module("tries", "import json\ntry: import optional\nexcept ImportError: pass")
    twin.preload("tries")
    twin.file(shadow, "print('shadow')")
    twin.file("script.py", "import tries")
    assert twin.same(PYTHON, "script.py").stdout == twin.python("import tries").stdout == "shadow\n"
    assert twin.same(PYTHON, "-P", "script.py").stdout == ""


def test_shadow_of_what_an_extension_needs_goes_by_exec(twin):
    twin.preload("decimal")
    twin.file("numbers.py", "print('shadow')")
    assert "shadows the module numbers" in twin.refusal(PYTHON, "-c", "import decimal", status=1)


def test_plain_folder_or_the_same_file_is_no_shadow(twin):
    twin.module("beside", "")
    twin.preload("json", "beside")
    twin.file("json/data.txt", "")
    twin.python("import json")
    twin.same(PYTHON, twin.module("script", "import beside"))


def test_preloaded_module_runs_as_main_without_a_warning(twin):
    twin.preload("json.tool")
    assert twin.same(PYTHON, "-m", "json.tool", input="[1]").stderr == ""


def test_each_venv_gets_its_own_packages(twin):
    script = twin.file("script.py", "import sys, which; print(which.name, sys.prefix, sys.executable)")
    for name in "ab":
        subprocess.run([PYTHON, "-m", "venv", "--without-pip", twin.folder / name], check=True)
        site, = (twin.folder / name).glob("lib/*/site-packages")
        (site / "which.py").write_text(f"name = {name!r}")
    twin.daemon.define("a", Runtime="python", Executable=twin.folder / "a/bin/python", Preload="which")

    assert twin.same(twin.folder / "a/bin/python3", script).stdout.startswith("a ")
    assert twin.same("../a/bin/python", script).stdout.startswith("a ")
    console_script = twin.file("tool", f"#!{twin.folder}/a/bin/python\nimport which; print(which.name)")
    assert twin.same(console_script).stdout == "a\n"
    assert "no definition" in twin.refusal(twin.folder / "b/bin/python", script)


def test_random_numbers_differ_between_launches(twin):
    twin.module("generators", "import numpy, random; own, new = random.Random(), numpy.random.default_rng()")
    twin.preload("generators", "multiprocessing", "secrets", "ssl", "tempfile", "uuid")
    code = """if True:
        import generators, multiprocessing, numpy, random, ssl, tempfile, uuid
        print(numpy.random.random(), random.random(), generators.own.random(), generators.new.random(),
              generators.new.bit_generator._seed_seq.entropy, uuid.uuid4(), tempfile.mktemp(),
              ssl.RAND_bytes(8).hex(), multiprocessing.current_process().authkey.hex())"""
    rows = [twin.outcome("fork", PYTHON, "-c", code).stdout.split() for _ in range(20)]
    assert [len(set(column)) for column in zip(*rows)] == [20] * 9


@pytest.mark.parametrize("where", ["preload", "script"])
def test_seeded_random_numbers_repeat(twin, where):
    seeding = ("import random; random.seed(1); import numpy; numpy.random.seed(2); own = random.Random(3); "
               "new = numpy.random.default_rng(2 ** 100)")
    twin.module("seeds", seeding)
    twin.preload("seeds" if where == "preload" else "numpy")
    code = "from seeds import *; print(random.random(), numpy.random.random(), own.random(), new.random())"
    twin.python(code)


def test_main_thread_has_this_processs_id(twin):
    code = "import os, threading; print(threading.main_thread().native_id == os.getpid())"
    assert twin.python(code).stdout == "True\n"


def test_openblas_multiplies_in_a_fork(twin):
    twin.preload("numpy")
    code = """
        import numpy
        a = numpy.arange(250000.0).reshape(500, 500) % 7
        print((a @ a).sum(), "openblas" in open("/proc/self/maps").read())"""
    assert twin.python(code).stdout.endswith(" True\n")


@pytest.mark.slow
def test_pandas_runs_for_a_user(twin):
    twin.preload("numpy", "pandas")
    code = "import pandas; print(pandas.DataFrame({'a': [1, 1, 2], 'b': [3, 4, 5]}).groupby('a').sum())"
    twin.python(code, uid=USER, groups=[0])


def test_file_that_the_preload_keeps_open_has_no_shared_offset(twin):
    (twin.folder / "data").write_text("abcdef")
    twin.module("keeps", f"file = open('{twin.folder}/data', 'rb', buffering=0); file.read(1)")
    twin.preload("keeps")
    code = "import keeps, os; print(keeps.file.read(2), os.read(3, 9))"
    for _ in range(3):
        assert twin.python(code, shell='"$@" 3< <(echo own)').stdout == "b'bc' b'own\\n'\n"


def test_no_launch_finds_anothers_arguments_or_environment_in_its_memory(twin):
    twin.outcome("fork", PYTHON, "-c", "pass", "first" + "-secret", env={"TOKEN": "second" + "-secret"})
    code = """if True:
        import re
        found = set()
        with open("/proc/self/mem", "rb", 0) as memory:
            for start, end in re.findall(r"^(\\w+)-(\\w+) rw", open("/proc/self/maps").read(), re.M):
                memory.seek(int(start, 16))
                data = memory.read(int(end, 16) - int(start, 16))
                found.update(re.findall(rb"(first|second|own)-secret", data))
        print(found)"""
    for _ in range(4):
        assert twin.outcome("fork", PYTHON, "-c", code, "own-secret").stdout == "{b'own'}\n"


def test_runs_that_fail_alike_do_not_pass_for_the_same(twin):
    with pytest.raises(AssertionError, match="the direct run ended with 1"):
        twin.python("import missing")


def test_exit_message_is_printed_without_sys_stderr(twin):
    assert twin.python("import sys; sys.stderr = None; sys.exit('words')", status=1).stderr == "words\n"
