"""Reports what a program imports, for `zygotectl learn`. The report is described in runtime/runtime.h.

It is written as the program runs, so it is of use however that ends. Whether a module can be preloaded is for
a zygote to say, which learn tries next. This leaves out only what depends on the run: a module that has seen
what the program did before.
"""
import _thread
import atexit
import os
import stat
import sys
import time

from . import environment, journal, loggers, probes, process, pure, searches, settings, stand_ins, streams
from . import tracer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from .journal import Look, Record

# A folder below these is part of an installation. Any other may be one whose files are being worked on.
_INSTALLED = ("/usr/", "/opt/")
_SECRET_LENGTH_MIN = 8
_getpid = os.getpid


def _kept_descriptors() -> "set[str]":
    """A zygote can open the other kinds again for each launch."""
    kept = set()
    for name in os.listdir("/proc/self/fd"):
        try:
            mode = os.fstat(int(name)).st_mode
        except OSError:
            continue
        if not (stat.S_ISREG(mode) or stat.S_ISCHR(mode) or stat.S_ISDIR(mode)):
            kept.add(name)
    return kept


def _leftovers() -> "dict[str, object]":
    return {"starts a thread": _thread._count(),
            "keeps a descriptor open": stand_ins.unobserved(_kept_descriptors),
            "replaces the standard streams": tuple(id(getattr(sys, name, None)) for name in streams.NAMES)}


class Reporter(tracer.Listener):
    def __init__(self, fd: int, path: "list[str]") -> None:
        """`path` is sys.path as a zygote has it."""
        self.fd, self.file, self.pid = fd, os.fstat(fd)[1:3], _getpid()
        self.path, self.finders, self.directory = path, list(sys.meta_path), os.getcwd()
        script = os.path.realpath(sys.argv[0]) if os.path.isfile(sys.argv[0]) else ""
        folder = searches.folder_shown_for(script)
        self.shown_path = (folder, *path) if folder else tuple(path)
        self.secrets = [text for text in (*sys.argv[1:], *os.environ.values())
                        if len(text) >= _SECRET_LENGTH_MIN]
        self.leftovers = _leftovers()
        self.seconds: "dict[Record, float]" = {}
        self.since = self.stopped = time.perf_counter()

    def report(self, *words: object) -> None:
        line = " ".join(map(str, words)).replace("\n", " ") + "\n"
        try:
            # The program may have forked, or put a file of its own there.
            if _getpid() == self.pid and os.fstat(self.fd)[1:3] == self.file:
                os.write(self.fd, line.encode("utf-8", "backslashreplace"))
        except OSError:
            pass

    @staticmethod
    def name_of(record: "Record | None") -> str:
        return record.name.replace(" ", "?") if record and record.name else "-"

    def skip(self, record: "Record", cause: str) -> None:
        if record is not journal.PROGRAM:
            self.report("skip", self.name_of(record), cause)

    def depend(self, record: "Record", other: "Record | None", cause: str) -> None:
        if other is journal.PROGRAM:
            self.skip(record, cause)
        elif other and not other.is_startup:
            self.report("needs", self.name_of(record), self.name_of(other))

    def check_origin(self, record: "Record", spec: "Any") -> None:
        if sys.gettrace() or sys.getprofile():
            self.skip(record, "is traced or profiled")
        loader = type(spec.loader).__module__
        if spec.loader is not None and not loader.startswith(("builtins", "_frozen_importlib", "zipimport",
                                                              "importlib._bootstrap")):
            finder = next((each for each in sys.meta_path if each is spec.loader or
                           type(each).__module__ == loader), None)
            if finder is None or finder not in self.finders:
                self.depend(record, settings.adders.get(id(finder), journal.PROGRAM),
                            "is loaded by an import hook of the program")
        elif "." not in record.name and spec.origin not in ("built-in", "frozen"):
            self.check_folder(record, spec)

    def check_folder(self, record: "Record", spec: "Any") -> None:
        for place in spec.submodule_search_locations or [spec.origin or ""]:
            folder = os.path.dirname(place)
            entry = next((each for each in list.copy(sys.path) if each == folder), None)
            adder = settings.adders.get(id(entry), journal.PROGRAM)
            if folder in self.path or entry is None and spec.origin and not folder.startswith(self.directory):
                continue
            if adder is journal.PROGRAM and folder.startswith(_INSTALLED) and folder != self.directory:
                self.report("assume", self.name_of(record), folder)
            else:
                self.depend(record, adder, "is the program's own, or not on the interpreter's search path")

    def began(self, record: "Record", spec: "Any") -> None:
        self.report("module", self.name_of(record), self.name_of(journal.current()))
        self.check_origin(record, spec)
        if not journal.stack:
            for stream in (sys.stdout, sys.stderr):
                if probes.namespace(stream) is not None:
                    stand_ins.precede(stream, "write", self.on_write)

    def on_write(self, text: object = "") -> None:
        if text and stand_ins.is_watching():
            self.report("suspect", self.name_of(journal.current()), "prints")

    def on_variable(self, record: "Record", name: bytes, value: "bytes | None") -> None:
        text = os.fsdecode(value or b"")
        if value == environment.at_launch.get(name):
            return
        # A value that is not in the code may be a secret, and a definition is for all to read.
        if value is not None and name.replace(b"_", b"").isalnum() and (text.isdigit() and len(text) < 5 or
                                                                        _is_constant(text)):
            self.report("assume", self.name_of(record), f"{name.decode()}={text}")
        else:
            self.skip(record, f"reads {os.fsdecode(name)}, which the program has set")

    def on_look(self, record: "Record", look: "Look") -> None:
        variable, directory = environment.variable_of(look), process.directory_of(look)
        if variable and look.writer is journal.PROGRAM:
            self.on_variable(record, *variable)
        elif look.writer and look.is_weak:
            self.report("doubt", self.name_of(record), self.name_of(look.writer), look.text)
        elif look.writer:
            self.depend(record, look.writer, look.text)
        elif directory not in (None, self.directory):
            self.skip(record, "looks at the working directory, which the program has changed")
        elif directory or environment.reads_all(look):
            self.report("keyed", self.name_of(record), look.text)
        elif _would_fail(look, self.shown_path) and look.is_weak:
            self.report("doubt", self.name_of(record), "-", look.text)
        elif _would_fail(look, self.shown_path):
            self.skip(record, look.text)

    def stretch_ended(self, record: "Record") -> None:
        self.seconds[record] = self.seconds.get(record, 0) + self.stopped - self.since
        before, self.leftovers = self.leftovers, _leftovers()
        for cause, value in self.leftovers.items():
            if value != before[cause]:
                self.report("suspect", self.name_of(record), cause)

    def failed(self, error: Exception) -> None:
        print(f"zygotectl: no more imports can be followed: {error!r}", file=sys.__stderr__)

    def stopping(self) -> None:
        self.stopped = time.perf_counter()

    def resumed(self) -> None:
        if not journal.stack:
            tracer.watch_loaded()
        self.since = time.perf_counter()
        self.report("overhead", round((self.since - self.stopped) * 1e6))

    def ended(self, record: "Record") -> None:
        for need in record.needs:
            self.depend(record, need, "imports a module that the program has made")
        spec = (probes.namespace(journal.loaded(record.name)) or {}).get("__spec__")
        name = str(getattr(spec, "name", record.name))
        has_name = journal.loaded(record.name) is not None and name == record.name
        is_word = all(map(str.isidentifier, (name.replace("-", "_") if name[:1] == "_" else name).split(".")))
        self.report("done", self.name_of(record), int(has_name and is_word), int(record.is_extension),
                    round(self.seconds.pop(record, 0) * 1e6))
        if record.name in ("re._compiler", "sre_compile"):
            pure.precede_compile(self.on_pattern)

    def on_code(self, loader: "Any", fullname: object = None) -> None:
        if str(loader.path).startswith((*_INSTALLED, *(folder + "/" for folder in self.path))):
            self.report("pure", self.name_of(journal.owners.get(str(fullname))),
                        pure.describe_code(loader.path))

    def on_pattern(self, pattern: "Any", flags: int = 0) -> None:
        line = pure.describe_regex(pattern, flags)
        if line and not any(text in line or text.replace("\\", "") in line.replace("\\", "")
                            for text in self.secrets):
            self.report("pure", self.name_of(journal.current()), line)


def _would_fail(look: "Look", path: "tuple[str, ...]") -> bool:
    """Whether a zygote, whose sys.path is `path`, would see something else than this run has."""
    if settings.is_about_warning(look) or streams.is_about_stream(look):
        return not look.test(*look.arguments)
    return (look.test is journal.never or loggers.fails_at_present(look) or
            searches.path_of(look) not in (None, path))


def _is_constant(text: str) -> bool:
    """Whether the code that is running has this text in it."""
    frame: "Any" = sys._getframe()
    while frame and (text not in frame.f_code.co_consts or frame.f_code.co_filename.startswith("<zygote ")):
        frame = frame.f_back
    return bool(frame)


def begin(fd: int, path: "list[str]", startup_usec: int) -> None:
    """Starts the report. Called when the interpreter is ready to run the program."""
    os.set_inheritable(fd, False)
    tracer.listener = reporter = Reporter(fd, path)
    journal.look_handlers.append(reporter.on_look)
    # It runs after the program's own handlers. What follows is mostly the end of the modules.
    atexit.register(lambda: reporter.report("ending", time.monotonic_ns() // 1000))
    tracer.begin()
    pure.precede_get_code(reporter.on_code)
    pure.precede_compile(reporter.on_pattern)
    reporter.report("loading", startup_usec)
    reporter.report("overhead", round(time.process_time() * 1e6) - startup_usec)
    reporter.stopping()
    reporter.resumed()
