"""Ends a forked program: finishes what it made, and leaves the preloaded modules alone.

Finalizing those would write to every page that the child shares with the zygote, and take far longer than
most programs run. They are frozen, so the collector sees the program's objects only.
"""
import _thread
import _weakref
import atexit
import gc
import sys

from . import journal, probes

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable, Iterable

_io: "Any" = __import__("_io")

_preloaded_files: "list[Any]" = []
# Warning filters that are known to hide ResourceWarning. Comparing with them writes to no shared page.
_quiet_filters: "list[Any]" = []


def run_exit_functions() -> None:
    """Before Python 3.10, each import of atexit has handlers of its own."""
    (sys.modules.get("atexit") or journal.modules.get("atexit") or atexit)._run_exitfuncs()


def _flush(files: "Iterable[Any]") -> bool:
    good = True
    for file in files:
        try:
            if file is not None and not getattr(file, "closed", False):
                file.flush()
        except Exception:
            good = False
    return good


def _filters() -> "Any":
    return getattr(sys.modules.get("warnings"), "filters", None)


def _shows_resource_warnings() -> bool:
    filters = _filters()
    if filters is None or (filters and filters == _quiet_filters):
        return False
    for action, message, category, module, line in filters:
        if issubclass(ResourceWarning, category) and (action != "ignore" or not (message or module or line)):
            return bool(action != "ignore")
    return True


def settle() -> None:
    if not _shows_resource_warnings():
        _quiet_filters[:] = _filters() or ()
    kinds = (_io.TextIOWrapper, _io.BufferedWriter, _io.BufferedRandom)
    _preloaded_files[:] = [item for item in gc.get_objects() if issubclass(type(item), kinds)]
    # What is still buffered would be written once by each child.
    _flush(_preloaded_files)


def _drop_modules() -> "list[Any]":
    """Returns weak references to the modules that the program has loaded itself."""
    names = probes.find_own_modules(journal.modules)
    modules = [sys.modules.pop(name, None) for name in names]
    return [_weakref.ref(module) for module in modules if isinstance(module, type(sys))]


def _is_standard(item: object) -> bool:
    return type(item) is _io.FileIO and getattr(item, "name", None) in ("<stdin>", "<stdout>", "<stderr>")


def _finish_survivors(finalize: "Callable[[object], None]") -> "list[dict[str, Any]]":
    """Finishes what a preloaded module keeps alive. Returns the script's globals, if they survive."""
    objects = gc.get_objects()
    kinds = set(map(type, objects))
    mortal = {kind for kind in kinds if hasattr(kind, "__del__")}
    survivors = [item for item in objects if type(item) in mortal and not _is_standard(item)]

    # Files last, as the others may write to them, and each before the one that it wraps.
    layers = (_io._TextIOBase, _io._BufferedIOBase, _io._IOBase)
    survivors.sort(key=lambda item: next((i for i, kind in enumerate(layers) if isinstance(item, kind)), -1))
    for item in survivors:
        finalize(item)

    return [item for item in objects if type(item) is dict and item.get("__name__") == "__main__"
            and "__builtins__" in item]


class _Flusher:
    """The interpreter counts on files being freed, and the cache holds on to them. This goes with sys."""

    def __del__(self) -> None:
        _flush(_preloaded_files)


def finish(finalize: "Callable[[object], None]") -> bool:
    """Returns False if the interpreter must finalize itself after all."""
    # Only the interpreter can stop a daemon thread. It also prints its own warnings about open files, and
    # has its own message and exit status for a stream that fails.
    if (_thread._count() > 0 or _shows_resource_warnings()
            or not _flush((getattr(sys, "stdout", None), getattr(sys, "stderr", None)))):
        vars(sys)["_zygote_flusher"] = _Flusher()
        gc.unfreeze()
        return False

    for name in ("last_exc", "last_type", "last_value", "last_traceback"):
        vars(sys).pop(name, None)
    sys.stdin, sys.stdout, sys.stderr = sys.__stdin__, sys.__stdout__, sys.__stderr__

    modules = _drop_modules()
    gc.collect()
    # An object may have work left to do when it is freed, __del__ or not: a database connection, say.
    namespaces = _finish_survivors(finalize)
    namespaces += [vars(module()) for module in reversed(modules) if module()]
    for namespace in namespaces:
        namespace.update({name: None for name in namespace if name != "__builtins__"})
    if namespaces:
        gc.collect()

    _flush(_preloaded_files)
    return True
