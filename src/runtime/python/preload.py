"""Loads a zygote's modules, and turns them into a cache when that is done."""
import gc
import os
import sys

from . import cache, entropy, environment, holders, journal, probes, process, pure, searches, stand_ins
from . import tracer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_external: "Any" = sys.modules["_frozen_importlib_external"]
# Holds the cache once a load is done.
caches: "list[cache.Cache]" = []
_is_loading: "list[bool]" = []
_assumed_folders: "list[str]" = []
_hides_filter: "list[bool]" = []


class _Stopwatch(tracer.Listener):
    """Adds up the CPU time of the imports, without the tracer's work between them.

    Time in the kernel is left out, since most of it is the observer's doing.
    """

    def resumed(self) -> None:
        probes.start_stopwatch()

    def stopping(self) -> None:
        if journal.stack:
            probes.stop_stopwatch()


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
                probes.note("variable", word)


def clear_traces(first_modules: "list[str]") -> None:
    """Removes the traces of how we got here. The interpreter had `first_modules` before ours."""
    for name in sys.modules.keys() - set(first_modules):
        # Without the module site, os is ours too. A second copy would miss what is done to this one.
        if name.startswith("_zygote") or name in sys.builtin_module_names and name != "_stat":
            del sys.modules[name]

    for name in ("last_exc", "last_type", "last_value", "last_traceback"):
        vars(sys).pop(name, None)
    # The traceback that brought us here keeps the old globals alive for good.
    main = type(sys)("__main__")
    vars(main).update(vars(sys.modules["__main__"]))
    for name in ("__file__", "__cached__"):
        vars(main).pop(name, None)
    sys.path_importer_cache.pop(sys.argv[0], None)
    main.__loader__ = sys.__loader__
    sys.argv[0] = "-c"
    sys.modules["__main__"] = main
    sys.builtin_module_names = tuple(name for name in sys.builtin_module_names if name != "_zygote")
    if not getattr(sys.flags, "safe_path", sys.flags.isolated):
        del sys.path[0]


def begin() -> None:
    # The command ends in empty words; see zygote/arguments.h.
    for words in (sys.argv, getattr(sys, "orig_argv", [])):
        while words and not words[-1]:
            words.pop()
    _note_startup_hooks()
    if getattr(sys.modules.get("site"), "USER_SITE", None) in sys.path:
        probes.note("variable", b"HOME")


def _begin_load(script: "bytes | None") -> None:
    if _is_loading:
        return
    _is_loading.append(True)
    # A child zygote goes on where its parent stopped.
    if caches:
        inherited = caches.pop()
        inherited.reveal((1 << len(journal.records)) - 1 & ~inherited.revealed)
    searches.show_folder(searches.folder_shown_for(os.fsdecode(script or b"")))
    tracer.listener = _Stopwatch()
    tracer.begin()


def _import(name: str) -> None:
    fill_cache, wrote_no_bytecode = _external.FileFinder._fill_cache, sys.dont_write_bytecode

    def searching(self: object) -> None:
        probes.set_searching(True)
        try:
            fill_cache(self)
        finally:
            probes.set_searching(False)

    holders.assign(holders.members_of(_external.FileFinder), "_fill_cache", searching)
    # Python takes bytecode as current if the source has the same size and second, so ours could hide an edit.
    sys.dont_write_bytecode = True
    try:
        __import__(name)
        for stream in (sys.stdout, sys.stderr):
            stream.flush()
    finally:
        holders.assign(holders.members_of(_external.FileFinder), "_fill_cache", fill_cache)
        sys.dont_write_bytecode = wrote_no_bytecode


def load(raw_word: bytes, script: "bytes | None") -> "str | None":
    """Loads one word of Preload=. Returns the reason if it cannot be preloaded."""
    _begin_load(script)
    word, arguments = os.fsdecode(raw_word), sys.argv
    if word.startswith("/"):
        _assumed_folders.append(word)
        sys.path.insert(0, word)
        return None
    if "=" in word:
        environment.assume(*raw_word.split(b"=", 1))
        return None

    arguments[0] = os.fsdecode(script or b"-c")
    try:
        _import(word)
    except BaseException as error:
        return f"cannot import {word}: {type(error).__name__}: {error}"

    if sys.argv is not arguments:
        return f"{word} replaces sys.argv, which belong to each launch"
    if (sys.stdin, sys.stdout, sys.stderr) != (sys.__stdin__, sys.__stdout__, sys.__stderr__):
        return f"{word} replaces the standard streams, which belong to each launch"
    return None


def _list_script_folder(script: str) -> None:
    """Saves each launch's first import from listing it. The finder lists it again if it has changed."""
    folder = os.path.dirname(script)
    if folder in ("/usr/bin",
                  "/usr/sbin") and folder not in sys.path_importer_cache and len(sys.path_hooks) == 2:
        finder = _external.FileFinder(folder, *_external._get_supported_file_loaders())
        finder.find_spec("-")
        sys.path_importer_cache[folder] = finder


def _list_distributions(script: str) -> None:
    """importlib.metadata keeps its listing of a folder for as long as the folder is unchanged."""
    metadata = journal.loaded("importlib.metadata")
    if metadata and sys.version_info >= (3, 10):
        # It would keep a zip file open.
        folders = filter(os.path.isdir, (searches.folder_shown_for(script) or "", *sys.path))
        context = metadata.DistributionFinder.Context(path=list(filter(os.path.isabs, folders)))
        list(metadata.MetadataPathFinder.find_distributions(context))


def settle(script: "bytes | None", cache_file: "bytes | None") -> "str | None":
    _begin_load(script)
    if not tracer.is_active():
        return "an import cannot be followed, and a module has ignored that error"
    problem = cache_file and pure.read(cache_file)
    if problem:
        return problem
    tracer.end()
    _is_loading.clear()

    stand_ins.unobserved(_list_distributions, os.fsdecode(script or b""))
    entropy.end_load()
    pure.install()
    caches.append(cache.create())
    process.settle(caches[0].flexible)

    environment.settle()
    while _assumed_folders:
        sys.path.remove(_assumed_folders.pop())
    searches.show_folder(None)
    stand_ins.unobserved(_list_script_folder, os.fsdecode(script or b""))
    gc.unfreeze()
    gc.collect()
    entropy.settle()
    holders.settle()
    caches[0].hide_classes()
    return None


def freeze() -> None:
    """A collection writes to every object that it visits, which would unshare the heap in each child."""
    compile("", "", "exec")  # The first call builds the types of the syntax tree.
    gc.collect()
    gc.freeze()


def pack() -> None:
    """Called once the holes in the heap are filled."""
    caches[0].pack()
    words = ("addaudithook", "prctl", "syscall") if "_ctypes" in journal.modules else ("addaudithook",)
    _hides_filter[:] = [any(record.mentions(word) for record in journal.records for word in words)]
    gc.freeze()


def may_hide_filter() -> bool:
    """Whether an audit hook is unfit to tell when the program installs a system call filter.

    A module may have looked up the function for that already, or have a hook that would see ours.
    """
    return _hides_filter[0]
