"""Loads put together at random from sources and ways of keeping a value. Launches never share a kept value,
and a load that keeps nothing always forks.

ZYGOTE_KEPT_SEEDS=N tries more of them.
"""

import os
import random
import time
from pathlib import Path

import pytest

PYTHON = "/usr/bin/python3"
COARSE = 5  # CLOCK_REALTIME_COARSE
SEEDS = range(int(os.environ.get("ZYGOTE_KEPT_SEEDS", 20)))

HEAD = r"""
    #include <fcntl.h>
    #include <stdint.h>
    #include <stdio.h>
    #include <stdlib.h>
    #include <string.h>
    #include <sys/auxv.h>
    #include <sys/random.h>
    #include <sys/syscall.h>
    #include <sys/sysinfo.h>
    #include <sys/time.h>
    #include <time.h>
    #include <unistd.h>
    typedef unsigned long long u64;
    static u64 nsec(int id) {
        struct timespec t;
        clock_gettime(id, &t);
        return t.tv_sec * 1000000000ULL + t.tv_nsec;
    }
    static u64 usec(void) { struct timeval t; gettimeofday(&t, 0); return t.tv_sec * 1000000ULL + t.tv_usec; }
    static u64 raw(void) {
        struct timespec t;
        syscall(SYS_clock_gettime, CLOCK_MONOTONIC, &t);
        return t.tv_sec * 1000000000ULL + t.tv_nsec;
    }
    static u64 drawn(void) { u64 v; getrandom(&v, sizeof v, 0); return v; }
    static u64 device(void) {
        u64 v;
        FILE *f = fopen("/dev/urandom", "r");
        fread(&v, sizeof v, 1, f);
        fclose(f);
        return v;
    }
    static u64 scan(const char *path, const char *format) {
        u64 v = 0;
        FILE *f = fopen(path, "r");
        fscanf(f, format, &v);
        fclose(f);
        return v;
    }
    static u64 free_memory(void) { struct sysinfo info; sysinfo(&info); return info.freeram; }
    #ifdef __x86_64__
    static u64 rdrand(void) { u64 v; __asm__ volatile("1: rdrand %0; jnc 1b" : "=r"(v)); return v; }
    #endif
    static u64 hash(u64 v) { v *= 0x9e3779b97f4a7c15; v ^= v >> 29; return v * 0xbf58476d1ce4e5b9; }
    """


def clock(number, unit=1):
    """Whole seconds of the date may be taken from its coarse clock, which lags."""
    return lambda is_first: time.clock_gettime_ns(COARSE if is_first and unit == 10**9 else number) // unit


# An expression, the words that name it, and how the test reads the same source if a fork can renew it.
PID = object()
C_SOURCES = [
    *((f"nsec({number})", "the time", clock(number)) for number in (0, 1, 4, 5, 6, 7, 11)),
    ("usec()", "the time", clock(time.CLOCK_REALTIME, 1000)),
    ("raw()", "the time", clock(time.CLOCK_MONOTONIC)),
    ("time(0)", "the time", clock(time.CLOCK_REALTIME, 10**9)),
    ("getpid()", "the process id", PID), ("gettid()", "the process id", PID),
    ("drawn()", "a random number", None), ("device()", "a random number", None),
    ("*(u64 *)getauxval(AT_RANDOM)", "a random number", None),
    ('scan("/proc/sys/kernel/random/uuid", "%llx")', "a random number", None),
    ('scan("/proc/uptime", "%llu")', "the state of the machine", None),
    ('scan("/proc/loadavg", "%llu")', "the state of the machine", None),
    ("free_memory()", "the state of the machine", None),
    ('scan("/proc/self/stat", "%llu")', "the state of its process", None),
    *([("rdrand()", "a random number", None)] if "rdrand" in Path("/proc/cpuinfo").read_text() else []),
]
PYTHON_SOURCES = [
    ("time.time_ns()", "the time", clock(time.CLOCK_REALTIME)),
    ("time.perf_counter_ns()", "the time", clock(time.CLOCK_MONOTONIC)),
    ("int(time.time())", "the time", clock(time.CLOCK_REALTIME, 10**9)),
    ("os.getpid()", "the process id", PID), ("threading.get_native_id()", "the process id", PID),
    ("int.from_bytes(os.urandom(3), 'little') + 1000", "a random number", None),
    ("random.getrandbits(29) + 1000", "a random number", None),
    ("int(Path('/proc/uptime').read_text().split('.')[0]) + 1000", "the state of the machine", None),
]

# How V is kept, and how it is shown. Only the first two are the value as it is.
C_KEEPING = {
    "as it is": ("static u64 kept#;", "kept# = V;", "kept#"),
    "on the heap": ("static u64 *kept#;", "kept# = malloc(8); *kept# = V;", "*kept#"),
    "derived": ("static u64 kept#;", "kept# = V * 3 + 1;", "kept#"),
    "hashed": ("static u64 kept#;", "kept# = hash(V);", "kept#"),
    "as text": ("static char kept#[32];", 'sprintf(kept#, "%llu", (u64)V);', "strtoull(kept#, 0, 10)"),
}
C_DROPPING = ["volatile u64 v = V;", "u64 *volatile v = malloc(8); *v = V; free(v);",
              "void *volatile v = malloc(V % 900), *volatile w = malloc(hash(V) % 900); free(v); free(w);",
              'char *v; asprintf(&v, "%llu", (u64)V); free(v);']
PYTHON_KEEPING = {
    "as it is": ("kept# = V", "kept#"), "on the heap": ("kept# = {'a': [V]}", "kept#['a'][0]"),
    "derived": ("kept# = V * 3 + 1", "kept#"), "as text": ("kept# = str(V)", "kept#"),
    "hashed": ("kept# = zlib.crc32(b'%d' % V)", "kept#"),
}
PYTHON_DROPPING = ["V", "v = V; del v", "assert len(str(V)) > 0", "assert float(V) >= 0"]


class Load:
    def __init__(self, seed, in_python):
        """A third keep nothing, a third only what can be renewed, and the rest one value of any kind."""
        chance = random.Random(seed)
        self.c, self.python, self.shown, self.readers, self.cause = [], [], [], [], None
        self.declarations = []
        items = ["drop"] * chance.randint(1, 4) + ["renew"] * chance.randint(1, 3) * (seed % 3 > 0)
        items += ["keep"] * (seed % 3 == 2)
        chance.shuffle(items)
        for number, item in enumerate(items):
            self.add(chance, item, str(number), in_python and chance.random() < 0.6)

    def add(self, chance, item, number, in_python):
        sources = PYTHON_SOURCES if in_python else C_SOURCES
        value, words, reader = chance.choice([each for each in sources if item != "renew" or each[2]])
        value = f"({value})"
        lines = self.python if in_python else self.c
        if item == "drop":
            lines.append(chance.choice(PYTHON_DROPPING if in_python else C_DROPPING).replace("V", value))
            return

        ways = list(C_KEEPING)
        way = chance.choice(ways[:2] if item == "renew" else ways[2:] if reader else ways)
        *declaration, statement, shown = (text.replace("#", number).replace("V", value) for text in (
            PYTHON_KEEPING if in_python else C_KEEPING)[way])
        lines.append(statement)
        self.declarations += [*declaration, f"u64 get{number}(void) {{ return {shown}; }}"] * (not in_python)
        self.shown.append(shown if in_python else f"get{number}()")
        self.readers.append(reader)
        self.cause = words if item == "keep" else self.cause

    def library(self, twin):
        body = "".join(f"{{ {line} }}\n" for line in self.c)
        source = "\n".join((HEAD, *self.declarations,
                            f"__attribute__((constructor)) void load(void) {{ {body} }}"))
        return twin.compile("libkept.so", source, "-shared", "-fPIC", "-O1", "-w")


def native(twin, load):
    declarations = "".join(f"unsigned long long {call};" for call in load.shown)
    prints = "".join(f'printf(" %llu", {call});' for call in load.shown)
    program = twin.compile("program", f"""
        #include <stdio.h>
        #include <unistd.h>
        {declarations}
        int main(void) {{ printf("%d", getpid()); {prints} }}""", "-Wl,--no-as-needed", load.library(twin))
    twin.daemon.define("native", Runtime="native", Executable=program)
    return [program]


def python(twin, load):
    getters = [call[:-2] for call in load.shown if call.startswith("get")]
    twin.module("m", "\n".join((
        "import ctypes, os, random, threading, time, zlib", "from pathlib import Path",
        f"library = ctypes.CDLL('{load.library(twin)}')",
        *(f"{name} = library.{name}; {name}.restype = ctypes.c_uint64" for name in getters), *load.python)))
    twin.preload("m")
    return [PYTHON, "-c", f"from m import *; print(os.getpid(), {', '.join(load.shown)})"]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("runtime", [native, pytest.param(python, marks=pytest.mark.slow)])
def test_launches_share_no_kept_value_and_fork_if_there_is_none(twin, runtime, seed):
    load = Load(seed, runtime is python)
    command = runtime(twin, load)
    story = "\n".join(load.c + load.python)

    first = twin.outcome("fork", *command)
    if load.cause:
        assert first.status == 125, story
        authors = (": m", "libkept.so", "start-up")
        assert any(f"{name} keeps {load.cause}" in first.stderr for name in authors), (story, first.stderr)
        return

    for _ in range(2):
        before = [reader is PID or reader(True) for reader in load.readers]
        outcome = twin.outcome("fork", *command)
        assert outcome.status == 0, f"{story}\n{outcome.stderr}"
        pid, *values = map(int, outcome.stdout.split())
        assert len(values) == len(load.readers)
        for value, reader, earliest in zip(values, load.readers, before):
            assert value == pid if reader is PID else earliest <= value <= reader(False), story
