"""Follows imports and fills in the journal, in a zygote and for `zygotectl learn` alike.

An import is cut into stretches by the imports within it. At the end of each stretch, the files below this one
charge the import with what has been looked at and changed.
"""
import _thread
import sys

from . import entropy, environment, holders, journal, loggers, probes, process, searches, settings, stand_ins
from . import streams
from .journal import Record

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    # A code object, its names and short texts, those of them that it uses, and those that it lists in tuples.
    Words = tuple[Any, frozenset[str], frozenset[str], list[str]]

bootstrap: "Any" = sys.modules["_frozen_importlib"]
load_module, _find_spec, _new_module = bootstrap._load_unlocked, bootstrap._find_spec, bootstrap._new_module
_blank_modules: "list[Any]" = []

_MODULE = type(sys)
# The numbers of instructions differ between versions.
_LOAD_NAME = compile("a", "", "eval").co_code[-4]
_STORE_NAME = compile("a = b", "", "exec").co_code.partition(bytes((_LOAD_NAME, 0)))[2][0]
# Functions of these are watched, or have stand-ins.
_WATCHED_MODULES = {"_cffi_backend", "atexit", "ctypes", "logging", "platform", "numpy.random.bit_generator",
                    "random", "tempfile"}


class Listener:
    """Is told of each import that is traced."""

    def began(self, record: Record, spec: "Any") -> None:
        pass

    def stretch_ended(self, record: Record) -> None:
        pass

    def failed(self, error: Exception) -> None:
        """The tracer has met something that it cannot follow, and has stopped."""
        raise RuntimeError(f"its import cannot be followed: {error!r}")

    def stopping(self) -> None:
        pass

    def resumed(self) -> None:
        pass

    def ended(self, record: Record) -> None:
        pass


class _Progress:
    """The state of an import that has not ended yet."""

    def __init__(self) -> None:
        self.words: "set[str]" = set()
        self.used: "set[str]" = set()
        self.listed: "set[str]" = set()  # may follow "import" in a from statement
        self.namespaces: "dict[int, dict[str, Any]]" = {}
        self.seen: "set[int]" = set()
        self.waiting: "list[Record]" = []  # its submodules, which cannot be had without it


listener = Listener()
_progress: "list[_Progress]" = []
_calls: "dict[int, tuple[Any, dict[str, Any]]]" = {}
_words: "dict[int, Words]" = {}  # by the id of a code object
_names: "dict[int, str]" = {}  # of modules, by id
_unwatched: "list[Record]" = []
_searching: "list[tuple[str, Any]]" = []
_suspended: "list[list[tuple[str, Any]]]" = []  # for each import, the searches that it is within
_active: "list[bool]" = []
_last_search: "list[searches.Search]" = []
_swapped: "list[tuple[object, type]]" = []
_is_traced: "dict[int, list[bool]]" = {}  # by thread, for each import that it is in


def _need(name: object) -> None:
    owner = journal.owners.get(name) if type(name) is str else None
    if owner:
        journal.stack[-1].needs.add(owner)
        journal.stack[-1].packages.add(owner.package)


def _lacks_globals(names: "frozenset[str]") -> bool:
    members = vars(journal.loaded("__main__"))
    return not any(name in members and type(members[name]) is not _MODULE for name in names
                   if name not in ("__name__", "__doc__", "__spec__", "__package__"))


def _has_module(name: str, is_there: bool) -> bool:
    return (name in sys.modules) == is_there


def _note_lookup(name: object, is_import: bool, is_there: bool) -> None:
    code = stand_ins.caller(2).f_code
    if type(name) is not str or _searching or code.co_filename.startswith("<zygote ") and (
            code.co_name != "from_subprocess"):
        return
    if name == "__main__":
        journal.add_look("looks at the script's globals", _lacks_globals, _words_of(code)[1], is_weak=True)
    elif is_import and not code.co_filename.endswith(("importlib.util>", "importlib/util.py")) or (
            code.co_filename.startswith("<frozen importlib._bootstrap")):
        if is_there:
            _need(name)
    elif not journal.is_standard_file(code.co_filename):
        owner = journal.owners.get(name) if is_there else None
        if owner not in journal.stack[-1].needs:
            journal.add_look(f"asks whether {name} is imported", _has_module, name, is_there, writer=owner)


class _Modules(dict):  # type: ignore[type-arg]
    """The type of sys.modules during a load. So an import of what is loaded already is seen too."""

    __slots__ = ()

    def __getitem__(self, name: object) -> object:
        module = dict.__getitem__(self, name)
        if stand_ins.is_watching():
            _note_lookup(name, True, True)
        return module

    def __contains__(self, name: object) -> bool:
        is_there = dict.__contains__(self, name)
        if stand_ins.is_watching():
            _note_lookup(name, False, is_there)
        return is_there

    def get(self, name: object, default: object = None) -> object:
        if stand_ins.is_watching():
            _note_lookup(name, False, dict.__contains__(self, name))
        return dict.get(self, name, default)


def _words_of(code: "Any") -> "Words":
    listed = [item for constant in code.co_consts if type(constant) is tuple for item in constant
              if type(item) is str]
    texts = [constant for constant in code.co_consts if type(constant) is str and len(constant) < 64]
    words = frozenset((*code.co_names, *listed, *texts))
    if code.co_name != "<module>":
        return code, words, words, listed

    instructions = code.co_code
    idle = [name for number, name in enumerate(code.co_names[:256]) if name in listed and
            bytes((_STORE_NAME, number)) in instructions and bytes((_LOAD_NAME, number)) not in instructions]
    return code, words, words.difference(idle), listed


def _is_followed(code: "Any", module: object) -> bool:
    if code.co_filename.startswith(("<zygote ", "<frozen importlib._bootstrap", "<frozen zipimport")):
        return False
    # It only saves and restores a hook that programs often replace.
    return module not in ("warnings", "_py_warnings") or code.co_name == "<module>"


def _take_calls(progress: _Progress) -> None:
    for number, (code, namespace) in list(_calls.items()):
        if number in progress.seen or not _is_followed(code, namespace.get("__name__")):
            continue
        progress.seen.add(number)
        _, words, used, listed = _words.get(number) or _words.setdefault(number, _words_of(code))
        progress.words |= words
        progress.used |= used
        if "sys" in used and not journal.is_standard_file(code.co_filename):
            streams.take_reads(used)
        progress.namespaces[id(namespace)] = namespace
        if code.co_name == "<module>" or namespace.get("__name__") == journal.stack[-1].name:
            progress.listed.update(listed)
    _calls.clear()


def _end_stretch() -> None:
    record = journal.current()
    words: "set[str]" = set()
    if _progress:
        _take_calls(_progress[-1])
        words = _progress[-1].words
        process.take_notes()
        streams.take_changes(words)
    else:
        probes.take_notes()

    # A module may put others into sys.modules by itself.
    for name in dict.keys(sys.modules) - journal.owners.keys():
        journal.owners[name] = record
    environment.take_changes()
    settings.take_changes(words)
    entropy.take_changes(words)
    holders.take_changes()
    listener.stretch_ended(record)


def _begin_stretch() -> None:
    probes.set_module(journal.current().name)
    streams.begin()
    listener.resumed()
    _calls.clear()


def _install() -> None:
    for part in (environment, process, settings, loggers, entropy):
        part.install()


def _on_import(function: "Any") -> None:
    """sys.zygote_on_import(): each launch calls the function when it imports the module now loading."""
    journal.add_effect(function)


def _activate() -> None:
    stand_ins.thread[:] = [_thread.get_ident()]
    watch_loaded()
    _end_stretch()

    _install()
    holders.assign(vars(sys), "zygote_on_import", _on_import)
    settings.set_spying(True)
    for item, kind in ((sys.modules, _Modules), (sys.path, searches.Path), (sys.argv, process.Arguments),
                       (getattr(sys, "orig_argv", None), process.Arguments)):
        if type(item) is kind.__base__:
            _swapped.append((item, type(item)))
            probes.set_type(item, kind)
    if sys.getprofile() is None:
        probes.follow_calls(_calls)


def _deactivate() -> None:
    if sys.getprofile() is None:
        probes.follow_calls(None)
    while _swapped:
        probes.set_type(*_swapped.pop())
    settings.set_spying(False)
    holders.assign(vars(sys), "zygote_on_import", holders.MISSING)
    stand_ins.remove_all()


def _is_searcher() -> bool:
    return not journal.stack or stand_ins.is_watching()


def _before_search(name: str, path: "Any" = None, target: object = None) -> None:
    if not _is_searcher():
        return
    _searching.append((name, path))
    if stand_ins.is_watching():
        _take_calls(_progress[-1])
        process.take_notes()


def _after_search(spec: "Any") -> None:
    if not _searching or not _is_searcher():
        return
    name, path = _searching.pop()
    if stand_ins.is_watching():
        # What the finders run and look at is no part of the module.
        _calls.clear()
        probes.take_notes()
    _last_search[:] = [searches.add(name, path, spec)]


def _before_load(spec: "Any") -> None:
    # An extension is not in sys.modules while it starts, so its submodules import it once more.
    is_traced = not journal.stack or stand_ins.is_watching() and all(
        each.name != spec.name for each in journal.stack)
    _is_traced.setdefault(_thread.get_ident(), []).append(is_traced)
    if not is_traced:
        return
    listener.stopping()
    if journal.stack:
        _end_stretch()
    else:
        _activate()

    record = Record(spec.name, spec)
    if journal.stack:
        journal.stack[-1].needs.add(record)
        journal.stack[-1].packages.add(record.package)
    listener.began(record, spec)
    journal.stack.append(record)
    _progress.append(_Progress())
    journal.owners[record.name] = record
    _need(record.name.rpartition(".")[0])
    # A finder may import, and that import is then as any other.
    _suspended.append(_searching[:])
    _searching.clear()
    if _last_search and _last_search[0].name == spec.name:
        searches.give_to_current(_last_search.pop())
    _begin_stretch()


def _take_attributes(record: Record, progress: _Progress) -> None:
    """A from statement takes a submodule that is loaded already from its package, not from sys.modules."""
    for need in list(record.needs):
        if "__path__" in (probes.namespace(journal.loaded(need.name)) or ()):
            for word in progress.listed:
                _need(f"{need.name}.{word}")
    module = journal.loaded(record.name)
    for value in list((probes.namespace(module) or {}).values()):
        _need(_names.get(id(value)))

    package, _, name = record.name.rpartition(".")
    if module is not None:
        _names.setdefault(id(module), record.name)
        holders.add_submodule(journal.loaded(package), name, module)


def _after_load(module: object) -> None:
    if not _is_traced[_thread.get_ident()].pop():
        return
    listener.stopping()
    _end_stretch()
    record, progress = journal.stack[-1], _progress[-1]
    _take_attributes(record, progress)
    if not record.is_extension:
        progress.words |= holders.IMPORT_WORDS
    # These include what `import *` has brought.
    progress.words.update(key for key in probes.namespace(module) or () if type(key) is str)
    # threading keeps sys.excepthook as a last resort alone.
    if "threading" in (each.get("__name__") for each in progress.namespaces.values()) and record.is_standard:
        progress.words.discard("excepthook")
    record.packages.update(str(each.get("__name__")).partition(".")[0]
                           for each in progress.namespaces.values())
    holders.take_reads(progress.words, progress.used, progress.namespaces.values())
    record.words = "\0".join(("", *progress.words, ""))
    listener.ended(record)

    journal.records.append(journal.stack.pop())
    _progress.pop()
    _searching[:] = _suspended.pop()
    if journal.loaded(record.name) is None:
        del journal.owners[record.name]

    # A package's own modules are never cached apart from it, so what they do to each other does not matter.
    package = next((each for outer, each in zip(journal.stack, _progress)
                    if record.name.startswith(outer.name + ".")), None)
    (package.waiting if package else _unwatched).extend((*progress.waiting, record))
    if journal.stack:
        watch_loaded()
        if record.name in _WATCHED_MODULES:
            _install()
    else:
        _deactivate()
    _begin_stretch()


def watch_loaded() -> None:
    holders.watch(_unwatched)
    _unwatched.clear()


def _guarded(step: "Any") -> "Any":
    """A module may keep the function through which searches are seen, and call it after the load."""
    def guarded(*arguments: object, **options: object) -> None:
        try:
            if _active:
                step(*arguments, **options)
        except Exception as error:
            journal.stack.clear()
            _deactivate()
            end()
            listener.failed(error)

    return guarded


def _take_blank_module(name: str) -> object:
    """A launch counts a reference to each module that it imports. Made in batches, they share few pages."""
    if not _blank_modules:
        _blank_modules.extend([type(sys).__new__(type(sys)) for _ in range(2048)])
    module = _blank_modules.pop()
    module.__init__(name)
    return module


def begin() -> None:
    """Starts tracing. All that is loaded by now must be in sys.modules."""
    for name, module in list(sys.modules.items()):
        if name not in journal.owners:
            journal.owners[name] = Record(name, getattr(module, "__spec__", None), is_startup=True)
            journal.records.append(journal.owners[name])
        _names.setdefault(id(module), name)
    for part in (holders, environment, settings, searches):
        part.begin()

    for name, function, before, after in (("_load_unlocked", load_module, _before_load, _after_load),
                                          ("_find_spec", _find_spec, _before_search, _after_search)):
        holders.assign(vars(bootstrap), name, probes.around(function, _guarded(before), _guarded(after)))
    holders.assign(vars(bootstrap), "_new_module", probes.around(_new_module, _take_blank_module, None))
    _active[:] = [True]


def end() -> None:
    holders.assign(vars(bootstrap), "_load_unlocked", load_module)
    holders.assign(vars(bootstrap), "_find_spec", _find_spec)
    holders.assign(vars(bootstrap), "_new_module", _new_module)
    util = probes.namespace(journal.loaded("importlib.util"))
    if util and "_find_spec" in util:
        holders.assign(util, "_find_spec", _find_spec)
    tables: "Any" = _active, _words, _names, _unwatched, _last_search, _blank_modules
    for table in tables:
        table.clear()


def is_active() -> bool:
    return bool(_active)
