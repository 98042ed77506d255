"""A program gets a preloaded module only at its import, and only if a fresh import would give the same."""

import textwrap
import zipfile

import pytest

from harness import USER, attempts, is_preloaded

PYTHON = "/usr/bin/python3"
BASE = """
    import logging
    value, _private, table, items = 'first', 'first', {'key': 'first'}, []
    def function(): return 'first'
    def indirect(): return function()
    class Kind:
        level = 'first'
        def method(self): return 'first'
    thing = Kind()
    thing.name = 'first'
    def register(name): items.append(name); table[name] = name"""


def preload(twin, code, *others):
    twin.module("base", BASE)
    twin.module("m", "import os, sys\n" + textwrap.dedent(code))
    twin.preload("m", *others)


def forked(twin, code, **options):
    return twin.python(code, modes=["fork"], **options)


def test_modules_that_an_extension_makes_up_are_never_loaded_twice(twin):
    twin.preload("gi.repository.GLib", "gi.repository.Gio")
    code = ("import gi; gi.require_version('Gio', '2.0'); from gi.repository import Gio; "
            "print(Gio.FileType.REGULAR)")
    twin.python(code)


def test_a_load_can_put_off_a_call_until_the_program_imports(twin):
    twin.module("late",
                "import sys; getattr(sys, 'zygote_on_import', lambda call: call())(lambda: print(sys.argv))")
    twin.preload("late")
    assert twin.python("import sys; print(hasattr(sys, 'zygote_on_import')); import late", "x").stdout == (
        "False\n['-c', 'x']\n")


def test_program_has_the_modules_of_a_direct_run_at_each_step(twin):
    twin.preload("json", "asyncio", "xml.dom.minidom", "xml.sax", "logging.handlers")
    forked(twin, """
        import sys
        for name in ("os", "json", "xml.sax", "logging", "xml.dom.minidom", "logging.handlers", "asyncio"):
            __import__(name)
            print(sorted(sys.modules), [sorted(vars(sys.modules[each])) for each in ("xml", "logging")
                                        if each in sys.modules])""")


def test_import_takes_the_preloaded_module_and_only_once(twin):
    preload(twin, "import base")
    code = f"import sys; print({is_preloaded('m')}, {is_preloaded('base')}); del sys.modules['m']; " \
           f"print({is_preloaded('m')})"
    assert twin.outcome("fork", PYTHON, "-c", code).stdout == "True True\nFalse\n"


# What m stores as v, and what the program does before it imports m.
BEFORE = {
    "variable": ("v = os.environ.get('MODE')", "os.environ['MODE'] = 'a'"),
    "variable that is removed": ("v = os.environ.get('LANG')", "del os.environ['LANG']"),
    "variable in C": ("import ctypes; v = ctypes.CDLL(None).getenv(b'MODE') != 0", "os.putenv('MODE', 'a')"),
    "whole environment": ("v = 'MODE' in dict(os.environ)", "os.environ['MODE'] = 'a'"),
    "child's environment": ("import subprocess; v = subprocess.getoutput('echo $MODE')",
                            "os.environ['MODE'] = 'a'"),
    "directory": ("v = os.getcwd()", "os.chdir('/usr')"),
    "file in the directory": ("v = os.path.exists('made')", "open('made', 'w').close()"),
    "umask": ("v = os.umask(0); os.umask(v)", "os.umask(0o77)"),
    "limit": ("import resource; v = resource.getrlimit(resource.RLIMIT_NOFILE)[0] == 99",
              "import resource; resource.setrlimit(resource.RLIMIT_NOFILE, (99, 99))"),
    "terminal": ("v = os.isatty(0)", "os.dup2(os.openpty()[1], 0)"),
    "argument": ("v = '-v' in sys.argv", "sys.argv.append('-v')"),
    "program's name": ("v = sys.argv[0]", "sys.argv[0] = 'other'"),
    "signal handler": ("import signal; v = signal.getsignal(signal.SIGTERM)",
                       "import signal; signal.signal(signal.SIGTERM, print)"),
    "thread": ("import signal\ntry: v = signal.signal(signal.SIGTERM, abs)\nexcept ValueError: v = 2",
               "import threading; t = threading.Thread(target=__import__, args=['m']); t.start(); t.join()"),
    "search path": ("import base; v = base.value", "sys.path.insert(0, 'other')"),
    "module that was missing": ("try: import optional; v = 1\nexcept ImportError: v = 0",
                                "sys.path.append('other')"),
    "listing of the search path": ("v = '/nowhere' in sys.path", "sys.path.append('/nowhere')"),
    "module that is blocked": ("try: import base; v = 1\nexcept ImportError: v = 0",
                               "sys.modules['base'] = None"),
    "module that is replaced": ("import base; v = base.__name__", "import base; sys.modules['base'] = os"),
    "module that is there": ("v = 'base' in sys.modules", "import base"),
    "finder": ("import base; v = base.value", """
        import importlib.util
        class Finder:
            def find_spec(self, name, path, target=None):
                if name == 'base': return importlib.util.spec_from_file_location(name, 'other/base.py')
        sys.meta_path.insert(0, Finder())"""),
    "path hook": ("import base; v = base.value", """
        from importlib.machinery import FileFinder, SourceFileLoader
        class Loader(SourceFileLoader):
            def get_data(self, path): return super().get_data(path).replace(b'first', b'other')
        sys.path_hooks.insert(0, FileFinder.path_hook((Loader, ['.py'])))
        sys.path_importer_cache.clear()"""),
    "__import__": ("import base; v = 1", """
        import builtins
        plain = __import__
        builtins.__import__ = lambda name, *rest: name == 'base' and print(name) or plain(name, *rest)"""),
    "tracer": ("v = 1", "sys.settrace(lambda frame, *rest: frame.f_code.co_filename.endswith('/m.py') and "
                        "print('m') or None)"),
    "patched function": ("from base import function; v = function()",
                         "import base; base.function = lambda: 2"),
    "patch that a callee sees": ("import base; v = base.indirect()",
                                 "import base; base.function = lambda: 2"),
    "patched value": ("from base import *; v = value", "import base; base.value = 2"),
    "private value": ("import base; v = base._private", "import base; base._private = 2"),
    "added value": ("import base; v = getattr(base, 'extra', 1)", "import base; base.extra = 2"),
    "patched method": ("import base; v = base.Kind().method()",
                       "import base; base.Kind.method = lambda self: 2"),
    "attribute of an object": ("from base import thing as t; v = t.name", "import base; base.thing.name = 2"),
    "item of a dict": ("import base; v = base.table['key']", "import base; base.table['key'] = 2"),
    "registry": ("import base; v = list(base.items)", "import base; base.register('mine')"),
    "patch of the standard library": ("from time import sleep as v", "import time; time.sleep = abs"),
    "patched builtin": ("v = open", "import builtins; builtins.open = abs"),
    "mock": ("import socket; v = socket.gethostname()",
             "from unittest import mock; mock.patch('socket.gethostname', lambda: 2).start()"),
    "logger class": ("import logging; v = type(logging.getLogger('m')).__name__",
                     "import logging; logging.setLoggerClass(type('Mine', (logging.Logger,), {}))"),
    "log level": ("import logging; logging.getLogger('m').info('loading'); v = 1",
                  "import logging; logging.basicConfig(level=10, stream=sys.stdout)"),
    "logging that is set up": ("import logging; logging.basicConfig(); v = logging.root.handlers",
                               "import logging; logging.root.addHandler(logging.NullHandler())"),
    "warning filter": ("import warnings; warnings.warn('old', ImportWarning); v = 1",
                       "import warnings; warnings.simplefilter('always'); sys.stderr = sys.stdout"),
    "seed": ("import random; v = random.random() == random.Random(1).random()",
             "import random; random.seed(1)"),
    "stream that is kept": ("def f(file=sys.stdin): pass\nkept = sys.stdin; v = f.__defaults__[0], kept",
                            "sys.stdin = sys.stderr"),
    "stream in a closure": ("v = (lambda file: lambda: file)(sys.stdin)", "sys.stdin = sys.stderr"),
    "script's global": ("import __main__; v = getattr(__main__, 'OPTION', 0)", "OPTION = 1"),
}


@pytest.mark.parametrize("case", BEFORE)
def test_what_the_program_does_before_its_import_counts(twin, case):
    code, before = BEFORE[case]
    preload(twin, code, "base")
    twin.file("other/base.py", "value = 'other'")
    twin.file("other/optional.py", "")
    show = "import m; print(m.v() if getattr(m.v, '__closure__', None) else m.v)"

    plain, changed = (forked(twin, f"import os, sys\n{first}\n{show}")
                      for first in ("", textwrap.dedent(before)))
    assert plain.status == changed.status == 0 and plain.stdout != changed.stdout


@pytest.mark.parametrize("change, value", [
    ("pass", "first"), ("sys.meta_path[-1] = Hiding()", "none"),
    ("sys.meta_path.insert(0, Other())", "other"), ("sys.path.insert(0, 'other')", "other")])
def test_module_may_have_wrapped_the_interpreters_path_finder(twin, change, value):
    twin.module("wraps", """
        import sys
        from importlib.machinery import PathFinder
        class Wrapper:
            def find_spec(self, *arguments): return PathFinder.find_spec(*arguments)
        sys.meta_path[:] = [*(each for each in sys.meta_path if each is not PathFinder), Wrapper()]""")
    twin.module("base", BASE)
    twin.module("m", "try: from base import value\nexcept ImportError: value = 'none'")
    twin.file("other/base.py", "value = 'other'")
    twin.preload("wraps", "m")
    assert forked(twin, textwrap.dedent(f"""
        import sys, wraps
        class Hiding:
            def find_spec(self, name, *rest):
                return wraps.PathFinder.find_spec(name, *rest) if name != 'base' else None
        class Other:
            def find_spec(self, name, *rest): return wraps.PathFinder.find_spec(name, ['other'])
        {change}
        import m; print(m.value)""")).stdout == f"{value}\n"


@pytest.mark.parametrize("before", [
    "os.environ['OTHER'] = 'a'", "os.chdir('/usr')", "sys.path.insert(0, '/opt')", "sys.excepthook = print",
    "import base; base.value = 2", "import warnings; warnings.simplefilter('error')",
    "sys.stderr = sys.stdout",
    "import logging; logging.basicConfig(); logging.captureWarnings(True)", "import random; random.seed(1)",
    "import tempfile; tempfile.gettempdir()"])
def test_what_the_module_did_not_look_at_costs_nothing(twin, before):
    preload(twin, """
        import base, logging, platform, tempfile, threading, warnings
        with warnings.catch_warnings():
            v = base.function(), logging.getLogger('m'), tempfile.gettempdir(), platform.processor()""")
    result = twin.outcome("fork", PYTHON, "-c", f"import os, sys; {before}; print({is_preloaded('m')})")
    assert (result.stdout, result.stderr) == ("True\n", "")


# What m does as it loads, and an expression that shows it.
EFFECTS = {
    "variable": ("os.environ['SET'] = 'a'", "os.environ.get('SET'), os.popen('echo $SET').read()"),
    "variable in C": ("import ctypes; ctypes.CDLL(None).setenv(b'SET', b'a', 1)",
                      "os.popen('echo $SET').read()"),
    "search path": ("sys.path.append('/nowhere')", "sys.path"),
    "finder": ("class Finder: find_spec = lambda *a: None\nsys.meta_path.insert(0, Finder)",
               "len(sys.meta_path)"),
    "warning filter": ("import warnings; warnings.simplefilter('error', UserWarning)", "warnings.filters"),
    "exit handler": ("import atexit; atexit.register(print, 'bye')", "atexit._ncallbacks() < 0"),
    "signal handler": ("import signal; signal.signal(signal.SIGTERM, abs)",
                       "signal.getsignal(signal.SIGTERM)"),
    "recursion limit": ("sys.setrecursionlimit(5000)", "sys.getrecursionlimit()"),
    "exception hook": ("sys.excepthook = print", "sys.excepthook"),
    "builtin": ("import builtins; builtins.extra = 1", "hasattr(builtins, 'extra')"),
    "patch": ("import base; base.function = lambda: 2", "base.indirect()"),
    "patch of a class": ("import base; base.Kind.__len__ = lambda self: 0", "bool(base.thing)"),
    "registry": ("import base; base.register('m')", "base.items, base.table"),
    "subclass": ("import base\nclass Plugin(base.Kind): pass", "base.Kind.__subclasses__()"),
    "logging": ("import logging; logging.basicConfig(level=10)", "logging.root.handlers, logging.root.level"),
    "logger": ("import logging; logging.getLogger('a.b').setLevel(5)",
               "sorted(logging.root.manager.loggerDict)"),
    "seed": ("import random; random.seed(1)", "random.random() == random.Random(1).random()"),
}


@pytest.mark.parametrize("case", EFFECTS)
def test_what_a_module_changes_elsewhere_happens_at_its_import_or_never(twin, case):
    code, expression = EFFECTS[case]
    preload(twin, code, "base", "atexit", "logging", "random", "signal")
    head = f"import atexit, base, builtins, logging, os, random, signal, sys, warnings; print({expression})\n"

    without, with_it = (forked(twin, head + tail + f"; print({expression})") for tail in ("pass", "import m"))
    assert without.status == with_it.status == 0 and without.stdout != with_it.stdout
    assert twin.outcome("fork", PYTHON, "-c",
                        head + f"print({is_preloaded('m')})").stdout.count("\nTrue\n") == 1


def test_logger_is_made_at_the_import_and_after_the_programs_own_settings(twin):
    preload(twin, "import logging; log, other = map(logging.getLogger, ('m', 'm.other')); log.setLevel(30)")
    outcome = forked(twin, """
        import logging.config
        mine = logging.getLogger('m'); mine.setLevel(10)
        logging.config.dictConfig({'version': 1, 'loggers': {'x': {}}})
        import m
        print(m.log.level, mine.level, m.log.disabled, m.other.disabled, m.other.getEffectiveLevel())""")
    assert outcome.stdout == "30 30 True False 30\n"


@pytest.mark.parametrize("preloaded", [("patches", "m"), ("m", "patches")], ids=" ".join)
def test_order_of_the_programs_imports_counts_and_not_that_of_the_preload(twin, preloaded):
    preload(twin, "from base import function")
    twin.module("patches", "import base; base.function = lambda: 'patched'")
    twin.preload(*preloaded)
    seen = [forked(twin, f"import {names}; print(m.function())").stdout
            for names in ("m", "m, patches", "patches, m")]
    assert seen == ["first\n", "first\n", "patched\n"]


def test_child_zygote_and_its_parent_are_one_cache(twin):
    preload(twin, "import base; base.register('m'); os.environ['SET'] = 'm'")
    twin.module("top", "import base, os; base.register('top'); v = os.environ.get('MODE')")
    twin.daemon.define("child", Parent="python", Preload="top")
    for names in ("top", "m, top", "base"):
        forked(twin, f"import os, {names}, base; print(base.items, os.environ.get('SET'))")
    assert forked(twin, "import os; os.environ['MODE'] = 'a'; import top; print(top.v)").stdout == "a\n"
    result = twin.outcome("fork", PYTHON, "-c", f"print({is_preloaded('m')}, {is_preloaded('top')})")
    assert result.stdout == "True True\n"


def test_explaining_names_each_module_that_is_imported_anew(twin):
    preload(twin, "v = os.environ.get('MODE')")
    result = twin.outcome("fork", PYTHON, "-c", "import os; os.environ['MODE'] = 'a'; import m",
                          env={"ZYGOTE_EXPLAIN_IMPORTS": "1"})
    assert result.stderr.startswith("zygote: m is imported again: it reads MODE")


THREADS = """\
import os
os.environ["OPENBLAS_NUM_THREADS"] = "1"
import numpy
a = numpy.ones((300, 300)); a @ a
print(len(os.listdir("/proc/self/task")))
"""


@pytest.mark.slow
@pytest.mark.parametrize("caller", [{}, {"uid": USER, "groups": [0]}], ids=["root", "user"])
def test_extension_that_does_not_fit_is_named_once_and_the_next_launch_is_executed(twin, caller):
    twin.preload("numpy")
    script, other = twin.module("script", THREADS), twin.module("other", "import numpy")

    first = twin.outcome("fork", PYTHON, script, **caller)
    assert first.status == 0 and first.stderr.count("\n") == 1
    assert all(words in first.stderr
               for words in ("numpy", "OPENBLAS_NUM_THREADS", "next launch will be executed"))
    assert "in an earlier launch" in twin.refusal(PYTHON, script, **caller)
    twin.same(PYTHON, other, **caller)


@pytest.mark.slow
def test_learn_preloads_with_the_variable_that_the_program_sets(twin):
    script = twin.module("script", THREADS)
    twin.daemon.run("learn", "--", PYTHON, script, program="zygotectl", env=twin.env, check=True)
    assert "Preload=OPENBLAS_NUM_THREADS=1 numpy" in (twin.daemon.config / "script.zygote").read_text()
    assert twin.same(PYTHON, script).stdout == "1\n"


def test_missing_file_ties_no_zygote_to_a_directory_unless_an_extension_depends_on_it(twin):
    twin.module("pack/__init__", "import os; v = os.path.exists('rc'); from . import native")
    twin.compile("library/pack/native.so", """
        extern void *PyImport_AddModule(const char *), *PyModuleDef_Init(void *);
        static struct { long head[5]; const char *name; long rest[7]; } module = { { 1 }, "native" };
        void *PyInit_native(void) { return PyModuleDef_Init(&module); }""", "-shared", "-fPIC")
    twin.preload("pack")
    code = "import pack; print(pack.v)"
    for _ in attempts("a zygote that stays"):
        if len({twin.outcome("fork", PYTHON, "-c", "import os; print(os.getppid())", cwd=folder).stdout
                for folder in ("/usr", "/etc", twin.folder)}) == 1:
            break
    (twin.folder / "rc").touch()
    assert [forked(twin, code, cwd=folder).stdout for folder in ("/usr", twin.folder)] == ["False\n",
                                                                                           "True\n"]


def test_distribution_that_appears_after_the_load_is_found(twin):
    twin.preload("importlib.metadata")
    code = "import importlib.metadata as m; print([each.name for each in m.entry_points(group='own')])"
    assert forked(twin, code).stdout == "[]\n"
    install = (f"import os; folder = '{twin.library}/a-1.dist-info'; os.mkdir(folder); "
               "open(folder + '/entry_points.txt', 'w').write('[own]\\nnew = a'); ")
    assert twin.outcome("fork", PYTHON, "-c", install + code).stdout == "['new']\n"


def test_zip_file_on_the_search_path_is_not_kept_open(twin):
    zipfile.ZipFile(twin.folder / "a.zip", "w").close()
    twin.preload("importlib.metadata")
    forked(twin, "import os; print(os.listdir('/proc/self/fd'))", env={"PYTHONPATH": twin.folder / "a.zip"})


def test_cached_code_and_patterns_are_used_only_for_the_same_input(twin):
    source = twin.module("own", "import re\ndef f(): return re.compile('a+b').pattern, 'first'")
    cache = twin.folder / "cache"
    cache.write_text(f"zygote-cache 1\ncode {source}\ncode /missing.py\n"
                     "regex 0 str 'a+b'\nregex 0 str '[[a]'\n")
    twin.preload("json", Cache=cache)

    code = "import own, re; print(own.f(), re.compile('a+b', re.I).match('AB'), re.compile('[[a]'))"
    assert "FutureWarning" in forked(twin, code).stderr
    edit = f"text = open('{source}').read(); open('{source}', 'w').write(text.replace('first', 'other'))"
    assert "other" in twin.outcome("fork", PYTHON, "-c", f"{edit}; {code}").stdout

    silent = ("import re, sys; sys.addaudithook(lambda event, values: event == 'open' and print(values[0])); "
              "(re._parser if hasattr(re, '_parser') else re.sre_parse).parse = None; import own; own.f()")
    assert twin.outcome("fork", PYTHON, "-c", silent)[:3] == (0, "", "")


@pytest.mark.parametrize("text, words", [(None, "No such file"), ("code x\n", "zygote-cache 1"),
                                         ("zygote-cache 1\nregex x\n", "cache:2: the line is damaged")])
def test_bad_cache_file_is_named(twin, text, words):
    if text:
        (twin.folder / "cache").write_text(text)
    twin.preload("json", Cache=twin.folder / "cache")
    assert words in twin.refusal(PYTHON, "-c", "pass")
