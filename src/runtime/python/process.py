"""What a load looks at in the process: the directory, the terminal, the arguments, ids and limits.

Most of it comes from the observer's notes. Each becomes a look, since the program may change it before its
import. Some then need not bind the zygote to one kind of caller.
"""
import _signal
import os
import sys

from . import environment, journal, probes, stand_ins

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable

_STACK_LIMIT = 3

# The places of the notes that a look can replace, unless the module cannot be imported again.
terminal_notes: "list[tuple[journal.Record, int]]" = []
# The same for files that were missing from the working directory. adopt.py tests those for such a module.
missing_notes: "list[int]" = []


def _umask() -> int:
    mask = os.umask(0o077)
    os.umask(mask)
    return mask


def _directory() -> "str | None":
    try:
        return os.getcwd()
    except OSError:
        return None


# By the bits of Attribute in protocol/control.h.
_ATTRIBUTES: "list[tuple[str, Callable[[], object]]]" = [
    ("umask", _umask),
    ("CPU affinity", lambda: frozenset(os.sched_getaffinity(0))),
    ("priority", lambda: (os.getpriority(os.PRIO_PROCESS, 0), os.sched_getscheduler(0))),
    ("blocked signals", lambda: frozenset(_signal.pthread_sigmask(_signal.SIG_BLOCK, ()))),
    ("user", os.getresuid),
    ("group", os.getresgid),
    ("groups", lambda: frozenset(os.getgroups())),
]


def _look(text: str, read: "Callable[..., object]", *arguments: object) -> None:
    journal.add_look(f"looks at {text}", journal.gives, read, read(*arguments), *arguments)


def _is_missing(path: bytes) -> bool:
    return not os.path.lexists(path)


def _has_no_terminal() -> bool:
    return not (os.isatty(0) or os.isatty(1) or os.isatty(2))


def _limit(number: int) -> object:
    # zygoted compares only the soft limit of the stack.
    return probes.limit(number)[:1 if number == _STACK_LIMIT else 2]


def _program_name() -> object:
    return sys.argv[:1] and sys.argv[0]


def _has_argument(word: object) -> bool:
    return word in sys.argv


def _take_note(kind: str, text: bytes, place: int) -> None:
    if kind in ("variable", "all variables"):
        environment.look(text if kind == "variable" else None)
    elif kind == "directory" and text and _is_missing(text):
        journal.add_look(f"searches the working directory for {os.fsdecode(text)}", _is_missing, text)
        if not journal.is_opening_library:
            missing_notes.append(place)
    elif kind == "directory":
        _look("the working directory", _directory)
    elif kind == "terminal" and text != b"/dev/tty":
        journal.add_look("asks whether it has a terminal", _has_no_terminal)
        if not journal.is_opening_library:
            terminal_notes.append((journal.current(), place))
    elif kind == "limit":
        _look("a limit", _limit, int(text))
    elif kind == "attribute":
        for bit, (name, read) in enumerate(_ATTRIBUTES):
            if int(text) >> bit & 1:
                _look(f"its {name}", read)
    elif kind == "refusal":
        journal.add_look(os.fsdecode(text), journal.never)


def take_notes() -> None:
    for note in probes.take_notes():
        stand_ins.unobserved(_take_note, *note)


def _before_library(*arguments: object) -> None:
    if stand_ins.is_watching():
        take_notes()


def _after_library(handle: object) -> None:
    if stand_ins.is_watching() and handle is not None:
        journal.is_opening_library.append(True)
        take_notes()
        journal.is_opening_library.clear()


def directory_of(look: "journal.Look") -> "str | None":
    return look.arguments[1] if look.test is journal.gives and look.arguments[0] is _directory else None


def is_about_missing_file(look: "journal.Look") -> bool:
    return look.test is _is_missing


def is_about_arguments(look: "journal.Look") -> bool:
    return look.test is journal.gives and look.arguments[0] is _has_argument


class Arguments(list):  # type: ignore[type-arg]
    """The type of sys.argv during a load. The list is the same object, so a module may keep it."""

    __slots__ = ()

    def __getitem__(self, index: "Any") -> "Any":
        if index != 0:
            _refuse_arguments()
        elif stand_ins.is_watching():
            probes.note("program name", b"sys.argv[0]")
            journal.add_look("looks at the program's name", journal.gives, _program_name,
                             list.__getitem__(self, 0))
        return list.__getitem__(self, index)

    def __contains__(self, word: object) -> bool:
        found = list.__contains__(self, word)
        if self is not sys.argv or type(word) is not str:
            _refuse_arguments()
        elif stand_ins.is_watching():
            journal.add_look(f"looks for {word} among the arguments", journal.gives, _has_argument, found,
                             word)
        return found

    def __bool__(self) -> bool:
        return True

    def __radd__(self, other: object) -> object:
        _refuse_arguments()
        return NotImplemented


def _refuse_arguments() -> None:
    probes.note("refusal", b"looks at the arguments (sys.argv)")


def _refusing(method: "Any") -> "Any":
    def refusing(*arguments: object, **options: object) -> object:
        _refuse_arguments()
        return method(*arguments, **options)

    return refusing


for _name in ("__iter__ __reversed__ __len__ __eq__ __ne__ __add__ __iadd__ __mul__ __repr__ __setitem__ "
              "__delitem__ __reduce_ex__ copy count index append extend insert pop remove clear sort "
              "reverse").split():
    setattr(Arguments, _name, _refusing(getattr(list, _name)))


def _before_getcwd() -> "str | None":
    """Leaves out the standard library's calls whose result does not last."""
    frame = stand_ins.caller()
    if frame.f_code.co_name == "abspath" and frame.f_back:
        frame = frame.f_back
    # adopt.py renews what multiprocessing keeps. tempfile only lists its last resort, and settle() handles
    # that. inspect makes a name such as "<frozen os>" absolute, for a table that it checks on each use.
    if not stand_ins.is_watching() or (frame.f_globals.get("__name__"), frame.f_code.co_name) not in (
            ("multiprocessing.process", "<module>"), ("tempfile", "_candidate_tempdir_list"),
            ("inspect", "getabsfile")):
        # For learn, which runs without the observer.
        probes.note("directory", b"")
        return None
    directory: str = stand_ins.unobserved(_getcwd)
    return directory


_getcwd = os.getcwd


def _without_environment(ask: "Any") -> "Any":
    """platform.uname() runs `uname -p`. Handing that all variables would tie a zygote to one environment."""
    def from_subprocess() -> object:
        path = os.environ.get("PATH", os.defpath)
        found = next(filter(os.path.exists, (os.path.join(folder, "uname") for folder in path.split(":"))),
                     None)
        if not stand_ins.is_watching() or found not in ("/usr/bin/uname", "/bin/uname"):
            return ask()

        subprocess = __import__("subprocess")
        take_notes()
        result = subprocess.run([found, "-p"], env={}, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL,
                                text=True)
        probes.take_notes()
        return result.stdout.strip() if result.returncode == 0 else None

    return from_subprocess


def install() -> None:
    stand_ins.install(getattr(journal.loaded("platform"), "_Processor", None), "from_subprocess",
                      _without_environment)
    for name, function in (("ctypes", "_dlopen"), ("_cffi_backend", "load_library")):
        stand_ins.install(journal.loaded(name), function,
                          lambda original: probes.around(original, _before_library, _after_library))
    stand_ins.precede(os, "getcwd", _before_getcwd)


def settle(flexible: int) -> None:
    for record, place in terminal_notes:
        if record.bit & flexible:
            probes.forget_note(place)
    for place in missing_notes:
        probes.forget_note(place)
    terminal_notes.clear()
    missing_notes.clear()

    if getattr(journal.modules.get("tempfile"), "tempdir", "") == stand_ins.unobserved(_directory):
        probes.note("directory", b"")
