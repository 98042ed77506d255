"""What a library's constructor takes from the process without a system call: its arguments and `environ`."""

import os

import pytest

PYTHON = "/usr/bin/python3"
HEAD = r"""
    #include <stdio.h>
    #include <stdlib.h>
    #include <string.h>
    #include <sys/mman.h>
    #include <unistd.h>
    #define START __attribute__((constructor)) static void start(int argc, char **argv)
    """
KEEPS_VECTOR = """
    static int n;
    static char **words;
    START { n = argc; words = argv; }
    void show(void) { for (int i = 0; i < n; i++) puts(words[i]); fflush(stdout); }"""
KEEPS_ON_HEAP = """
    static struct { long n; char **words; } *kept;
    START { kept = malloc(SIZE); kept->n = argc; kept->words = argv; }
    void show(void) { printf("%ld %s\\n", kept->n, kept->words[kept->n - 1]); fflush(stdout); }"""
KEEPERS = {"static": KEEPS_VECTOR, "heap": KEEPS_ON_HEAP.replace("SIZE", "16"),
           "large block": KEEPS_ON_HEAP.replace("SIZE", "1 << 20")}
SHOW_TEXT = """
    static const char *text = "none";
    void show(void) { puts(text); fflush(stdout); }
    """


def library(twin, source, name="libshow.so"):
    return twin.compile(name, HEAD + source, "-shared", "-fPIC")


def as_needed(twin, path):
    program = twin.compile("program", "void show(void); int main(void) { show(); }", path)
    twin.daemon.define("native", Runtime="native", Executable=program)
    return [program]


def opened(twin, path, **keys):
    program = twin.compile("program", f"""
        #include <dlfcn.h>
        int main(void) {{ ((void (*)(void))dlsym(dlopen("{path}", RTLD_NOW), "show"))(); }}""")
    twin.daemon.define("native", Runtime="native", Executable=program, **keys)
    return [program]


def imported(twin, path, preload="m"):
    twin.module("m", f"import ctypes; show = ctypes.CDLL('{path}').show")
    twin.preload(preload)
    return [PYTHON, twin.module("script", "import m; m.show()")]


def in_child_zygote(twin, path):
    command = imported(twin, path, "ctypes")
    twin.daemon.define("child", Parent="python", Preload="m")
    return command


PRELOADED = {"needed": as_needed, "listed": lambda twin, path: opened(twin, path, Preload=path),
             "imported": imported}
LATER = {"opened later": opened, "imported later": lambda twin, path: imported(twin, path, "ctypes"),
         "child zygote": in_child_zygote}


@pytest.mark.parametrize("source", KEEPERS.values(), ids=KEEPERS)
@pytest.mark.parametrize("way", PRELOADED | LATER)
def test_library_that_keeps_argc_and_argv_has_the_programs(twin, way, source):
    command = (PRELOADED | LATER)[way](twin, library(twin, source))
    assert twin.same(*command, "a", "b", "last", modes=["fork"]).stdout.endswith("last\n")
    assert twin.same(*command, modes=["fork"]).stdout.endswith(f"{command[-1]}\n")


@pytest.mark.parametrize("source, words", [
    ("START { text = strdup(argv[argc - 1]); }", "looks at the arguments (argv)"),
    ('START { if (argc > 1 && strcmp(argv[argc - 1], "last") == 0) text = "last"; }',
     "looks at the arguments"),
    ("START { text = argv[argc - 1]; }", "keeps something of the arguments"),
], ids=["copies", "compares", "keeps one"])
@pytest.mark.parametrize("way", PRELOADED)
def test_library_that_reads_the_arguments_is_not_preloaded(twin, way, source, words):
    command = PRELOADED[way](twin, library(twin, SHOW_TEXT + source))
    assert words in twin.refusal(*command, "last")
    assert twin.outcome("auto", *command, "last").stdout == "last\n"


@pytest.mark.parametrize("source", [
    "static char **words; START { words = argv; } void show(void) { puts(words[2]); }",
    'static int n; START { n = argc; } void show(void) { printf("%d", n); }',
    "static char *name; START { name = argv[0]; } void show(void) { puts(name); }",
    "static char **kept; __attribute__((constructor)) void start(int n, char **v, char **e) { kept = e; }"
    'void show(void) { while (*kept && strncmp(*kept, "MODE=", 5)) kept++; puts(*kept ?: "none"); }',
], ids=["the vector", "the count", "the name", "the environment"])
def test_copy_of_one_of_a_constructors_parameters_is_the_launchs(twin, source):
    command = as_needed(twin, library(twin, source))
    twin.same("program", "a", "b", env={"MODE": "a", "PATH": f"{command[0].parent}:/usr/bin"})


@pytest.mark.parametrize("source", [
    'static int n; START { n = argc - 1; } void show(void) { printf("%d", n); }',
    'static int has; START { has = argc > 1; } void show(void) { printf("%d", has); }',
    'static int bits; START { bits = argc > 1 ? 0 : 32; } void show(void) { printf("%d", bits); }',
    KEEPS_VECTOR.replace("n = argc; words = argv;", "n = argc - 1; words = argv + 1;"),
    "static struct { long n; char **words; } *kept;"
    "START { kept = valloc(4096); kept->n = argc; kept->words = argv; mprotect(kept, 4096, PROT_READ); }"
    "void show(void) { puts(kept->words[1]); }",
    "static char **rest; START { rest = argv + 1; } void show(void) { puts(*rest); }",
    "static char **end; START { end = argv + argc - 1; } void show(void) { puts(*end); }",
], ids=["a number", "a flag", "a bit", "shifted", "read-only", "shifted without the count", "the last"])
def test_copy_that_cannot_be_replaced_is_refused(twin, source):
    assert "the arguments" in twin.refusal(*as_needed(twin, library(twin, source)), "a", "b")


def test_addresses_that_happen_to_lie_among_the_arguments_are_not_taken_for_them(twin):
    """The top of the stack does in a third of all zygotes, and so can the padding of a flag."""
    path = library(twin, SHOW_TEXT + """
        #include <pthread.h>
        char *top;
        union { char **padding; char flag; } flags[2];
        START {
            pthread_attr_t attributes;
            size_t size;
            pthread_getattr_np(pthread_self(), &attributes);
            pthread_attr_getstack(&attributes, (void **)&top, &size);
            top += size;
            /* One zygote in 256 cannot tell. */
            top = top == (char *)(argv + 1) ? NULL : top;
            for (int i = 0; i < 2; i++)
                flags[i].padding = argv + argc + 1, flags[i].flag = i;
        }""")
    command = as_needed(twin, path)
    for number in range(15):
        twin.daemon.define("native", Runtime="native", Executable=command[0], Environment=f"N={number}")
        assert twin.outcome("fork", *command) == (0, "none\n", "", {})


@pytest.mark.parametrize("source", [
    "void *copied[2]; START { copied[0] = argv; copied[1] = __builtin_frame_address(0); }",
    "char padding[8]; START { memcpy(padding + 6, &argv, 2); }",
    "union { char **padding; unsigned flags : 5; } kept; START { kept.padding = argv; kept.flags = 2; }",
], ids=["whole", "a part", "under flags"])
def test_uninitialized_bytes_are_not_taken_for_the_arguments(twin, source):
    """LLVM has such copies from the stack."""
    assert twin.same(*as_needed(twin, library(twin, SHOW_TEXT + source)), "a").stdout == "none\n"


def test_zygote_whose_difference_does_not_recur_is_loaded_once_more(twin):
    """Only the first load finds the file unread."""
    source = SHOW_TEXT + f"""
        #include <sys/stat.h>
        int first;
        START {{
            struct stat status;
            stat("{twin.folder}/read", &status);
            first = status.st_atime < 1000;
            fgetc(fopen("{twin.folder}/read", "r"));
        }}"""
    (twin.folder / "read").write_text("x")
    os.utime(twin.folder / "read", (1, 2))
    assert twin.outcome("fork", *as_needed(twin, library(twin, source))) == (0, "none\n", "", {})


def test_call_that_passes_through_the_runtime_is_still_the_librarys(twin):
    source = '#include <sys/stat.h>\nSTART { stat("/dev/stdin", &(struct stat){ 0 }); }'
    assert "is (fstat, in libshow.so)" in twin.refusal(*as_needed(twin, library(twin, SHOW_TEXT + source)))


def test_guard_page_on_the_heap_is_not_searched(twin):
    source = SHOW_TEXT + "START { char *page = valloc(4096); *page = 1; mprotect(page, 4096, PROT_NONE); }"
    assert twin.same(*as_needed(twin, library(twin, source)), modes=["fork"]).stdout == "none\n"


def test_extension_written_in_rust_is_preloaded(twin):
    twin.preload("cryptography.hazmat.bindings._rust")
    twin.python("import cryptography.hazmat.bindings._rust", modes=["fork"])


WALKS = SHOW_TEXT + """
    START {
        for (char **entry = environ; *entry; entry++)
            if (strncmp(*entry, "OMP_MODE=", 9) == 0)
                text = strdup(*entry + 9);
    }"""


@pytest.mark.parametrize("name", ["libshow.so", "libgomp-bundled.so"])
@pytest.mark.parametrize("way", PRELOADED)
def test_variable_that_a_library_finds_in_environ_is_the_callers(twin, way, name):
    command = PRELOADED[way](twin, library(twin, WALKS, name))
    for mode in (None, "a", "b", None):
        assert twin.same(*command, env={"OMP_MODE": mode}, modes=["fork"]).stdout == f"{mode or 'none'}\n"


# Each finds OMP_MODE in a way that the symbols of its own library do not give away.
FIND = """
    static void find(char **entry) {
        for (; *entry; entry++)
            if (strchr(*entry, '=') - *entry == 8 && strncmp(*entry, "OMP_MODE", 8) == 0)
                text = strdup(*entry + 9);
    }"""
LISTERS = {
    "third parameter": "__attribute__((constructor)) void start(int n, char **v, char **e) { find(e); }",
    "can execute": "START { find(environ); } void run(char **argv) { execv(*argv, argv); }",
    "through GLib": "char **g_get_environ(void); START { find(g_get_environ()); }",
}


@pytest.mark.parametrize("source", LISTERS.values(), ids=LISTERS)
@pytest.mark.parametrize("way", [*PRELOADED, "child zygote"])
def test_library_that_lists_the_variables_gets_the_callers(twin, way, source):
    path = twin.compile("libshow.so", HEAD + SHOW_TEXT + FIND + source, "-shared", "-fPIC",
                        "-l:libglib-2.0.so.0")
    command = (PRELOADED | LATER)[way](twin, path)
    for mode in (None, "a", "b", None):
        assert twin.same(*command, env={"OMP_MODE": mode}, modes=["fork"]).stdout == f"{mode or 'none'}\n"


@pytest.mark.parametrize("source, name", [
    (SHOW_TEXT + FIND + LISTERS["third parameter"], "libshow.so"),
    (WALKS, "libshow.so"), (WALKS, "libgomp-bundled.so"),
    (SHOW_TEXT + 'START { text = getenv("OMP_MODE") ?: text; }', "libshow.so")],
    ids=["listed", "all", "known", "getenv"])
def test_variable_that_the_script_sets_too_late_for_a_constructor_is_named(twin, source, name):
    imported(twin, library(twin, source, name))
    script = twin.module("sets", "import os; os.environ['OMP_MODE'] = 'a'; import m; m.show()")
    assert "a library of it reads" in twin.outcome("fork", PYTHON, script).stderr
    assert twin.same(PYTHON, script, modes=["auto"]).stdout == "a\n"


def test_variable_that_comes_with_the_module_is_no_cause_for_complaint(twin):
    path = library(twin, SHOW_TEXT + 'START { text = getenv("MODE") ?: text; }')
    command = imported(twin, path)
    twin.module("settings", "import os; os.environ['MODE'] = 'a'")
    twin.module("m", f"import settings, ctypes, time; time.time(); show = ctypes.CDLL('{path}').show")
    assert twin.same(*command, modes=["fork"]).stdout == "a\n"


def test_openmp_gets_its_variables_and_one_zygote_serves_all_others(twin):
    program = twin.compile("threads", r"""
        #include <omp.h>
        #include <stdio.h>
        #include <unistd.h>
        int main(int argc, char **argv) { printf("%d\n", argc > 1 ? getppid() : omp_get_max_threads()); }""",
                           "-fopenmp")
    twin.daemon.define("native", Runtime="native", Executable=program)
    for count in ("7", None, "5"):
        twin.same(program, env={"OMP_NUM_THREADS": count}, modes=["fork"])
    assert len({twin.outcome("fork", program, "parent", env={"OTHER": value}).stdout for value in "abc"}) == 1
