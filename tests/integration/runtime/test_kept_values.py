"""What a load keeps of chance, the time, its pid or the machine is renewed for a launch, or is not shared."""

import importlib.util
import os
import platform
import sys
import time

import pytest

from harness import attempts, cgroup
from harness.preloaded import is_preloaded

PYTHON = "/usr/bin/python3"
SHOW = [PYTHON, "-c", "import m; print(m.v)"]
HEAD = """
    #include <pthread.h>
    #include <stdio.h>
    #include <stdlib.h>
    #include <sys/auxv.h>
    #include <sys/random.h>
    #include <time.h>
    #include <unistd.h>
    #define START __attribute__((constructor)) static void start(void)
    """


def preload(twin, code, *more):
    twin.module("m", code)
    twin.preload(*more, "m")


def values(twin, command=SHOW, mode="fork", n_launches=3):
    outcomes = [twin.outcome(mode, *command) for _ in range(n_launches)]
    assert [(each.status, each.stderr) for each in outcomes] == [(0, "")] * n_launches
    return [each.stdout.strip() for each in outcomes]


def all_differ(*arguments, **options):
    seen = values(*arguments, **options)
    return len(set(seen)) == len(seen)


def native(twin, source, *flags, compiler="cc"):
    path = twin.compile("libm1.so", HEAD + source, "-shared", "-fPIC", *flags, compiler=compiler)
    program = twin.compile("program", "void show(void); int main(void) { show(); }", path, *flags)
    twin.daemon.define("native", Runtime="native", Executable=program)
    return [program]


NOT_SHARED = {
    "key": ("from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey\n"
            "key = Ed25519PrivateKey.generate(); v = key.sign(b'').hex()", "a random number"),
    "temporary name": ("import tempfile; v = tempfile.mktemp()", "a random number"),
    "uuid": ("import uuid; v = uuid.uuid4()", "a random number (getrandom)"),
    "generator": ("import random; v = random.random()", "a random number"),
    "numpy": ("import numpy; v = numpy.random.random()", "a random number"),
    "seeded with the time": ("import random, time; own = random.Random(time.time()); v = own.random()",
                             "the time"),
    "datetime": ("import datetime; v = datetime.datetime.now()", "the time"),
    "duration": ("import time; start = time.perf_counter(); sum(range(10**6))\n"
                 "v = time.perf_counter() - start", "the time"),
    "pid in a name": ("import os; v = f'/tmp/{os.getpid()}'", "the process id (getpid)"),
    "pid as a key": ("import os; v = {os.getpid(): 1}", "the process id"),
    "child's clock": ("import subprocess; v = subprocess.check_output(['/bin/date', '+%s.%N'], env={})",
                      "the time"),
    "pandas": pytest.param("import pandas; v = pandas.Timestamp.now()", "the time", marks=pytest.mark.slow),
}


@pytest.mark.parametrize("code, words", NOT_SHARED.values(), ids=NOT_SHARED)
def test_value_that_cannot_be_renewed_is_named_and_each_launch_has_its_own(twin, code, words):
    preload(twin, code)
    assert f"m keeps {words}" in twin.outcome("fork", *SHOW).stderr
    assert all_differ(twin, mode="auto")


@pytest.mark.parametrize("code, words", [
    ("v = open('/proc/uptime').read().split('.')[0]", "the state of the machine (/proc/uptime)"),
    ("import os; v = round(os.getloadavg()[0], 1)", "the state of the machine (sysinfo)"),
    ("import shutil; v = shutil.disk_usage('/').free >> 30", "the state of the machine (statfs)"),
    ("import time; v = time.localtime().tm_sec", "the time"),
    ("import time; v = int(time.time()) % 2", "the time"),
    ("import time; v = time.time_ns() // 10**6 % 1000", "the time"),
    ("import subprocess; v = subprocess.check_output(['/bin/date', '+%S'], env={})", "the time"),
    ("import os; v = os.urandom(1)[0] & 1", "a random number")])
def test_value_that_two_loads_in_a_row_could_agree_on_is_not_shared(twin, code, words):
    preload(twin, code)
    refusal = twin.outcome("fork", *SHOW)
    assert refusal.status == 125 and f"m keeps {words}" in refusal.stderr


def test_kept_value_that_looks_like_a_trace_of_argv_is_not_shared(twin):
    # To the twin, the machine has been up for much longer. These are the lowest bytes of each one's argv.
    uptime = int(time.clock_gettime(time.CLOCK_BOOTTIME))
    command = native(twin, """
        #include <sys/sysinfo.h>
        long kept;
        START { struct sysinfo now; sysinfo(&now); kept = now.uptime > %d ? 0xb8 : 0x08; }
        void show(void) {}""" % (uptime + 86400))
    assert "keeps the state of the machine" in twin.refusal(*command)


@pytest.mark.parametrize("attempt", range(4))
def test_throw_of_a_coin_is_not_shared(twin, attempt):
    command = native(twin, """
        static int heads;
        START { unsigned v; getrandom(&v, sizeof v, 0); heads = v >> 9 & 1; }
        void show(void) { printf("%d", heads); }""")
    assert twin.outcome("fork", *command).status == 125


@pytest.mark.parametrize("code, read", [
    ("v = time.time()", time.time), ("v = time.time_ns()", time.time_ns),
    ("v = time.monotonic()", time.monotonic),
    ("import logging; v = logging._startTime",
     time.time_ns if sys.version_info >= (3, 13) else time.time),
    ("import ctypes; t = (ctypes.c_long * 2)(); ctypes.CDLL(None).clock_gettime(0, t)\n"
     "def __getattr__(name): return {'v': t[0] * 10**9 + t[1]}.get(name) or getattr(time, name)",
     time.time_ns)])
@pytest.mark.parametrize("zygote", ["own", "parent", "copied by a child"])
def test_kept_reading_of_a_clock_is_the_launchs(twin, code, read, zygote):
    preload(twin, f"import time; {code}")
    twin.module("copies", "import m; v = [m.v][0]" if "ctypes" not in code else "import m")
    if zygote != "own":
        twin.daemon.define("child", Parent="python", Preload="json" if zygote == "parent" else "copies")
    values(twin, n_launches=1)
    before = read()
    [value] = values(twin, n_launches=1)
    assert before <= type(before)(value) <= read()


def test_value_that_a_child_zygote_derives_from_its_parents_is_not_shared(twin):
    twin.module("base", "import os, random, time; start, pid = time.time(), os.getpid()")
    twin.preload("base")
    twin.daemon.define("child", Parent="python", Preload="m")
    for expression in ("str(base.start)", "str(base.pid)", "base.random.random()"):
        twin.module("m", f"import base; v = {expression}")
        assert "m keeps" in twin.outcome("fork", "--zygote=child", *SHOW).stderr


def test_kept_pid_is_the_launchs(twin):
    preload(twin, "import os, threading; pid, thread = os.getpid(), threading.get_native_id()")
    assert twin.python("import m, os; print(m.pid == m.thread == os.getpid())").stdout == "True\n"


@pytest.mark.parametrize("code", [
    "import time; assert time.time() > 0", "import os, uuid; uuid.uuid4(); os.getpid()",
    "import random; random.random()", "import datetime; v = datetime.date.today().year",
    "import tempfile; v = tempfile.gettempdir()", "import time; time.sleep(0.01)",
    "import threading; threading.Event().wait(0.01)",
    "v = open('/proc/meminfo').readline()", "import os; v = os.sysconf('SC_PHYS_PAGES')",
    "import random; v = random.Random(1).random(), random.Random()",
    "import subprocess; v = subprocess.run('/bin/true', env={}, timeout=99)",
    "from concurrent.futures import ThreadPoolExecutor\n"
    "with ThreadPoolExecutor(4) as pool: v = list(pool.map(str, range(50)))"])
def test_module_that_keeps_nothing_of_the_moment_is_preloaded(twin, code):
    preload(twin, code)
    assert values(twin, [PYTHON, "-c", f"print({is_preloaded('m')})"], n_launches=1) == ["True"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sympy", "weasyprint", "psutil"])
def test_package_that_reads_the_clock_or_draws_as_it_loads_is_preloaded(twin, name):
    twin.preload(name)
    assert values(twin, [PYTHON, "-c", f"print({is_preloaded(name)})"], n_launches=1) == ["True"]


GENERATORS = {"numpy": ("numpy.random.rand(4)", "numpy.random.seed(1)")}
# It is large, so ./dev installs it only for a whole run on this machine's own release.
if importlib.util.find_spec("torch"):
    GENERATORS["torch"] = ("torch.nn.Linear(2, 2).weight.tolist(), torch.rand(4)", "torch.manual_seed(1)")


@pytest.mark.slow
@pytest.mark.parametrize("name", GENERATORS)
def test_package_draws_other_numbers_in_each_launch_unless_it_is_seeded(twin, name):
    draw, seed = GENERATORS[name]
    twin.preload(name)
    assert all_differ(twin, [PYTHON, "-c", f"import {name}; print({draw})"])
    twin.python(f"import {name}; {seed}; print({draw})", modes=["fork"])


def test_cpp_generator_from_a_random_device_is_not_shared(twin):
    command = native(twin, """
        #include <random>
        static std::mt19937 g{std::random_device{}()};
        extern "C" void show() { printf("%lu", g()); }""", compiler="c++")
    assert "libm1.so keeps a random number" in twin.outcome("fork", *command).stderr
    assert all_differ(twin, command, "auto")


@pytest.mark.parametrize("seed, is_new", [
    ("time(0) ^ getpid() << 8", True), ("getpid()", True), ("7", False)])
def test_libcs_generator_is_seeded_again_unless_its_seed_is_a_constant(twin, seed, is_new):
    command = native(twin, f'START {{ srand({seed}); }} void show(void) {{ printf("%d", rand()); }}')
    assert all_differ(twin, command) if is_new else twin.same(*command).stdout


@pytest.mark.parametrize("flags", [(), pytest.param(("-m32",), marks=pytest.mark.skipif(
    platform.machine() != "x86_64", reason="it takes x86-64"))], ids=["own ABI", "32 bits"])
def test_each_fork_has_its_own_auxiliary_random_bytes_canary_and_time(twin, flags):
    command = native(twin, r"""
        static struct timespec loaded;
        START { clock_gettime(CLOCK_MONOTONIC, &loaded); }
        void show(void) {
        #ifdef __aarch64__
            extern unsigned long __stack_chk_guard;
            unsigned long canary = __stack_chk_guard;
        #else
            unsigned long canary = ((unsigned long *)__builtin_thread_pointer())[5];
        #endif
            unsigned long *bytes = (unsigned long *)getauxval(AT_RANDOM);
            printf("%lx %lx %ld.%09ld %d", bytes[1], canary, loaded.tv_sec, loaded.tv_nsec,
                   canary == (bytes[0] & ~0xffUL));
        }""", *flags)
    columns = zip(*(line.split() for line in values(twin, command)))
    assert [len(set(column)) for column in columns] == [3, 3, 3, 1]


def test_coroutine_that_the_load_has_suspended_passes_the_stack_protector(twin):
    command = native(twin, r"""
        #include <string.h>
        #include <ucontext.h>
        static ucontext_t outer, inner;
        static char stack[65536];
        static void body(void) { char text[] = "resumed"; swapcontext(&inner, &outer); puts(text); }
        START {
            getcontext(&inner);
        #ifdef __x86_64__
            /* They hold what the loader has made of the arguments. */
            memset(inner.uc_mcontext.gregs, 0, sizeof(gregset_t));
        #endif
            inner.uc_stack = (stack_t){ .ss_sp = stack, .ss_size = sizeof stack };
            inner.uc_link = &outer;
            makecontext(&inner, body, 0);
            swapcontext(&outer, &inner);
            memset(&outer, 0, sizeof outer);
        }
        void show(void) { swapcontext(&outer, &inner); }""", "-fstack-protector-all")
    assert twin.same(*command).stdout == "resumed\n"


@pytest.mark.parametrize("in_child_zygote", [False, True])
def test_kept_id_of_a_child_that_has_ended_is_nobodys(twin, in_child_zygote):
    preload(twin, "import subprocess\nwith subprocess.Popen('/bin/true', env={}) as child: v = child.pid")
    options = ["--zygote=child"] if in_child_zygote else []
    twin.daemon.define("child", Parent="python", Preload="json", ByNameOnly="yes")
    pids = values(twin, [*options, *SHOW])
    assert len(set(pids)) == 3 and not any(os.path.exists(f"/proc/{pid}") for pid in pids)


@pytest.mark.parametrize("code, flags", [
    ("int sd_id128_randomize(char *); START { sd_id128_randomize(kept); }", ["-l:libsystemd.so.0"]),
    ('START { getenv("QT_HASH_SEED"); getrandom(kept, 16, 0); }', []),
    ("""#include <sys/mman.h>
        char *mapped;
        START {
            int fd = memfd_create("key", 0);
            char key[16];
            write(fd, key, getrandom(key, sizeof key, 0));
            mapped = mmap(NULL, sizeof key, PROT_READ, MAP_PRIVATE, fd, 0);
            close(fd);
        }""", []),
    ("""#include <dlfcn.h>
        START {
            void (*seed)(unsigned) = dlsym(dlopen("libc.so.6", RTLD_NOW), "srand");
            srand(1);
            seed(getpid());
        }""", [])], ids=["systemd's id", "like Qt's seed", "in a file", "seeded past the runtime"])
def test_random_value_that_could_pass_for_a_harmless_one_is_not_shared(twin, code, flags):
    command = native(twin, f"char kept[16]; void show(void) {{}}\n{code}", "-Wl,--no-as-needed", *flags)
    assert " keeps " in twin.refusal(*command)


@pytest.mark.parametrize("code", ["""
    static volatile int is_done;
    static void *work(void *unused) { sched_yield(); is_done = 1; return NULL; }
    START {
        pthread_t thread;
        pthread_create(&thread, NULL, work, NULL);
        while (!is_done)
            access("/", F_OK);
        pthread_join(thread, NULL);
    }""", """
    #include <sys/timerfd.h>
    START {
        struct itimerspec when = {};
        int fd = timerfd_create(CLOCK_MONOTONIC, 0);
        clock_gettime(CLOCK_MONOTONIC, &when.it_value);
        timerfd_settime(fd, TFD_TIMER_ABSTIME, &when, NULL);
        read(fd, &when, 8);
        close(fd);
    }"""], ids=["polls for a thread", "waits for a deadline"])
def test_load_that_waits_ends_in_its_twin_too(twin, code):
    assert twin.same(*native(twin, f'void show(void) {{ puts("ok"); }}\n{code}')).stdout == "ok\n"


WAITER = """
    #include <errno.h>
    #include <semaphore.h>
    static sem_t posted;
    static volatile int n_timeouts, is_early;
    static long long now(void) {
        struct timespec time;
        clock_gettime(CLOCK_REALTIME, &time);
        return time.tv_sec * 1000000000LL + time.tv_nsec;
    }
    static void *await(void *is_patient) {
        do {
            long long end = now() + 2000000;
            if (sem_timedwait(&posted, &(struct timespec){ end / 1000000000, end % 1000000000 }) == 0)
                break;
            is_early |= now() < end;
            n_timeouts += errno == ETIMEDOUT;
        } while (is_patient);
        return NULL;
    }
    static pthread_t begin(void *is_patient) {
        pthread_t thread;
        sem_init(&posted, 0, 0);
        pthread_create(&thread, NULL, await, is_patient);
        return thread;
    }
    """


def test_speed_of_the_machine_makes_no_difference_between_twins(twin):
    # One of the twins has an odd pid, and computes for longer than the other thread is willing to wait.
    command = native(twin, WAITER + """
        void show(void) { puts("ok"); }
        START {
            pthread_t thread = begin("patient");
            for (volatile long i = getpid() % 2 * 20000000; i > 0; i--)
                ;
            sem_post(&posted);
            pthread_join(thread, NULL);
        }""")
    assert twin.same(*command, modes=["fork"]).stdout == "ok\n"


def test_thread_that_spins_before_it_sleeps_makes_no_difference_between_twins(twin):
    # It spins for longer in the twin with an odd pid.
    command = native(twin, WAITER + """
        static int has_slept;
        static void *serve(void *unused) {
            for (int i = getpid() % 2 * 3; i >= 0; i--)
                sched_yield();
            has_slept = sem_trywait(&posted) < 0 && sem_wait(&posted) == 0;
            return NULL;
        }
        void show(void) { puts("ok"); }
        START {
            pthread_t thread;
            sem_init(&posted, 0, 0);
            pthread_create(&thread, NULL, serve, NULL);
            sched_yield();
            sem_post(&posted);
            pthread_join(thread, NULL);
        }""")
    assert twin.same(*command, modes=["fork"]).stdout == "ok\n"


@pytest.mark.parametrize("meanwhile", ["break", "", 'access("/", F_OK)', "sched_yield()", "usleep(100)"])
def test_wait_that_nobody_ends_times_out(twin, meanwhile):
    command = native(twin, WAITER + """
        void show(void) { printf("%%d %%d", n_timeouts, is_early); }
        START {
            pthread_t thread = begin(NULL);
            while (!n_timeouts)
                %s;
            pthread_join(thread, NULL);
        }""" % meanwhile)
    assert twin.same(*command, modes=["fork"]).stdout == "1 0"


def test_signal_ends_a_wait_that_has_a_timeout(twin):
    command = native(twin, WAITER + """
        #include <signal.h>
        static int outcome;
        static void handle(int number) {}
        void show(void) { printf("%d", outcome == EINTR); }
        START {
            sigaction(SIGALRM, &(struct sigaction){ .sa_handler = handle, .sa_flags = SA_RESTART }, NULL);
            sem_init(&posted, 0, 0);
            ualarm(10000, 10000);
            outcome = sem_timedwait(&posted, &(struct timespec){ time(NULL) + 5 }) < 0 ? errno : 0;
            ualarm(0, 0);
        }""")
    assert twin.same(*command, modes=["fork"]).stdout == "1"


def test_python_fork_has_its_own_auxiliary_random_bytes(twin):
    code = ("import ctypes; get = ctypes.CDLL(None).getauxval; get.restype = ctypes.c_void_p\n"
            "print(ctypes.string_at(get(25), 16).hex())")
    assert all_differ(twin, [PYTHON, "-c", code])


def test_pythons_fork_handlers_run_only_when_the_program_forks(twin):
    preload(twin, """
        import os
        v = []
        os.register_at_fork(before=lambda: v.append("before"), after_in_parent=lambda: v.append("parent"),
                            after_in_child=lambda: v.append("child"))""")
    assert twin.same(*SHOW).stdout == "[]\n"
    assert twin.python("import m, os\nif os.fork(): os.wait()\nprint(m.v)").stdout == (
        "['before', 'child']\n['before', 'parent']\n")


def test_cs_fork_handlers_do_not_run(twin):
    command = native(twin, """
        static int n_calls;
        static void count(void) { n_calls++; }
        START { pthread_atfork(count, count, count); }
        void show(void) { printf("%d", n_calls); }""")
    assert twin.same(*command).stdout == "0"


def test_fork_handler_that_stops_a_thread_must_not_start_one_in_the_child(twin):
    command = native(twin, """
        static pthread_t thread;
        static void *rest(void *unused) { pause(); return NULL; }
        static void begin(void) { pthread_create(&thread, NULL, rest, NULL); }
        static void end(void) { pthread_cancel(thread); pthread_join(thread, NULL); }
        START { begin(); pthread_atfork(end, NULL, begin); }
        void show(void) {}""")
    assert "has a fork handler that starts a thread" in twin.refusal(*command)


@pytest.mark.parametrize("word, code", [
    ("moment", "import random, time; v = random.random(), str(time.time())"),
    ("moment", "import helper; v = helper.draw()"), ("pid", "import os; v = str(os.getpid())")])
def test_module_that_the_administrator_lists_shares_its_values(twin, word, code):
    twin.module("helper", "import random\ndef draw(): return random.random()")
    preload(twin, code)
    assert "m keeps" in twin.outcome("fork", *SHOW).stderr
    twin.daemon.write("fork-aware.map.d/own.conf", f"{word} other {'helper' if 'helper' in code else 'm'}\n")
    assert len(set(values(twin))) == 1
    assert all_differ(twin, [PYTHON, "-c", "import m, random; print(random.random())"])


def test_listed_module_does_not_excuse_the_modules_that_it_imports_or_that_follow(twin):
    twin.daemon.write("fork-aware.map.d/own.conf", "moment listed\n")
    twin.module("inner", "import random; v = random.random()")
    for code in ("import random; random.random(); import inner", "import random; v = random.random()"):
        twin.module("listed", code)
        twin.preload("listed", "inner")
        assert "inner" in twin.outcome("fork", *SHOW).stderr.partition(" keeps a random number")[0][-20:]


def test_learn_leaves_out_the_module_that_keeps_a_value_and_preloads_the_rest(twin):
    twin.module("m", "import random; v = random.random()")
    twin.module("looks", "import json, time; assert time.time()")
    script = twin.module("script", f"import looks, m; print(m.v, {is_preloaded('looks')})")
    result = twin.daemon.run("learn", "--force", "--", PYTHON, script, program="zygotectl", env=twin.env)
    assert "m keeps a random number" in result.stdout
    assert all_differ(twin, [PYTHON, script]) and values(twin, [PYTHON, script])[0].endswith(" True")


def test_twins_are_gone_when_the_zygote_is_ready(twin):
    twin.python("pass", modes=["fork"])
    for _ in attempts("the twins to end"):
        names = []
        for pid in cgroup.processes(twin.daemon.cgroup):
            try:
                names.append(open(f"/proc/{pid}/comm").read().strip())
            except OSError:
                pass
        if "python3" not in names and "zygote-observer" not in names:
            assert "zygote:python" in names
            return
