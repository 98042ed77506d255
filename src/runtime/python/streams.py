"""Modules that keep sys.stdin, sys.stdout or sys.stderr, as a logging handler or a default argument does.

A program may have replaced the stream by the time of its import. Where all new references can be found, they
are given the stream of that moment. Otherwise the module has looked at it.
"""
import gc
import sys

from . import holders, journal, probes

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable, Iterator

NAMES = ("stdin", "stdout", "stderr")
_QUESTIONS = frozenset(("encoding", "errors", "buffer", "isatty", "fileno"))
_FUNCTION = type(lambda: 0)

_counts: "dict[str, int]" = {}
_known: "set[tuple[int, object]]" = set()


def _is_original(name: str) -> bool:
    return getattr(sys, name, None) is getattr(sys, f"__{name}__", None)


def is_about_stream(look: "journal.Look") -> bool:
    return look.test is _is_original


def _count(name: str) -> int:
    return sys.getrefcount(getattr(sys, name, None) or object())


def begin() -> None:
    _counts.update((name, _count(name)) for name in NAMES)


def _set_default(function: "Any", place: int, value: object) -> None:
    function.__defaults__ = (*function.__defaults__[:place], value, *function.__defaults__[place + 1:])


def _places(stream: object) -> "Iterator[tuple[object, object, Callable[[Any, Any, object], None]]]":
    """Yields a container, a key in it, and the function that puts another value there."""
    for referrer in gc.get_referrers(stream):
        if type(referrer) is tuple:
            for function in gc.get_referrers(referrer):
                if type(function) is _FUNCTION and function.__defaults__ is referrer:
                    yield from ((function, place, _set_default) for place, value in enumerate(referrer)
                                if value is stream)
            continue
        members = referrer if type(referrer) is dict else probes.namespace(referrer)
        if members is not None and members is not vars(sys) and not holders.is_copy(members):
            yield from ((members, key, holders.assign) for key, value in list(members.items())
                        if value is stream)


def _take_place(name: str, container: object, key: object, put: "Callable[[Any, Any, object], None]") -> None:
    def redo() -> None:
        if not _is_original(name):
            put(container, key, getattr(sys, name))

    _known.add((id(container), key))
    journal.add_effect(redo)


def take_changes(words: "set[str]") -> None:
    for name in NAMES:
        n_new = _count(name) - _counts[name]
        if n_new <= 0 or name not in words:
            continue
        for container, key, put in list(_places(getattr(sys, name))):
            if (id(container), key) not in _known:
                _take_place(name, container, key, put)
                n_new -= 1
        if n_new > 0:
            journal.add_look(f"keeps sys.{name}", _is_original, name)


def take_reads(words: "frozenset[str]") -> None:
    """Notes the streams that one function refers to, judging by the names in its code."""
    for name in () if _QUESTIONS.isdisjoint(words) else NAMES:
        if name in words:
            journal.add_look(f"looks at sys.{name}", _is_original, name, is_weak=True)
