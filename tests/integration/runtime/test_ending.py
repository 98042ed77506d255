"""A fork ends as a direct run does, and can change its title as one can."""

import textwrap

import pytest

from harness import is_preloaded, run
from harness.folders import CACHE

PYTHON = "/usr/bin/python3"

# A zygote with few objects lets the interpreter finalize them, and one with many does that itself.
BALLAST = {"small": "", "large": "rows = [[number] for number in range(60000)]"}

TOOLS = """
    class Saver:
        def __init__(self, name): self.name, self.items = name, []
        def __del__(self): print(self.name, self.items)
    class Box: pass"""

# Its objects have no finalizer, and are unknown to the collector.
EXTENSION = r"""
    #include <Python.h>
    typedef struct { PyObject_HEAD long *sum; } Counter;
    static PyObject *add(PyObject *self, PyObject *number) {
        Counter *counter = (Counter *)self;
        counter->sum = counter->sum ?: calloc(1, sizeof(long));
        *counter->sum += PyLong_AsLong(number);
        return Py_BuildValue("");
    }
    static void dealloc(PyObject *self) {
        dprintf(1, "sum %ld\n", ((Counter *)self)->sum ? *((Counter *)self)->sum : 0);
        Py_TYPE(self)->tp_free(self);
    }
    static PyTypeObject type = {
        PyVarObject_HEAD_INIT(NULL, 0) "counters.Counter", sizeof(Counter), .tp_dealloc = dealloc,
        .tp_new = PyType_GenericNew, .tp_methods = (PyMethodDef[]){ { "add", add, METH_O }, {} } };
    static void dealloc_tally(PyObject *self) {
        if (((Counter *)self)->sum && *((Counter *)self)->sum) dealloc(self);
    }
    static PyTypeObject tally = {
        PyVarObject_HEAD_INIT(NULL, 0) "counters.Tally", .tp_dealloc = dealloc_tally, .tp_base = &type };
    static int is_loud;
    static void say_late(void) { dprintf(1, "late\n"); }
    static void say_freed(void *module) { if (is_loud) dprintf(1, "module freed\n"); }
    static void say_capsule(PyObject *capsule) { dprintf(1, "capsule freed\n"); }
    static PyObject *late(PyObject *self, PyObject *none) { return PyLong_FromLong(Py_AtExit(say_late)); }
    static PyObject *loud(PyObject *self, PyObject *none) { return PyLong_FromLong(is_loud = 1); }
    static PyObject *capsule(PyObject *self, PyObject *none) { return PyCapsule_New(&type, 0, say_capsule); }
    static int start(PyObject *module) {
        return PyModule_AddType(module, &type) ?: PyModule_AddType(module, &tally);
    }
    static PyMethodDef methods[] = {
        { "late", late, METH_NOARGS }, { "loud", loud, METH_NOARGS },
        { "capsule", capsule, METH_NOARGS }, {} };
    static PyModuleDef_Slot slots[] = { { Py_mod_exec, start }, {} };
    static PyModuleDef module = {
        PyModuleDef_HEAD_INIT, "counters", 0, 0, methods, slots, .m_free = say_freed };
    PyObject *PyInit_counters(void) { return PyModuleDef_Init(&module); }"""

LIBRARY = r"""
    #include <cstdio>
    #include <cstdlib>
    #include <iostream>
    namespace { struct Static { ~Static() { std::cout << NAME " static\n"; } } object; }
    static void handle() { puts(NAME " handler"); }
    __attribute__((constructor)) static void construct() { atexit(handle); }
    __attribute__((destructor)) static void destruct() { puts(NAME " destructor"); }"""


def python(version):
    if not version:
        return PYTHON
    executable = CACHE / f"python-{version}/bin/python3"
    if not executable.exists():
        pytest.skip(f"./dev gets Python {version} only if micromamba is on the PATH")
    return executable


def prepare(twin, size, executable=PYTHON, keys=None, **modules):
    """Preloads the modules, and `counters` if one of them uses it."""
    if any("counters" in text for text in modules.values()):
        headers = run(executable, "-c", "import sysconfig; print(sysconfig.get_path('include'))")
        twin.compile("library/counters.so", EXTENSION, "-shared", "-fPIC", f"-I{headers.stdout.strip()}")
    for name, text in {"ballast": BALLAST[size], "tools": TOOLS, **modules}.items():
        twin.module(name, text)
    twin.daemon.define("python", Runtime="python", Executable=executable,
                       Preload=" ".join(("ballast", *modules)), **(keys or {}))


def forked(twin, code, executable=PYTHON, **options):
    return twin.same(executable, "-c", textwrap.dedent(code), modes=["fork"], **options)


def library(twin, name, *flags):
    return twin.compile(f"lib{name}.so", LIBRARY, "-shared", "-fPIC", f'-DNAME="{name}"', *flags,
                        compiler="c++")


SAVER = "from tools import *\n"
COUNTER = "from tools import *\nfrom counters import *\n"
# The module, the program, and what is printed.
ENDINGS = {
    "global": (SAVER + "s = Saver('s')", "m.s.items.append(1)", "s [1]\n"),
    "global beside a function": (SAVER + "s = Saver('s')\ndef f(): pass", "m.s.items.append(1)", "s [1]\n"),
    "in containers": (SAVER + "t = {'k': [(Saver('s'),)]}", "m.t['k'][0][0].items.append(1)", "s [1]\n"),
    "class attribute": (SAVER + "class C: s = Saver('s')", "m.C.s.items.append(1)", "s [1]\n"),
    "in a closure": (SAVER + "get = (lambda s: lambda: s)(Saver('s'))", "m.get().items.append(1)", "s [1]\n"),
    "in a cycle": (SAVER + "s = Saver('s'); s.me = s", "m.s.items.append(1)", "s [1]\n"),
    "replaced": (SAVER + "s = Saver('s')", "m.s = m.Saver('t')", "s []\nt []\n"),
    "made by the program": (SAVER + "box = Box()", "m.box.s = m.Saver('s')", "s []\n"),
    "held by an exit function": (SAVER + "import atexit; atexit.register(id, Saver('s'))", "", "s []\n"),
    "taken out of sys.modules": (SAVER + "s = Saver('s')", "import sys; del sys.modules['m']", "s []\n"),
    "generator": ("def make():\n  try: yield\n  finally: print(items)\nitems = []\ng = make(); next(g)",
                  "m.items.append(1)", "[1]\n"),
    "callback": (SAVER + "import weakref\nbox = Box(); ref = weakref.ref(box, lambda ref: print('called'))\n"
                 "import sys; sys.ref = ref", "import sys; sys.m = m", "called\n"),
    "callback in C": (SAVER + "import weakref\nbox = Box(); ref = weakref.ref(box, print)", "",
                      "<weakref; dead>\n"),
    "callback that dies too": (
        SAVER + "import weakref\nbox = Box(); ref = weakref.ref(box, lambda ref: print(ref))", "", ""),
    "the program's callback": (
        SAVER + "box = Box()", "import sys, weakref; sys.ref = weakref.ref(m.box, print)",
        "<weakref; dead>\n"),
    "weakref.finalize": (SAVER + "import weakref\nbox = Box(); weakref.finalize(box, print, 'final')", "",
                         "final\n"),
    "after the program's object": (SAVER + "s = Saver('s')", "own = m.Saver('own')", "own []\ns []\n"),
    "beside a daemon thread": (SAVER + "import threading\ns = Saver('s')",
                               "m.threading.Thread(target=m.threading.Event().wait, daemon=True).start()",
                               "s []\n"),
    "after gc.unfreeze": (SAVER + "s = Saver('s')", "import gc; gc.unfreeze(); gc.collect()", "s []\n"),
    "C object": (COUNTER + "c = Counter()", "m.c.add(2)", "sum 2\n"),
    "C object in containers": (COUNTER + "t = {1: [(Counter(),)]}", "m.t[1][0][0].add(2)", "sum 2\n"),
    "C object in a class": (COUNTER + "class C: c = Counter()", "m.C.c.add(2)", "sum 2\n"),
    "C object in an object": (COUNTER + "box = Box(); box.c = Counter()", "m.box.c.add(2)", "sum 2\n"),
    "C object behind a method": (COUNTER + "add = Counter().add", "m.add(2)", "sum 2\n"),
    "C object of the program": (COUNTER + "t = {}", "m.t['k'] = m.Counter(); m.t['k'].add(2)", "sum 2\n"),
    "C object in the program's dict": (COUNTER + "t = []", "m.t.append({'k': m.Counter()})", "sum 0\n"),
    "C object in the program's object": (COUNTER, "m.box = m.Box(); m.box.c = m.Counter()", "sum 0\n"),
    "capsule": (COUNTER + "c = capsule()", "", "capsule freed\n"),
    "extension module": (COUNTER, "m.loud()", "module freed\n"),
    "Py_AtExit": (COUNTER + "late()", "", "late\n"),
}


@pytest.mark.parametrize("size", BALLAST)
@pytest.mark.parametrize("name", ENDINGS)
def test_preloaded_module_is_finalized(twin, name, size):
    module, program, printed = ENDINGS[name]
    prepare(twin, size, m=module)
    assert forked(twin, f"import m\n{program}").stdout == printed


FILES = {
    "gzip": "import gzip; m.box.file = gzip.GzipFile('out', 'w', mtime=0); m.box.file.write(b'text')",
    "text in gzip": "import gzip, io; file = gzip.GzipFile('', 'w', 9, open('out', 'wb'), 0)\n"
                    "m.file = io.TextIOWrapper(file); m.file.write('text')",
    "shelve": "import dbm.dumb, shelve\n"
              "m.shelf = shelve.Shelf(dbm.dumb.open('out'), writeback=True); m.shelf['a'] = []\n"
              "m.shelf['a'].append(1)",
    "zip": "import zipfile; m.zip = zipfile.ZipFile('out', 'w'); m.zip.writestr(zipfile.ZipInfo('a'), 'a')",
    "database": "import sqlite3; m.box.db = sqlite3.connect('out')\n"
                "m.box.db.execute('pragma journal_mode=wal'); m.box.db.execute('create table t(x)')",
}


@pytest.mark.parametrize("name", FILES)
def test_file_that_a_preloaded_module_holds_is_completed(twin, name):
    prepare(twin, "large", m=SAVER + "import gzip, dbm.dumb, shelve, sqlite3, zipfile\nbox = Box()")
    assert forked(twin, f"import m\n{FILES[name]}").files


@pytest.mark.parametrize("size", BALLAST)
@pytest.mark.parametrize("version", [None, *(pytest.param(each, marks=pytest.mark.slow)
                                             for each in ("3.9", "3.12", "3.15"))])
def test_module_that_is_not_imported_is_not_finalized(twin, version, size):
    executable = python(version)
    prepare(twin, size, executable,
            m=COUNTER + "s, c, box = Saver('m'), Counter(), Box()\ndef f(): pass",
            other="import weakref\nfrom m import Box, Counter, Saver, c, s as shared\n"
                  "s, own, box = Saver('other'), Counter(), Box(); ref = weakref.ref(box, print)")
    for ending in ("", "m.late()"):
        code = f"import m; m.s.items.append(1); m.c.add(2); m.box.c = m.Counter(); m.box.c.add(2); {ending}"
        direct, fork = (twin.outcome(mode, executable, "-uc", code) for mode in (None, "fork"))
        assert sorted(fork.stdout.splitlines()) == sorted(direct.stdout.splitlines())
        assert direct.stdout.count("sum 2") == 2 and (fork.status, fork.stderr) == (0, "")
        assert "m [1]" in direct.stdout
    assert forked(twin, "print(1)", executable).stdout == "1\n"


def test_object_is_finalized_beside_pandas_which_stays_frozen(twin):
    prepare(twin, "small", m=SAVER + "import gc, pandas\nclass Last(Saver):\n"
            "  def __del__(self): print(self.items, gc.get_freeze_count() > 50000)\ns = Last('s')")
    code = "import m; m.s.items.append(len(m.pandas.DataFrame({'a': [1, 1, 2]}).groupby('a')))"
    assert twin.outcome(None, PYTHON, "-c", code).stdout == "[2] False\n"
    assert twin.outcome("fork", PYTHON, "-c", code)[:3] == (0, "[2] True\n", "")


def test_library_of_a_preloaded_module_is_finished(twin):
    prepare(twin, "small", m=f"import ctypes; ctypes.CDLL('{library(twin, 'a')}')")
    assert forked(twin, "import m; print('main')").stdout == "main\na static\na handler\na destructor\n"


def test_library_is_finished_only_in_a_run_that_would_load_it(twin):
    needed, first = library(twin, "needed"), library(twin, "first")
    second = library(twin, "second", "-Wl,--no-as-needed", needed)
    prepare(twin, "small", m=f"import ctypes; ctypes.CDLL('{first}')",
            n=f"import ctypes; ctypes.CDLL('{second}')", o=f"import ctypes; ctypes.CDLL('{needed}')")
    for code, names in {"pass": set(), "import m": {"first"}, "import n": {"second", "needed"},
                        "import o": {"needed"}, f"import ctypes; ctypes.CDLL('{first}')": {"first"}}.items():
        direct, fork = (twin.outcome(mode, PYTHON, "-c", code).stdout for mode in (None, "fork"))
        assert sorted(fork.splitlines()) == sorted(direct.splitlines())
        assert set(fork.split()[::2]) == names


# The destructor of `journal` is slow. With no call from the program it does what AT_EXIT says, and no more.
SLOW_LIBRARY = r"""
    #include <cstdio>
    #include <cstdlib>
    #include <fstream>
    #include <vector>
    static bool is_loud;
    static struct Journal {
        std::vector<int> lines;
        int *count = new int();
        ~Journal() {
            for (volatile int i = 0; i < 30000000; i = i + 1) {}
            AT_EXIT;
            if (is_loud || *count || !lines.empty()) puts("journal");
        }
    } journal;
    static struct Quick { int *far = new int[100000](); ~Quick() { if (far[99999]) puts("quick"); } } quick;
    extern "C" {
        void add() { journal.lines.push_back(1); }
        void count() { ++*journal.count; }
        void loud() { is_loud = true; }
        void far() { quick.far[99999] = 1; }
    }"""
# What the destructor does, the program, and what is printed.
SLOW_ENDINGS = {
    "nothing": ("", "", ""),
    "buffered output": ('puts("always")', "", "always\n"),
    "a file": ('std::ofstream("out") << "text"', "", ""),
    "a variable": ('if (getenv("LOUD")) puts("asked")', "import os; os.environ['LOUD'] = '1'", "asked\n"),
    "its object": ("", "m.library.add()", "journal\n"),
    "what its object points to": ("", "m.library.count()", "journal\n"),
    "a flag beside its object": ("", "m.library.loud()", "journal\n"),
    "a quick one beside it": ("", "m.library.far()", "quick\n"),
}


@pytest.mark.parametrize("name", SLOW_ENDINGS)
def test_slow_destructor_has_its_effect(twin, name):
    action, program, printed = SLOW_ENDINGS[name]
    path = twin.compile("libslow.so", SLOW_LIBRARY, "-shared", "-fPIC", "-Wl,-z,now", f"-DAT_EXIT={action}",
                        compiler="c++")
    prepare(twin, "small", m=f"import ctypes; library = ctypes.CDLL('{path}')")
    outcome = forked(twin, f"import m\n{program}")
    assert (outcome.stdout, bool(outcome.files)) == (printed, name == "a file")


# The module, the program, and what is printed. A Tally is silent while its sum is 0.
COMMON_ENDINGS = {
    "none changed": ("", "", ""),
    "changed": ("", "m.many[7].add(2)", "sum 2\n"),
    "changed behind a pointer": ("many[7].add(0)", "m.many[7].add(2)", "sum 2\n"),
    "changed behind a method": ("add = Tally().add", "m.add(2)", "sum 2\n"),
    "changed by the load": ("many[7].add(2)", "", "sum 2\n"),
    "added by the program": ("", "m.many.append(m.Tally()); m.many[-1].add(2)", "sum 2\n"),
    "beside another kind": ("c = Counter()", "", "sum 0\n"),
}


@pytest.mark.parametrize("name", COMMON_ENDINGS)
def test_one_of_many_extension_objects_has_its_effect(twin, name):
    module, program, printed = COMMON_ENDINGS[name]
    prepare(twin, "large", m=COUNTER + f"many = [Tally() for _ in range(500)]\n{module}")
    assert forked(twin, f"import m\n{program}").stdout == printed


def test_fast_exit_skips_only_what_was_preloaded(twin):
    prepare(twin, "small", keys={"FastExit": "yes"},
            m=SAVER + f"import ctypes; ctypes.CDLL('{library(twin, 'a')}'); s = Saver('s')")
    code = f"import m; own = m.Saver('own'); m.ctypes.CDLL('{library(twin, 'b')}')"
    outcome = twin.outcome("fork", PYTHON, "-c", code)
    assert (outcome.status, outcome.stdout) == (0, "own []\nb static\nb handler\nb destructor\n")


def test_pages_that_a_destructor_writes_are_touched_ahead(twin):
    source = r"""
        #include <stdio.h>
        #include <sys/resource.h>
        static volatile char pages[1000][4096] = { { 1 } };
        static long faults(void) { struct rusage r; getrusage(RUSAGE_SELF, &r); return r.ru_minflt; }
        __attribute__((destructor)) static void destruct(void) {
            long before = faults();
            for (int i = 0; i < 1000; i++) pages[i][0] = 1;
            printf("%ld\n", faults() - before);
        }"""
    path = twin.compile("libpages.so", source, "-shared", "-fPIC")
    prepare(twin, "small", m=f"import ctypes; ctypes.CDLL('{path}')")
    faults = (int(twin.outcome("fork", PYTHON, "-c", "import m").stdout) for _ in range(200))
    assert next(faults) > 500
    assert any(count < 100 for count in faults)


@pytest.mark.parametrize("preload", ["json", "setproctitle"])
@pytest.mark.parametrize("title", ["worker one", "long " * 100])
def test_setproctitle_changes_the_title(twin, preload, title):
    twin.preload(preload)
    outcome = twin.script(f"""
        import os, setproctitle
        print(setproctitle.getproctitle())
        setproctitle.setproctitle({title!r})
        print(setproctitle.getproctitle()[:20], os.environ["PYTHONPATH"], os.system("test -n $PYTHONPATH"))
        print(open("/proc/self/cmdline").read(40), open("/proc/self/comm").read())""", "an argument", "")
    assert outcome.stdout.splitlines()[2].startswith(title[:40])
    assert twin.outcome("fork", PYTHON, "-c", f"print({is_preloaded(preload)})").stdout == "True\n"


def test_module_that_sets_the_title_as_it_loads_is_not_preloaded(twin):
    prepare(twin, "small", m="import setproctitle; setproctitle.setproctitle('worker one')")
    assert "m " in twin.refusal(PYTHON, "-c", "import m; print(open('/proc/self/cmdline').read(10))")


ARGUMENTS = """\
import ctypes, sys
count, words = ctypes.c_int(), ctypes.POINTER(ctypes.c_wchar_p)()
ctypes.pythonapi.Py_GetArgcArgv(ctypes.byref(count), ctypes.byref(words))
print(ascii(words[:count.value]), ctypes.c_char_p.in_dll(ctypes.CDLL(None), "program_invocation_name").value)
ctypes.pythonapi._Py_GetConfigsAsDict.restype = ctypes.py_object
config = ctypes.pythonapi._Py_GetConfigsAsDict()["config"]
print(ascii([list(config[key]) for key in config if key in ("argv", "orig_argv", "_orig_argv")]))
# With this the interpreter finalizes itself, and frees the lists.
ctypes.pythonapi.Py_AtExit(ctypes.CDLL(None).getpid)
"""


@pytest.mark.parametrize("version", [None, *(pytest.param(each, marks=pytest.mark.slow)
                                             for each in ("3.9", "3.12", "3.15"))])
def test_interpreter_has_the_arguments_of_the_launch(twin, version):
    executable = python(version)
    prepare(twin, "small", executable)
    twin.file("show.py", ARGUMENTS)
    for command in (["show.py"], ["-B", "-m", "show"], ["-c", "import show"]):
        assert "'last'" in twin.same(executable, *command, "é", "", "last", modes=["fork"]).stdout


def test_perl_changes_its_title(twin):
    twin.daemon.define("perl", Runtime="native", Executable="/usr/bin/perl")
    code = '$0 = "worker " x $ARGV[0]; @ARGV = map "/proc/$$/$_", qw(cmdline comm); print for <>'
    for times in ("1", "30"):
        assert twin.same("/usr/bin/perl", "-e", code, times, modes=["fork"]).stdout.startswith("worker ")


TITLES = {
    "libbsd": ("setproctitle_init(argc, argv, envp); setproctitle(\"worker %s\", \"one\");", "-lbsd"),
    "libbsd's constructor": ("setproctitle(\"worker %s\", \"one\");", "-Wl,-u,libbsd_init_func", "-lbsd-ctor",
                             "-lbsd"),
    "into the environment": ("""
        char *end = argv[0];
        for (char **word = argv; *word == end; word++) end += strlen(end) + 1;
        for (char **word = envp; *word == end; word++) { end += strlen(end) + 1; *word = strdup(*word); }
        memset(argv[0], 0, end - argv[0]);
        snprintf(argv[0], end - argv[0], "worker %0100d", 1);""",),
}


@pytest.mark.parametrize("name", TITLES)
def test_native_program_changes_its_title(twin, name):
    program = twin.compile("titled", r"""
        #include <bsd/unistd.h>
        #include <stdio.h>
        #include <stdlib.h>
        #include <string.h>
        int main(int argc, char **argv, char **envp) {
            %s
            puts(getenv("PYTHONPATH"));
            fflush(stdout);
            return system("cat /proc/$PPID/cmdline /proc/$PPID/comm");
        }""" % TITLES[name][0], *TITLES[name][1:])
    twin.daemon.define("native", Runtime="native", Executable=program)
    assert "worker " in twin.same(program, "an argument", modes=["fork"]).stdout
