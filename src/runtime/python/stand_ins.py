"""Functions that take the place of others while a module loads, to see what no system call shows.

A module may keep one, so each must still do its original's work afterwards.
"""
import _thread
import gc
import sys

from . import journal, probes

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable

_installed: "dict[tuple[int, str], tuple[object, str, object, object]]" = {}
_made: "dict[tuple[int, str], tuple[object, object]]" = {}  # the original, and what stands in for it
_originals: "dict[int, object]" = {}
# The thread whose imports are being recorded.
thread: "list[int]" = []


def is_watching() -> bool:
    return bool(journal.stack) and thread[0] == _thread.get_ident()


def caller(depth: int = 1) -> "Any":
    """The frame from which the stand-in that calls this was called."""
    return sys._getframe(depth).f_back or sys._getframe(depth)


def install(owner: object, name: str, make: "Callable[[Any], object]") -> None:
    """make() is given the original. Does nothing if the owner lacks the name, or has the stand-in already."""
    key = (id(owner), name)
    original = getattr(owner, name, None)
    if original is None or key in _installed:
        return
    if key not in _made or _made[key][0] is not original:
        _made[key] = original, make(original)
    stand_in = _made[key][1]
    _installed[key] = owner, name, original, stand_in
    _originals[id(stand_in)] = original
    setattr(owner, name, stand_in)


def precede(owner: object, name: str, before: "Callable[..., object]") -> None:
    """For a module's function. What before() returns takes the place of the call, unless it is None."""
    install(owner, name, lambda original: probes.around(original, before, None))


def unobserved(function: "Callable[..., Any]", *arguments: object) -> "Any":
    """For the runtime's own looks. A collection would run a module's finalizers unseen."""
    was_collecting = gc.isenabled()
    gc.disable()
    probes.pause(True)
    try:
        return function(*arguments)
    finally:
        probes.pause(False)
        if was_collecting:
            gc.enable()


def remove_all() -> None:
    while _installed:
        owner, name, original, stand_in = _installed.popitem()[1]
        if getattr(owner, name, None) is stand_in:
            setattr(owner, name, original)


def original_of(value: object) -> object:
    return _originals.get(id(value), value)
