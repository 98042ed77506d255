"""Where a load has searched for modules, and what it found.

The interpreter itself searches for the module that a program imports. For those that come with it, the
searches are repeated only where sys.path or the import hooks differ in a way that could matter.
"""
import sys

from . import journal, settings, stand_ins

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Iterable, Iterator

    from .journal import Record

    # What _names_in() has returned during one import.
    Listings = dict[str, set[str] | None]

_external: "Any" = sys.modules["_frozen_importlib_external"]
_bootstrap: "Any" = sys.modules["_frozen_importlib"]
_finders_by_folder: "Any" = sys.path_importer_cache
_find_spec = _bootstrap._find_spec
_stat, _is_folder = _external._os.stat, _external._path_isdir
_SUFFIXES = ["", *(suffix for _, suffixes in _external._get_supported_file_loaders() for suffix in suffixes)]


class Search:
    __slots__ = ("name", "path", "found", "record")

    def __init__(self, name: str, path: "list[str] | None", found: "Any", record: "Record") -> None:
        self.name, self.path, self.found, self.record = name, path, found, record


class Scene:
    """The searches that were made with the same path and hooks."""

    def __init__(self, path: "list[str]", finders: "list[Any]", hooks: "list[Any]") -> None:
        self.path, self.finders, self.hooks = path, finders, hooks
        self.searches: "list[Search]" = []
        self.failed: "list[Search]" = []
        self.by_file: "dict[str, list[Search]]" = {}  # those along sys.path, by each matching file name
        self.mask = 0


_scenes: "list[Scene]" = []
_first_finders = list(sys.meta_path)
_first_folders: "set[str]" = set()
_shown_folder: "list[str]" = []
_own_folders: "list[str]" = []  # the entries of sys.path_importer_cache that the preload has made


def folder_shown_for(script: str) -> "str | None":
    """A load sees the folder of an installed script in sys.path, but no other: their files come and go."""
    folder = script.rpartition("/")[0]
    is_installed = folder.startswith("/") and folder.endswith(("/bin", "/sbin"))
    return folder if is_installed and not getattr(sys.flags, "safe_path", sys.flags.isolated) else None


def show_folder(folder: "str | None") -> None:
    """Adds the folder to sys.path, but lets nothing be imported from it. None removes it again."""
    for shown in _shown_folder:
        sys.path.remove(shown)
        sys.path_importer_cache.pop(shown, None)
    _shown_folder[:] = [folder] if folder and folder not in sys.path else []
    for shown in _shown_folder:
        sys.path.insert(0, shown)
        _finders_by_folder[shown] = None


def _is_absent(name: str) -> bool:
    return journal.loaded(name) is None


def _has_path(package: str, path: "tuple[str, ...]") -> bool:
    """A package that is not there yet comes with the module, and is as it was."""
    return tuple(getattr(journal.loaded(package), "__path__", path)) == path


def add(name: str, path: "Any", spec: "Any") -> Search:
    folders = [entry for entry in list.copy(sys.path) if entry not in _shown_folder]
    state: "list[Any]" = [folders, list(sys.meta_path), list(sys.path_hooks)]
    if not _scenes or state != [_scenes[-1].path, _scenes[-1].finders, _scenes[-1].hooks]:
        _scenes.append(Scene(*state))
    search = Search(name, None if path is None else list(path), journal.describe_spec(spec),
                    journal.current())
    _scenes[-1].searches.append(search)
    if spec is None and journal.stack:
        journal.add_look(f"finds no module {name}", _is_absent, name)
    return search


def give_to_current(search: Search) -> None:
    """Charges the search to the current import, which loads what it has found."""
    search.record = journal.current()
    package = search.name.rpartition(".")[0]
    parent = journal.owners.get(package)
    if parent and parent not in journal.stack and search.path is not None:
        journal.add_look(f"was found through {package}.__path__", _has_path, package, tuple(search.path),
                         is_weak=True)


def _is_path(path: "tuple[str, ...]") -> bool:
    return tuple(sys.path) == path


def path_of(look: "journal.Look") -> "tuple[str, ...] | None":
    return look.arguments[0] if look.test is _is_path else None


def _has_no_other_distributions(path: "tuple[str, ...]") -> bool:
    """For code that only wants to know what is installed."""
    return [entry for entry in sys.path if entry in path] == list(path) and not any(
        name.lower().endswith((".dist-info", ".egg-info", ".egg", ".egg-link"))
        for entry in sys.path if entry not in path for name in _names_in(entry) or ())


def _has_entry(entry: str, is_there: bool) -> bool:
    return (entry in sys.path) == is_there


class Path(list):  # type: ignore[type-arg]
    """The type of sys.path during a load. Whoever lists it depends on all of it."""

    __slots__ = ()

    def __contains__(self, entry: object) -> bool:
        found = list.__contains__(self, entry)
        if stand_ins.is_watching() and type(entry) is str:
            journal.add_look(f"looks for {entry} in sys.path", _has_entry, entry, found, is_weak=True)
        return found


def _looking(method: "Any") -> "Any":
    def looking(self: Path, *arguments: object) -> object:
        module = stand_ins.caller().f_globals.get("__name__") or ""
        if stand_ins.is_watching() and not module.startswith(("_frozen_importlib", "importlib._bootstrap",
                                                              "_zygote.", "linecache")):
            scans = any(name in module
                        for name in ("importlib.metadata", "importlib_metadata", "pkg_resources"))
            journal.add_look("looks at sys.path", _has_no_other_distributions if scans else _is_path,
                             tuple(list.copy(self)), is_weak=True)
        return method(self, *arguments)

    return looking


for _name in "__iter__ __reversed__ __getitem__ __len__ __add__ __repr__ copy index".split():
    setattr(Path, _name, _looking(getattr(list, _name)))


def begin() -> None:
    if not _first_folders:
        _first_folders.update(sys.path_importer_cache)


def settle() -> None:
    _own_folders[:] = sys.path_importer_cache.keys() - _first_folders
    for scene in _scenes:
        scene.mask = journal.mask_of(search.record for search in scene.searches)
        scene.failed = [search for search in scene.searches if search.found is None]
        scene.by_file = {}
        for search in scene.searches:
            if search.path is None and (not search.found or search.found[1] not in ("built-in", "frozen")):
                for suffix in _SUFFIXES:
                    scene.by_file.setdefault(search.name + suffix, []).append(search)


def _names_in(entry: str) -> "set[str] | None":
    """Returns None for an entry of sys.path that is no folder, and still has modules."""
    finder = _external.PathFinder._path_importer_cache(entry)
    if type(finder) is not _external.FileFinder:
        return None if finder else set()
    try:
        is_current = _stat(finder.path).st_mtime == finder._path_mtime
    except OSError:
        is_current = False
    if not is_current:
        finder.find_spec("-")  # Lists the folder again.
    names: "set[str]" = finder._path_cache
    return names


def _files_in(entry: str, names: "set[str] | None", scene: Scene) -> "Iterable[str]":
    """Those that one of the scene's searches could find. /usr/bin/base64 is no module."""
    if names is None:
        return scene.by_file
    finder = _external.PathFinder._path_importer_cache
    return [name for name in scene.by_file.keys() & names
            if "." in name or _is_folder(f"{finder(entry).path}/{name}")]


def _comes_with(item: object, batch: int) -> bool:
    adder = settings.adders.get(id(item))
    return bool(adder and adder.bit & batch)


def _doubted_by_path(scene: Scene, batch: int, listings: "Listings") -> "Iterable[Search]":
    later = tuple(entry for entry in scene.path if _comes_with(entry, batch))
    expected = [entry for entry in scene.path if entry not in later]
    files: "Any" = set()

    if [entry for entry in sys.path if entry in expected] != expected:
        files = scene.by_file
    for entry in sys.path if not files else ():
        if entry not in expected:
            names = listings[entry] if entry in listings else listings.setdefault(entry, _names_in(entry))
            files.update(_files_in(entry, names, scene))
    return {search for file in files for search in scene.by_file[file]
            if not (search.found and (search.found[1] or "").startswith(later))}


def _is_plain(found: "Any") -> bool:
    return found[0] is None or found[0][0] in ("builtins", "_frozen_importlib_external", "zipimport")


def _repeat(finder: "Any", searches: "Iterable[Search]", batch: int,
            top: "Record | None") -> "Iterator[Search]":
    """Repeats searches, and yields those that end differently. A finder of None stands for all of them."""
    for search in searches:
        if not search.record.bit & batch or top and search.record is top and search.name == top.name:
            continue
        # The finder that answered may be one that comes with the batch.
        if not finder and search.found and not _is_plain(search.found) and any(
                adder.bit & batch for adder in settings.adders.values()):
            continue
        try:
            spec = (finder.find_spec if finder else _find_spec)(search.name, search.path, None)
            differs = (spec is not None or not finder) and journal.describe_spec(spec) != search.found
        except Exception:
            differs = True
        if differs:
            yield search


def _has_other_order(scene: Scene, batch: int) -> bool:
    """Whether the finders that the load relied on are gone or have moved."""
    expected = [finder for finder in scene.finders if finder in _first_finders]
    # A module has replaced one of the interpreter's, so any of the others may be doing its work.
    if expected != _first_finders:
        expected = [finder for finder in scene.finders if not _comes_with(finder, batch)]
    return [finder for finder in sys.meta_path if finder in expected or finder in _first_finders] != expected


def _find_differences(scene: Scene, batch: int, top: "Record | None",
                      listings: "Listings") -> "Iterator[Search]":
    if sys.path_hooks != [hook for hook in scene.hooks if not _comes_with(hook, batch)]:
        # A direct run would have asked the new hook about these folders.
        while _own_folders:
            sys.path_importer_cache.pop(_own_folders.pop(), None)
        yield from _repeat(None, scene.searches, batch, None)
    elif sys.meta_path != scene.finders and _has_other_order(scene, batch):
        yield from _repeat(None, scene.searches, batch, top)
    else:
        searches = scene.searches
        for finder in list(sys.meta_path):
            if finder is _external.PathFinder:
                searches = scene.failed
            elif finder not in scene.finders:
                yield from _repeat(finder, searches, batch, top)
        yield from _repeat(None, _doubted_by_path(scene, batch, listings), batch, top)


def find_outdated(batch: int, top: "Record | None") -> "Iterator[tuple[Record, str]]":
    """The interpreter has just searched for `top`."""
    listings: "Listings" = {}
    for scene in _scenes:
        for search in _find_differences(scene, batch, top, listings) if scene.mask & batch else ():
            yield search.record, ("is now found elsewhere, or through an import hook"
                                  if search.name == search.record.name else
                                  f"searches for {search.name}, which is now found elsewhere")


def find_shadowed(mask: int) -> "str | None":
    """Returns a module that the first entry of sys.path keeps these records from finding as they did."""
    for scene in _scenes:
        if scene.mask & mask and sys.path and sys.path[0] not in scene.path:
            for file in _files_in(sys.path[0], _names_in(sys.path[0]), scene):
                for search in _repeat(None, scene.by_file[file], mask, None):
                    return search.name
    return None
