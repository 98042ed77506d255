"""Imports a zygote's modules, and notes what they depend on.

Like the other files here, this is embedded in the runtime and is no module. It imports only what an
interpreter has loaded anyway or has built in, since whatever it imports is there for the program to see.
"""
import gc
import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable, Iterator

# The top-level names that the preload asked for, found or not. A file beside a script could shadow any.
sought: "set[str]" = set()
# The functions of probes.c, by name.
_probes: "dict[str, Any]" = {}

_bootstrap: "Any" = sys.modules["_frozen_importlib"]
_finder: "Any" = sys.modules["_frozen_importlib_external"].FileFinder
_environment: "Any" = type(os.environ)


def _note(variable: "bytes | None") -> None:
    """Tells the recorder of a variable that is read, or with None that all are."""
    _probes["note_variable"](variable)


class _Arguments(list):  # type: ignore[type-arg]
    """The type of sys.argv during a load. The list is the same object, so a module may keep it."""

    __slots__ = ()

    def __getitem__(self, index: "Any") -> "Any":
        _probes["note_arguments"](index != 0)
        return list.__getitem__(self, index)

    def __bool__(self) -> bool:
        return True

    def __radd__(self, other: object) -> object:
        _probes["note_arguments"](True)
        return NotImplemented


def _noting_arguments(method: "Any") -> "Any":
    def noting(*arguments: object, **options: object) -> object:
        _probes["note_arguments"](True)
        return method(*arguments, **options)

    return noting


for _name in ("__iter__ __reversed__ __len__ __contains__ __eq__ __ne__ __add__ __iadd__ __mul__ __repr__ "
              "__setitem__ __delitem__ __reduce_ex__ copy count index append extend insert pop remove clear "
              "sort reverse").split():
    setattr(_Arguments, _name, _noting_arguments(getattr(list, _name)))


class _Spy:
    """A finder that finds nothing, and sees every import."""

    def __init__(self, observe: "Callable[[str], None]") -> None:
        self._observe = observe

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if path is None:
            sought.add(name)
        self._observe(name)


def _note_startup_hooks() -> None:
    """.pth files and sitecustomize ran before we could watch. Take each name that they quote as read."""
    paths = [getattr(sys.modules.get(name), "__file__", "") for name in ("sitecustomize", "usercustomize")]
    for folder in sys.path:
        if folder.endswith("-packages") and os.path.isdir(folder):
            paths += [os.path.join(folder, name) for name in os.listdir(folder) if name.endswith(".pth")]

    for path in paths:
        try:
            with open(path or "", "rb") as file:
                words = file.read().replace(b'"', b"'").split(b"'")
        except OSError:
            continue
        for word in words:
            if word.isupper() and word.replace(b"_", b"").isalnum():
                _note(word)


def begin(probes: "dict[str, Any]") -> None:
    """Removes the traces of how we got here."""
    _probes.update(probes)

    for name in ("last_exc", "last_type", "last_value", "last_traceback"):
        vars(sys).pop(name, None)
    # The traceback that brought us here keeps the old globals alive for good.
    main = type(sys)("__main__")
    vars(main).update(vars(sys.modules["__main__"]))
    sys.path_importer_cache.pop(vars(main).pop("__file__"), None)
    vars(main).pop("__cached__", None)
    main.__loader__ = sys.__loader__
    sys.argv[0] = "-c"
    sys.modules["__main__"] = main
    sys.builtin_module_names = tuple(name for name in sys.builtin_module_names if name != "_zygote")
    if not getattr(sys.flags, "safe_path", sys.flags.isolated):
        del sys.path[0]

    _note_startup_hooks()
    if getattr(sys.modules.get("site"), "USER_SITE", None) in sys.path:
        _note(b"HOME")


def _replacements() -> "list[tuple[object, str, object]]":
    """What the observer cannot see or tell apart is noted by functions that stand in during a load."""
    get, iterate, fill_cache = _environment.__getitem__, _environment.__iter__, _finder._fill_cache

    def noting_get(self: "Any", key: object) -> object:
        _note(self.encodekey(key))
        return get(self, key)

    def noting_iterate(self: object) -> "Iterator[object]":
        _note(None)
        return iterate(self)  # type: ignore[no-any-return]

    def searching(self: object) -> None:
        _probes["set_searching"](True)
        try:
            fill_cache(self)
        finally:
            _probes["set_searching"](False)

    return [(_environment, "__getitem__", noting_get), (_environment, "__iter__", noting_iterate),
            (_finder, "_fill_cache", searching),
            (os, "getpid", _probes["getpid"]), (sys.modules["posix"], "getpid", _probes["getpid"]),
            (_bootstrap, "_find_and_load_unlocked", _probes["naming"](_bootstrap._find_and_load_unlocked)),
            # Python takes bytecode as current if the source has the same size and second, so ours could hide
            # an edit.
            (sys, "dont_write_bytecode", True)]


def load(name: str, script: "bytes | None", observe: "Callable[[str], None]") -> "str | None":
    sys.argv[0] = os.fsdecode(script or b"-c")
    lists = [sys.argv, getattr(sys, "orig_argv", [])]
    changes = [(owner, member, getattr(owner, member), value) for owner, member, value in _replacements()]
    spy: "Any" = _Spy(observe)

    sys.meta_path.insert(0, spy)
    for owner, member, _, value in changes:
        setattr(owner, member, value)
    for words in lists:
        _probes["set_type"](words, _Arguments)
    try:
        observe("")
        __import__(name)
        for stream in (sys.stdout, sys.stderr):
            stream.flush()
    except BaseException as error:
        return f"cannot import {name}: {type(error).__name__}: {error}"
    finally:
        for words in lists:
            _probes["set_type"](words, list)
        for owner, member, original, value in changes:
            if getattr(owner, member) is value:
                setattr(owner, member, original)
        if spy in sys.meta_path:
            sys.meta_path.remove(spy)

    if sys.argv is not lists[0]:
        return f"{name} replaces sys.argv, which each launch brings along"
    if (sys.stdin, sys.stdout, sys.stderr) != (sys.__stdin__, sys.__stdout__, sys.__stderr__):
        return f"{name} replaces the standard streams, which each launch brings along"
    return None


def settle() -> None:
    """A collection writes to every object that it visits, which would unshare the heap in each child."""
    compile("", "", "exec")  # The first call builds the types of the syntax tree.
    gc.collect()
    gc.freeze()
