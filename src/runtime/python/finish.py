"""Ends a forked program with the effects that the interpreter's own finalization would have.

That frees every object, which writes to every page that the child shares with the zygote and takes far
longer than most programs run. So the preloaded objects stay frozen, and only those with work to do are
finished; see census.h. Where the difference could show, the interpreter finalizes itself after all.
"""
import _thread
import _weakref
import atexit
import gc
import os
import sys

from . import journal, preload, probes, process, tracer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Iterable

_io: "Any" = __import__("_io")

# The interpreter takes a few milliseconds to finalize this many objects.
_FEW_OBJECTS = 30000
_MODULE, _GENERATOR = type(sys), type(letter for letter in "")
_FILE_LAYERS = (_io._TextIOBase, _io._BufferedIOBase, _io._IOBase)
_BUFFERING = (_io.TextIOWrapper, _io.BufferedWriter, _io.BufferedRandom)
_WEAK_KINDS = (_weakref.ref, _weakref.ProxyType, _weakref.CallableProxyType)
# The callbacks in these only take a dead object out of a table, or have been run by an exit function.
_BOOKKEEPERS = ("weakref", "_weakrefset", "logging", "threading", "importlib._bootstrap", "_frozen_importlib")

_package = sys.modules["_zygote"]
_census: "Any" = None
_n_objects = 0
_preloaded_files: "list[Any]" = []
# The name of a module, and the handle or the path of a library that it has opened.
_opens: "list[tuple[str, int, str]]" = []
_extensions: "set[journal.Record]" = set()
# Warning filters that are known to hide ResourceWarning. Comparing with them writes to no shared page.
_quiet_filters: "list[Any]" = []


def run_exit_functions() -> None:
    """Before Python 3.10, each import of atexit has handlers of its own."""
    (sys.modules.get("atexit") or journal.modules.get("atexit") or atexit)._run_exitfuncs()


def list_imported() -> None:
    """Puts back the preloaded modules that the program has imported and then taken out of sys.modules."""
    for cache in preload.caches:
        probes.install(cache.pairs, cache.indexes, bytes(cache.revealed_bytes))


def _flush(files: "Iterable[Any]") -> bool:
    good = True
    for file in files:
        try:
            if file is not None and not getattr(file, "closed", False):
                file.flush()
        except Exception:
            good = False
    return good


def flush_preloaded() -> None:
    _flush(_preloaded_files)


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


def _note_library(handle: object, original: "Any" = process._after_library) -> None:
    """Sees each library that a loading module opens through ctypes."""
    if journal.stack and type(handle) is int:
        _opens.append((journal.current().name, handle, ""))
    original(handle)


process._after_library = _note_library


def _settle_libraries() -> None:
    """A child zygote notes only what its parent has not."""
    for record in journal.records:
        if record.is_extension and record.found and record not in _extensions:
            _extensions.add(record)
            _opens.append((record.name, 0, record.found[1]))
    while _opens:
        name, handle, path = _opens.pop()
        _census.note_open(os.fsencode(name), handle, os.fsencode(path))


def _module_of(kind: type) -> str:
    try:
        return str(vars(type)["__module__"].__get__(kind))
    except AttributeError:
        return ""


def _has_callback(reference: "Any") -> bool:
    """Whether a weak reference has a callback that may do more than keep books."""
    # The attribute is out of reach in a proxy.
    callback = (next(iter(gc.get_referents(reference)), None) if type(reference) in _WEAK_KINDS else
                vars(_weakref.ref)["__callback__"].__get__(reference))
    if type(callback) is type(len):
        # C code makes such a function for one reference, to take a class or a thread out of its table.
        return type(callback.__self__).__name__ not in (_weakref.ref.__name__, "PyCapsule", "tuple")
    if type(callback) is not type(_flush):
        return callback is not None and _module_of(type(callback)) not in _BOOKKEEPERS
    # That of a WeakMethod passes the call on.
    cells = dict(zip(callback.__code__.co_freevars, callback.__closure__ or ()))
    return callback.__module__ not in _BOOKKEEPERS or (
        "callback" in cells and cells["callback"].cell_contents is not None)


def _of_kinds(objects: "list[Any]", kinds: "Iterable[type]") -> "list[Any]":
    """By address, since a metaclass may define equality."""
    wanted = set(map(id, kinds))
    return [item for item in objects if id(type(item)) in wanted] if wanted else []


def _kinds_in(objects: "list[Any]") -> "Iterable[type]":
    return dict(zip(map(id, map(type, objects)), map(type, objects))).values()


def _find_watchers(objects: "list[Any]") -> "list[Any]":
    kinds = [kind for kind in _kinds_in(objects) if issubclass(kind, _WEAK_KINDS)]
    return list(filter(_has_callback, _of_kinds(objects, kinds)))


def _own_globals() -> "list[dict[str, Any]]":
    return [vars(module) for module in vars(_package).values() if type(module) is _MODULE]


def settle(census: "Any") -> None:
    global _census, _n_objects
    _census = census
    if not _shows_resource_warnings():
        _quiet_filters[:] = _filters() or ()
    _settle_libraries()

    objects = gc.get_objects()
    kinds = _kinds_in(objects)
    _preloaded_files[:] = _of_kinds(objects, [kind for kind in kinds if issubclass(kind, _BUFFERING)])
    # What is still buffered would be written once by each child.
    flush_preloaded()
    ours = _own_globals() + _of_kinds(objects, [kind for kind in kinds if _module_of(kind)[:8] == "_zygote."])
    watchers, _n_objects = _find_watchers(objects), len(objects)
    del objects, kinds
    # What an import hands to others, such as an exit function, belongs to its module too.
    extras: "dict[str, list[object]]" = {}
    for effect in journal.effects:
        extras.setdefault(effect.record.name, []).extend((effect.redo, effect.arguments))
    census.take(gc.freeze, journal.modules, extras, ours, watchers)


def _drop_modules() -> "list[Any]":
    """Returns weak references to the modules that the program has loaded itself."""
    names = probes.find_own_modules(journal.modules)
    modules = [sys.modules.pop(name, None) for name in names]
    return [_weakref.ref(module) for module in modules if isinstance(module, type(sys))]


def _standard_files() -> "list[Any]":
    texts = [sys.__stdin__, sys.__stdout__, sys.__stderr__]
    buffers = [getattr(text, "buffer", None) for text in texts]
    return [*texts, *buffers, *(getattr(buffer, "raw", None) for buffer in buffers)]


def _runs_code(mortal: "Any") -> bool:
    """False for a mortal that only closes a file of a built-in kind, or has nothing left to do."""
    if type(mortal) is _GENERATOR:
        return mortal.gi_frame is not None
    return not issubclass(type(mortal), _MODULE) and _module_of(type(mortal)) != "_io"


def _turn_of(mortal: object) -> "tuple[int, bool]":
    """Files are finished last, as the others may write to them, and each before the one that it wraps."""
    layer = next((number for number, kind in enumerate(_FILE_LAYERS) if issubclass(type(mortal), kind)), -1)
    return layer, not _runs_code(mortal)


def _find_mortals(objects: "list[Any]") -> "list[Any]":
    return _of_kinds(objects, [kind for kind in _kinds_in(objects) if hasattr(kind, "__del__")])


def _needs_interpreter(mortals: "list[Any]") -> bool:
    """Only it knows in which order objects die, and so whether a weak reference outlives its object."""
    if any(issubclass(type(mortal), _WEAK_KINDS) for mortal in mortals):
        return True
    return any(map(_runs_code, mortals)) and (_n_objects <= _FEW_OBJECTS or
                                              any(map(_runs_code, _find_mortals(gc.get_objects()))))


def _hand_over() -> None:
    """Prepares for Py_FinalizeEx(), which finishes only what nothing refers to."""
    gc.unfreeze()
    _census.disarm(gc.get_objects())
    # Our own tables refer to most of the preloaded objects.
    tracer.bootstrap._load_unlocked = tracer.load_module
    for cache in preload.caches:
        vars(cache).clear()
    for members in _own_globals():
        members.update({name: type(value)() for name, value in members.items()
                        if type(value) in (dict, list, set) and name != "__builtins__"})


def _finalize(mortals: "list[Any]", standard: "list[Any]") -> None:
    spared = set(map(id, standard))
    for mortal in sorted((mortal for mortal in mortals if id(mortal) not in spared), key=_turn_of):
        if type(mortal) is _io.TextIOWrapper:  # It may close the buffer of a standard stream.
            _flush(standard[1:3])
        _census.finalize(mortal)


def _finish(mortals: "list[Any]", holders: "list[Any]") -> bool:
    for name in ("last_exc", "last_type", "last_value", "last_traceback"):
        vars(sys).pop(name, None)
    standard = _standard_files()
    sys.stdin, sys.stdout, sys.stderr = standard[:3]

    modules = _drop_modules()
    gc.collect()
    # A preloaded module keeps these alive.
    survivors = gc.get_objects()
    if _find_watchers(survivors):
        return False
    mortals += _find_mortals(survivors)
    namespaces = [item for item in survivors if type(item) is dict and item.get("__name__") == "__main__"
                  and "__builtins__" in item]
    del survivors

    _finalize(mortals, standard)
    mortals[:] = [mortal for mortal in mortals if issubclass(type(mortal), _MODULE)]

    # An object may have work left to do when it is freed, __del__ or not: a database connection, say.
    namespaces += [vars(module()) for module in reversed(modules) if module()]
    for namespace in namespaces:
        namespace.update({name: None for name in namespace if name != "__builtins__"})
    if namespaces:
        gc.collect()
    _flush(standard[1:3])
    _census.release(holders, gc.get_objects())
    gc.collect()
    flush_preloaded()
    for module in mortals:
        _census.destroy_module(module)
    return True


def finish(leaves_preload: bool, has_exit_functions: bool) -> bool:
    """Returns False if the interpreter must finalize itself after all. The first flag is FastExit=."""
    found = ([], []) if leaves_preload else _census.survey()
    # Only the interpreter can stop a daemon thread. It also prints its own warnings about open files, and
    # has its own message and exit status for a stream that fails.
    if (found and not has_exit_functions and _thread._count() == 0 and not _shows_resource_warnings()
            and _flush((getattr(sys, "stdout", None), getattr(sys, "stderr", None)))
            and not _needs_interpreter(found[0]) and _finish(*found)):
        return True
    del found
    if leaves_preload:
        _census.survey()
    _hand_over()
    return False
