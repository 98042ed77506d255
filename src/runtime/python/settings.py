"""What a load changes in the interpreter: import hooks, warning filters, signal and exit handlers, settings.

Each change is an effect. Where a load depends on one of them, that is a look.
"""
import _locale
import _signal
import _thread
import _warnings
import gc
import sys

from . import holders, journal, probes, stand_ins

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable

    from .journal import Record


def filters() -> "list[Any]":
    found: "list[Any]" = getattr(journal.loaded("warnings"), "filters", _warnings.filters)
    return found


def _filters_changed() -> None:
    for module in (journal.loaded("warnings"), _warnings):
        getattr(module, "_filters_mutated", int)()


def _socket_timeout() -> object:
    return getattr(journal.loaded("_socket"), "getdefaulttimeout", lambda: None)()


def _set_socket_timeout(seconds: object) -> None:
    (journal.modules.get("_socket") or journal.loaded("_socket")).setdefaulttimeout(seconds)


# Its name, how to read and to write it, and the words that show that a load has read it.
_SETTINGS: "list[tuple[str, Callable[[], Any], Callable[[Any], object], set[str]]]" = [
    ("the recursion limit", sys.getrecursionlimit, sys.setrecursionlimit, {"getrecursionlimit"}),
    ("the switch interval", sys.getswitchinterval, sys.setswitchinterval, {"getswitchinterval"}),
    ("the flags for dlopen()", sys.getdlopenflags, sys.setdlopenflags, set()),
    ("the collector", gc.isenabled, lambda on: (gc.disable, gc.enable)[on](), set()),
    ("the collector's thresholds", gc.get_threshold, lambda values: gc.set_threshold(*values),
     {"get_threshold"}),
    ("the locale", lambda: _locale.setlocale(_locale.LC_ALL),
     lambda name: _locale.setlocale(_locale.LC_ALL, name),
     {"localeconv", "strxfrm", "strcoll", "getlocale"}),
    ("the timeout of sockets", _socket_timeout, _set_socket_timeout, set()),
]
_LISTS: "list[Callable[[], list[Any]]]" = [lambda: sys.path, lambda: sys.meta_path, lambda: sys.path_hooks,
                                           filters]

_values: "list[Any]" = []
_writers: "dict[int, Record]" = {}
_lists: "list[list[Any]]" = []
# The entries of those lists that an import has added, by id.
adders: "dict[int, Record]" = {}


def _content(items: "list[Any]") -> "list[Any]":
    return [item for item in list.copy(items) if item is not _SPY_FILTER]


def _take_setting(number: int, old: object, new: object) -> None:
    write = _SETTINGS[number][2]
    _writers[number] = journal.current()
    journal.add_effect(lambda: write(new), lambda: write(old))


def _take_list(read: "Callable[[], list[Any]]", old: "list[Any]", new: "list[Any]") -> None:
    def change(source: "list[Any]", target: "list[Any]") -> None:
        holders.replay_list(read(), source, target)
        _filters_changed()

    known = set(map(id, old))
    adders.update((id(item), journal.current()) for item in new if id(item) not in known)
    journal.add_effect(lambda: change(old, new), lambda: change(new, old))


def begin() -> None:
    _values[:] = [read() for _, read, _, _ in _SETTINGS]
    _lists[:] = [_content(read()) for read in _LISTS]


def take_changes(words: "set[str]") -> None:
    for number, (name, read, _, signs) in enumerate(_SETTINGS):
        old = _values[number]
        if not signs.isdisjoint(words):
            journal.add_look(f"looks at {name}", journal.gives, read, old, is_weak=True,
                             writer=_writers.get(number))
        _values[number] = read()
        if _values[number] != old:
            _take_setting(number, old, _values[number])

    for number, read in enumerate(_LISTS):
        old, _lists[number] = _lists[number], _content(read())
        if _lists[number] != old:
            _take_list(read, old, _lists[number])


def _is_ignored(text: str, category: type, module: str) -> bool:
    for action, message, kind, source, line in _content(filters()):
        if ((message is None or message.match(text)) and issubclass(category, kind) and
                (source is None or (source == module if isinstance(source, str) else source.match(module)))):
            return bool(action == "ignore")
    return False


def _is_quiet(text: str, category: type, module: "str | None") -> bool:
    """If the module is None, it is the one that is being imported."""
    frame: "Any" = sys._getframe()
    while frame and frame.f_code.co_filename.startswith(("<zygote ", "<frozen importlib._bootstrap")):
        frame = frame.f_back
    return _is_ignored(text, category, module or (frame.f_globals.get("__name__", "") if frame else ""))


def is_about_warning(look: "journal.Look") -> bool:
    return look.test is _is_quiet


class _Spy:
    """The parts of a warning filter that matches nothing. The interpreter asks them in this order."""

    def __init__(self) -> None:
        self.texts: "list[str]" = []
        self.n_warnings = 0

    def match(self, text: str) -> bool:
        self.texts = [*self.texts[-1:], text]
        return True

    def __subclasscheck__(self, category: type) -> bool:
        self.n_warnings += 1
        if len(self.texts) == 2 and stand_ins.is_watching():
            text, module = self.texts
            blamed, cause = journal.owners.get(module), f"issues a {category.__name__}"
            journal.add_look(cause, _is_quiet, text, category, module)
            # A module may have its warning blamed on its importer.
            if not blamed or blamed in journal.stack[:-1] or module == "__main__":
                journal.add_look(cause, _is_quiet, text, category, None, writer=blamed)
        self.texts = []
        return False


spy = _Spy()
_SPY_FILTER = ("ignore", spy, spy, spy, 0)


def _has_handler(number: int, handler: int) -> bool:
    return id(_getsignal(number)) == handler or _getsignal(number) == handler


def _before_getsignal(number: "Any") -> None:
    if stand_ins.is_watching() and isinstance(number, int) and 0 < number < _signal.NSIG:
        probes.note("signal", b"%d" % number)
        handler = _getsignal(number)
        journal.add_look(f"looks at the handler of signal {number:d}", _has_handler, int(number),
                         handler if isinstance(handler, int) else id(handler), writer=_writers.get(-number))


def _noting_signal(install: "Any") -> "Any":
    def signal(number: int, handler: object) -> object:
        _before_getsignal(number)
        old = install(number, handler)
        if stand_ins.is_watching():
            _writers[-number] = journal.current()
            journal.add_look("sets a signal handler, as only the main thread can", journal.gives,
                             _thread.get_ident,
                             _thread.get_ident())
            journal.add_effect(lambda: install(number, handler),
                               lambda: install(number, _signal.SIG_DFL if old is None else old))
        return old

    return signal


_getsignal = _signal.getsignal


def _noting_register(register: "Any", unregister: "Any") -> "Any":
    def before(function: object = None, /, *arguments: object, **options: object) -> None:
        if not stand_ins.is_watching() or not callable(function):
            return
        # The standard library registers on first use, and remembers that it has.
        owner = journal.owners.get(stand_ins.caller().f_globals.get("__name__"))
        journal.add_effect(lambda: register(function, *arguments, **options), lambda: unregister(function),
                           record=owner if owner and owner.is_standard else None)

    return probes.around(register, before, None)


def _noting_unregister(unregister: "Any") -> "Any":
    def before(function: object) -> None:
        if stand_ins.is_watching():
            journal.add_effect(lambda: unregister(function))

    return probes.around(unregister, before, None)


def install() -> None:
    stand_ins.install(_signal, "signal", _noting_signal)
    stand_ins.precede(_signal, "getsignal", _before_getsignal)
    atexit = journal.loaded("atexit")
    stand_ins.install(atexit, "register",
                      lambda register: _noting_register(register, stand_ins.original_of(atexit.unregister)))
    stand_ins.install(atexit, "unregister", _noting_unregister)


def set_spying(is_on: bool) -> None:
    filters()[:] = [_SPY_FILTER] * is_on + _content(filters())
